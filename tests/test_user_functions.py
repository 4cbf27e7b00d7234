"""What the engine computes from lowered models, and from users' own functions."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from lowering import problem
from scipy import special, stats

import altdesign as ad

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be traced")
X = np.array([0.1, 0.4, 0.7, 1.0])
LINE = ad.NonlinearModel("b * x", priors={"b": ad.Normal(mean=0, sd=1)})
# The posterior variance of the slope, whatever the data.
VARIANCE = 1 / (1 + X @ X)


def score(**keys):
    made = ad.Problem(
        **{"factors": {"x": (0, 1)}, "runs": 4, "loss": "squared_error", "fitted": LINE, **keys}
    )
    return ad.expected_loss(made, {"x": X}, draws=1024, rng=1)


def assert_near(estimate, expected):
    assert abs(estimate.value - expected) < 4 * estimate.standard_error + 0.01 * abs(expected)


def d_value(rows):
    return -np.linalg.slogdet(np.transpose(rows) @ np.array(rows))[1]


def test_blocks_text_levels_and_several_responses_reach_the_information_matrix():
    x, is_q, block = (
        np.array([0.1, 0.5, 0.9, 0.2, 0.6, 1]),
        np.array([0, 1, 0, 1, 0, 1]),
        np.repeat([1, -1], 3),
    )
    model = ad.NonlinearModel(
        {"y": "a * exp(-k * x)", "z": "where(g == 'q', a, k) * x"},
        priors={"a": 2, "k": 3},
        noise={"y": ad.Noise(sd=0.1), "z": ad.Noise(variance=4)},
    )
    made = problem(factors={"x": (0, 1), "g": ["p", "q"]}, runs=6, blocks=[3, 3], fitted=model)
    first = np.column_stack([np.exp(-3 * x), -2 * x * np.exp(-3 * x), block, 0 * x]) / 0.1
    second = np.column_stack([is_q * x, (1 - is_q) * x, 0 * x, block]) / 2
    rows = np.vstack([first, second])
    design = {"x": x, "g": np.array(["p", "q"])[is_q], "block": [1, 1, 1, 2, 2, 2]}
    assert ad.expected_loss(made, design).value == pytest.approx(d_value(rows) - d_value(rows[:, 2:]))


def test_the_terms_of_a_glm_are_coded():
    model = ad.GLM("binomial", trials=5, terms="linear", priors={"x": 2, "*": 0.5})
    coded = 2 * X - 1
    chance = special.expit(0.5 + 2 * coded)
    rows = np.column_stack([X**0, coded]) * np.sqrt(5 * chance * (1 - chance))[:, None]
    assert score(fitted=model, loss="D").value == pytest.approx(d_value(rows))


def test_an_untraceable_mean_gives_the_value_of_its_derivatives():
    means = {"y": lambda x, a, b: a * special.j0(b * x), "z": "a * x"}
    rows = [*zip(special.j0(3 * X), -2 * X * special.j1(3 * X), strict=True), *zip(X, 0 * X, strict=True)]
    estimate = score(fitted=ad.NonlinearModel(means, priors={"a": 2, "b": 3}), loss="D")
    assert estimate.value == pytest.approx(d_value(rows), abs=1e-5)


def test_differences_suit_a_parameter_far_larger_than_its_effect():
    date, offsets = 2_460_000.5, np.array([-2, -1, 0.5, 1.5])
    fitted = ad.NonlinearModel(lambda x, a, m: a * stats.norm.pdf(x, m), priors={"a": 2, "m": date})
    made = ad.Problem(factors={"x": (date - 3, date + 3)}, runs=4, loss="D", fitted=fitted)
    expected = d_value(stats.norm.pdf(offsets)[:, None] * np.column_stack([np.ones(4), 2 * offsets]))
    assert ad.expected_loss(made, date + offsets).value == pytest.approx(expected, abs=1e-4)


def test_a_likelihood_whose_support_moves_with_its_parameter():
    # The posterior is uniform on what the readings leave, whose width is twice a Beta(2, 4) variable.
    model = ad.CustomModel(
        simulate=lambda x, a, rng: a + rng.uniform(-1, 1, (len(a), len(x))),
        log_likelihood=lambda y, a: np.where(abs(y - a) <= 1, -np.log(2), -np.inf),
        priors={"a": ad.Uniform(0, 1000)},
    )
    made = ad.Problem(factors={"x": (0, 1)}, runs=5, loss="squared_error", fitted=model)
    assert_near(ad.expected_loss(made, np.zeros(5), draws=512, rng=1), 4 * stats.beta(2, 4).moment(2) / 12)


def test_a_simulator_as_designer():
    designer = ad.CustomModel(simulate=lambda x, b, rng: rng.normal(b * x, 3), priors=LINE.priors)
    assert_near(score(designer=designer), VARIANCE**2 * (1 + 9 * X @ X))
    assert score(designer=designer).value == score(designer=designer).value


def test_an_own_likelihood_as_fitted_model():
    fitted = ad.CustomModel(log_likelihood=lambda y, x, b: stats.norm.logpdf(y, b * x), priors=LINE.priors)
    assert_near(score(fitted=fitted, designer=LINE, loss="trace_variance"), VARIANCE)


def test_an_own_loss():
    def absolute_error(truth, sample, weights):
        return np.abs(truth["b"] - (sample["b"] * weights).sum(axis=1))

    assert_near(score(loss=absolute_error), np.sqrt(2 * VARIANCE / np.pi))


class Mine(Exception):
    pass


def fail(x, b, rng=None):
    raise Mine("as raised")


def simulator(function):
    return ad.CustomModel(simulate=function, priors=LINE.priors)


@pytest.mark.parametrize("designer", [simulator(fail), LINE.replace(mean=fail)])
def test_exceptions_come_back_unchanged(designer):
    with pytest.raises(Mine, match=r"^as raised$"):
        score(designer=designer)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"designer": simulator(lambda x, b, rng: (b * x).T)}, r"returned shape \(4, \d+\)"),
        ({"designer": simulator(lambda x, b, rng: None)}, "array of numbers"),
        ({"designer": simulator(lambda x, b, rng: np.where(x > 0.9, np.nan, b))}, r"NaN at b = .*, x = 1\."),
        ({"loss": lambda truth, sample, weights: weights}, "one loss for each data set"),
        (
            {
                "fitted": ad.GLM("poisson", predictor="b * x", priors=LINE.priors),
                "designer": simulator(lambda x, b, rng: np.round(b + x)),
            },
            "returned -.*whole counts",
        ),
    ],
)
def test_bad_results_are_named(keys, message):
    with pytest.raises(ad.ProblemError, match=message):
        score(**keys)


def test_the_simulator_example_prefers_spread_times_to_early_ones():
    growth = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "simulator.py"))["problem"]
    spread, early = ({"t": times} for times in ([4, 8, 12, 16, 20, 24], [1, 1, 1, 2, 2, 2]))
    losses = ad.expected_losses(growth, [spread, early], draws=512, rng=1)
    assert losses.values[0] + 4 * losses.standard_errors.sum() < losses.values[1]
