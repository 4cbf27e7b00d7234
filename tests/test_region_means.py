"""Losses that average a nonlinear mean over the region, where the mean is sharp."""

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
