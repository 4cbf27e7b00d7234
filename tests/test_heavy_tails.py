"""Losses that heavy tails make infinite, and finite ones whose tails plain draws would not reach."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import altdesign as ad

X = np.array([-1, -1, 0, 1, 1])
STANDARD = ad.Normal(mean=0, sd=1)
LINE = ad.NonlinearModel("a + b * x", priors={"a": STANDARD, "b": STANDARD})
GUESSED = LINE.replace(priors={"a": 0, "b": 1})


def problem(fitted, loss, noise=None):
    designer = noise and {"noise": noise}
    return ad.Problem(factors={"x": (-1, 1)}, runs=5, loss=loss, fitted=fitted, designer=designer)


def self_information(variance):
    """Of the line under noise of this variance. Its posterior precisions are 6 and 5."""
    precisions = np.array([6, 5])
    squares = (1 + variance * (precisions - 1)) / precisions
    return (squares - np.log(precisions / (2 * np.pi))).sum() / 2


@pytest.mark.parametrize(
    ("noise", "variance"),
    [
        (ad.Noise(sd=1, df=2.2), 11),
        (ad.Noise(sd=1, df=3), 3),
        (ad.Noise(variance=ad.InverseGamma(shape=1.3, scale=0.6)), 2),
        (ad.Noise(sd=stats.pareto(2.6)), 2.6 / 0.6),
    ],
)
def test_a_finite_tail_is_reached(noise, variance):
    estimate = ad.expected_loss(problem(LINE, "self_information", noise), X, draws=4096, rng=1)
    assert (
        abs(estimate.value - self_information(variance)) < 3 * estimate.standard_error < 0.2 * estimate.value
    )


@pytest.mark.parametrize("loss", ["self_information", "squared_error"])
@pytest.mark.parametrize(
    "noise",
    [
        ad.Noise(sd=1, df=2),
        ad.Noise(sd=0.01, df=1),
        ad.Noise(sd=1, df=ad.Uniform(2, 10)),
        ad.Noise(variance=ad.InverseGamma(shape=1, scale=1)),
        ad.Noise(sd=stats.halfcauchy()),
    ],
)
def test_an_infinite_loss_is_said_to_be(noise, loss):
    made = problem(LINE, loss, noise)
    with pytest.warns(ad.AccuracyWarning, match="is infinite"):
        estimate = ad.expected_loss(made, X, draws=64, rng=1)
    assert estimate.value == math.inf
    assert "has no mean" in estimate.diagnostics["note"]
    with pytest.raises(ad.ProblemError, match="infinite for every design"):
        ad.find_design(made, rng=1)


@pytest.mark.parametrize(
    "fitted",
    [
        LINE.replace(priors={"a": ad.Uniform(-2, 2), "b": ad.Uniform(-2, 2)}),
        LINE.replace(noise={"sd": 1, "df": 4}),
    ],
)
def test_a_bounded_prior_or_a_robust_fit_keeps_the_loss_finite(fitted):
    estimate = ad.expected_loss(problem(fitted, "squared_error", ad.Noise(sd=1, df=2)), X, draws=512, rng=1)
    # No estimate errs more than twice the prior's own variance does.
    assert 0.3 < estimate.value < 4


def test_a_tail_beyond_reach_warns():
    with pytest.warns(ad.AccuracyWarning, match="too low"):
        ad.expected_loss(problem(LINE, "squared_error", ad.Noise(sd=1, df=2.05)), X, draws=64, rng=1)


@pytest.mark.parametrize("sd", [stats.pareto(1.5), stats.pareto(2), stats.halfcauchy()])
def test_a_criterion_is_infinite_if_the_variance_has_no_mean(sd):
    with pytest.raises(ad.ProblemError, match="infinite for every design"):
        ad.expected_loss(problem(ad.LinearModel("x", noise={"sd": sd}), "A"), X)
    nonlinear = problem(GUESSED.replace(noise={"sd": sd}), "A")
    assert ad.expected_loss(nonlinear, X, rng=1).value == math.inf
    with pytest.raises(ad.ProblemError, match="infinite for every design"):
        ad.find_design(nonlinear, rng=1)
    assert math.isfinite(ad.expected_loss(nonlinear.replace(loss="D"), X, rng=1).value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fitted", [ad.LinearModel("x"), GUESSED])
def test_a_criterion_takes_the_mean_of_a_heavy_variance(fitted):
    made = problem(fitted.replace(noise={"sd": stats.pareto(2.5)}), "A")
    assert ad.expected_loss(made, X, rng=1).value == pytest.approx(5 * (1 / 5 + 1 / 4))


@pytest.mark.parametrize("draws", [None, 256])
def test_a_criterion_reaches_a_long_tail_of_the_prior(draws):
    prior = stats.gamma(4, scale=1 / 4)
    fitted = ad.NonlinearModel("exp(-k * x)", priors={"k": prior})
    made = ad.Problem(factors={"x": (0, 4)}, runs=1, loss="A", fitted=fitted)
    truth = integrate.quad(lambda k: np.exp(2 * k + prior.logpdf(k)), 0, np.inf)[0]
    estimate = ad.expected_loss(made, {"x": [1]}, draws=draws, rng=1)
    assert estimate.value == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_the_warning_of_a_heavy_tail_ignores_the_units(unit):
    fitted = ad.NonlinearModel("x / (k + x)", priors={"k": ad.LogNormal(median=unit, sigma=3)})
    made = ad.Problem(factors={"x": (0, 10 * unit)}, runs=2, loss="A", fitted=fitted)
    with pytest.warns(ad.AccuracyWarning, match="heavy a tail"):
        ad.expected_loss(made, {"x": [unit, 2 * unit]}, rng=1)


def test_errors_whose_mean_is_out_of_reach_are_medians():
    medians = {"ka": 2, "ke": 0.25, "v": 15}
    fitted = ad.NonlinearModel(
        "100 * ka / (v * (ka - ke)) * (exp(-ke * t) - exp(-ka * t))",
        priors={name: ad.LogNormal(median=median, sigma=0.3) for name, median in medians.items()},
        noise={"sd": 0.1, "cv": 0.4},
    )
    made = ad.Problem(factors={"t": (0, 24)}, runs=120, loss="D", fitted=fitted)
    for seed in (1, 2):
        estimate = ad.expected_loss(made, {"t": [0.25, 4, 24] * 40}, rng=seed)
        assert estimate.diagnostics["median_errors"]
        # NumPy's median of 400,000 draws. Their mean is 16,726.
        assert math.sqrt(estimate.diagnostics["error.v"]) == pytest.approx(2.1155, rel=0.03)


@pytest.mark.parametrize("df", [2.2, 1.5])
def test_a_prior_lighter_than_a_normal_keeps_the_loss_finite(df):
    prior = stats.weibull_min(4)
    fitted = ad.NonlinearModel("b * x", priors={"b": prior}, noise={"sd": 0.1})
    # The data are spaced as sinh, out to where the estimate is far beyond the prior's bulk.
    steps = np.linspace(-24, 24, 2401)
    y = 1 + 0.1 * np.sinh(steps)
    b = np.linspace(1e-4, 1, 4000)[:, None] * (3 + np.cbrt(25 * np.maximum(y, 0)))
    estimates = (b * special.softmax(prior.logpdf(b) - 50 * (y - b) ** 2, axis=0)).sum(0)
    truths = prior.ppf((np.arange(400)[:, None] + 0.5) / 400)
    densities = stats.t(df, truths, 0.1).pdf(y) * 0.1 * np.cosh(steps)
    expected = integrate.trapezoid(((estimates - truths) ** 2 * densities).mean(0), steps)
    estimate = ad.expected_loss(problem(fitted, "squared_error", {"sd": 0.1, "df": df}), {"x": [1]}, rng=1)
    assert estimate.value == pytest.approx(expected, abs=3 * estimate.standard_error)


def test_data_that_saturate_cannot_tame_a_prior_without_a_variance():
    fitted = ad.NonlinearModel("(x + 2) / (k + x + 2)", priors={"k": stats.halfcauchy()})
    with pytest.warns(ad.AccuracyWarning, match="infinite"):
        assert ad.expected_loss(problem(fitted, "squared_error"), {"x": X}, rng=1).value == math.inf


def test_a_criterion_with_a_pole_within_the_prior_warns():
    def decay(mean):
        return ad.NonlinearModel("a * exp(-k * x)", priors={"a": ad.Normal(mean=mean, sd=1), "k": 0.2})

    with pytest.warns(ad.AccuracyWarning, match="lets a be 0"):
        ad.expected_loss(problem(decay(4.5), "A"), {"x": X}, rng=1)
    assert "warning" not in ad.expected_loss(problem(decay(10), "A"), {"x": X}, rng=1).diagnostics


def test_a_start_does_not_get_round_the_refusal_of_an_infinite_loss():
    with pytest.raises(ad.ProblemError, match="infinite for every design"):
        ad.find_design(
            problem(LINE, "squared_error", {"sd": 1, "df": 2}), method="laplace", start={"x": X}, rng=1
        )
