"""Losses that average over the region, where the mean is sharp or the region is thin."""

import numpy as np
import pytest
from scipy import integrate

import altdesign as ad


def peak(x):
    return np.exp(-2 * (x - 41.3) ** 2)


def washout(t):
    return np.exp(-0.5 * t) - np.exp(-3 * t)


def mean_square(function, high):
    return integrate.quad(lambda x: function(x) ** 2, 0, high, points=[1, 41.3], limit=200)[0] / high


def amplitude(shape, factors, loss, prior):
    fitted = ad.NonlinearModel(f"c * {shape}", priors={"c": prior})
    return ad.Problem(factors=factors, runs=1, loss=loss, fitted=fitted)


@pytest.mark.parametrize(
    ("shape", "factors", "run", "height", "average"),
    [
        ("exp(-2 * (x - 41.3)**2)", {"x": (0, 100)}, [41], peak(41), mean_square(peak, 100)),
        (
            "d / w * (exp(-0.5 * t) - exp(-3 * t))",
            {"d": (1, 2), "t": (0, 168), "w": (1, 3)},
            [2, 1, 1],
            2 * washout(1),
            mean_square(washout, 168) * (7 / 3) * (1 / 3),
        ),
    ],
    ids=["peak", "washout"],
)
def test_a_sharp_mean_gets_a_finer_rule(shape, factors, run, height, average):
    # With one coefficient, the loss is its variance times the mean square of what it multiplies.
    criterion = ad.expected_loss(amplitude(shape, factors, "I", 1), np.array([run]))
    assert criterion.value == pytest.approx(average / height**2, rel=0.005)
    bayesian = amplitude(shape, factors, "predictive_squared_error", ad.Normal(mean=0, sd=1))
    estimate = ad.expected_loss(bayesian, np.array([run]), draws=256, rng=1)
    assert estimate.value == pytest.approx(average / (1 + height**2), rel=0.01)


def test_a_mean_too_sharp_for_any_rule_is_flagged():
    problem = amplitude("exp(-2 * (x - 41.3)**2)", {"x": (-3000, 3000)}, "I", 1)
    with pytest.warns(ad.AccuracyWarning, match="changes too sharply"):
        ad.expected_loss(problem, [41])


def line_between(ends, factors, **keys):
    """I for a line through runs at a = 0 and 1, which is the mean of a² + (1 - a)² over the region."""
    problem = ad.Problem(factors=factors, runs=2, loss="I", fitted=ad.LinearModel("a", coded=False), **keys)
    return ad.expected_loss(problem, np.array(ends, dtype=float)).value


@pytest.mark.parametrize(
    ("constraint", "ends", "mean", "square"),
    [
        ("a == b", [[0, 0], [1, 1]], 0, 1 / 3),
        ("a**2 + b**2 == 1", [[0, 1], [1, 0]], 0, 1 / 2),
        ("abs(a - b) <= 0.001", [[0, 0], [1, 1]], 0, 1 / 3),
        # Islands with areas of 9 and 1.
        ("(abs(a) <= 0.03 and abs(b) <= 0.03) or (a >= 0.98 and b >= 0.98)", [[0, 0], [1, 1]], 0.099, 0.0983),
    ],
)
def test_thin_and_scattered_regions_are_averaged_evenly(constraint, ends, mean, square):
    value = line_between(ends, dict.fromkeys("ab", (-1, 1)), constraints=constraint)
    assert value == pytest.approx(1 - 2 * mean + 2 * square, rel=0.025)


def test_a_line_across_a_mixture_is_averaged_evenly():
    keys = {"mixture": list("abc"), "constraints": "c == 2 * b"}
    value = line_between([[0, 1 / 3, 2 / 3], [1, 0, 0]], dict.fromkeys("abc", (0, 1)), **keys)
    assert value == pytest.approx(2 / 3, rel=0.002)


def test_a_region_too_thin_to_average_over_is_refused():
    with pytest.raises(ad.ProblemError, match="too thin"):
        line_between([[0, 0], [1, 1]], dict.fromkeys("ab", (-1, 1)), constraints="abs(a - b) <= 1e-7")


@pytest.mark.parametrize("threshold", [0.3, 0.5, 0.99])
def test_a_step_has_its_own_share_of_the_range(threshold):
    problem = ad.Problem(
        factors={"a": (-1, 1)}, runs=20, loss="I", fitted=ad.LinearModel(f"I(a > {threshold})")
    )
    above = (1 - threshold) / 2
    found = ad.expected_loss(problem, {"a": [-1] * 19 + [1]}).value
    assert found == pytest.approx((1 - above) / 19 + above, abs=5e-5)
