"""Theorem 3.1, and D, A and I for nonlinear models."""

import numpy as np
import pytest
from quadrature import assert_within, example, midpoints
from scipy import optimize, special, stats

import altdesign as ad

LOSSES = ["squared_error", "self_information", "trace_variance", "entropy"]
X = np.array([-1, -1, -0.5, 0, 0.25, 0.5, 1, 1])


def local(mean, priors, loss="D", factors=None, runs=4, **more):
    fitted = ad.NonlinearModel(mean=mean, priors=priors, noise=more.pop("noise", ad.Noise(sd=1)))
    return ad.Problem(factors=factors or {"x": (0, 100)}, runs=runs, loss=loss, fitted=fitted, **more)


@pytest.mark.parametrize("loss", [*LOSSES, "predictive_squared_error"])
@pytest.mark.parametrize(("fitted", "interest"), [("x", None), ("x + I(x**2)", None), ("x + I(x**2)", ["x"])])
def test_exact_for_flat_linear_models(fitted, interest, loss):
    designer = ad.NonlinearModel(
        mean="Intercept + 2 * x**3 - x", priors={"Intercept": 0.5}, noise=ad.Noise(sd=2)
    )
    bumpy = ad.LinearModel(fitted, discrepancy=ad.GaussianProcess(variance_ratio=2, length_scale=0.3))
    predictive = loss == "predictive_squared_error"
    for source in [None, designer] + [bumpy] * (not predictive):
        chosen = None if predictive else interest
        problem = ad.Problem(
            factors={"x": (-1, 1)},
            runs=8,
            loss=loss,
            fitted=ad.LinearModel(fitted),
            designer=source,
            interest=chosen,
        )
        found, exact = (
            ad.expected_loss(problem, {"x": X}, method=method) for method in ["asymptotic", "exact"]
        )
        assert found.value == pytest.approx(exact.value, rel=1e-7)
        assert found.standard_error == 0
        assert sum(
            found.diagnostics[part] for part in ["precision", "bias", "variance_mismatch"]
        ) == pytest.approx(found.value)


def test_the_sandwich_of_a_misfitting_curve():
    x, fitted = np.linspace(0.2, 3, 8), lambda p: p[0] * np.exp(-p[1] * x)
    actual = 2 / (1 + x)
    nearest = optimize.least_squares(
        lambda p: fitted(p) - actual, [2, 1], xtol=1e-15, ftol=1e-15, gtol=1e-15
    ).x
    a, b = nearest
    decay, misfit = np.exp(-b * x), actual - fitted(nearest)
    slopes = np.stack([decay, -a * x * decay], axis=1)
    bend = np.array([[0, misfit @ (-x * decay)], [misfit @ (-x * decay), misfit @ (a * x * x * decay)]])
    inverse = np.linalg.inv((slopes.T @ slopes - bend) / 0.1**2)
    sandwich = inverse @ (slopes.T @ slopes * 0.2**2 / 0.1**4) @ inverse
    designer = ad.NonlinearModel(mean="a / (1 + b * x)", priors={"a": 2, "b": 1}, noise=ad.Noise(sd=0.2))
    problem = local(
        "a * exp(-b * x)", {"a": 2, "b": 1}, "squared_error", noise=ad.Noise(sd=0.1), designer=designer
    )
    parts = ad.expected_loss(problem, {"x": x}).diagnostics
    assert parts["precision"] == pytest.approx(np.trace(inverse), rel=1e-5)
    assert parts["bias"] == pytest.approx(np.sum((nearest - [2, 1]) ** 2), rel=1e-5)
    assert parts["variance_mismatch"] == pytest.approx(np.trace(sandwich - inverse), rel=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("noise", [ad.Noise(sd=0.01), ad.Noise(sd=0.005, cv=0.01), ad.Noise(sd=0.01, df=8)])
def test_approaches_simulation_as_the_noise_shrinks(loss, noise):
    priors = {"a": ad.Normal(mean=2, sd=0.2), "b": ad.LogNormal(median=1, sigma=0.2)}
    designer = ad.NonlinearModel(mean="a * exp(-b * x) + 0.003 * x", priors=priors, noise=ad.Noise(sd=0.015))
    problem = local("a * exp(-b * x)", priors, loss, noise=noise, designer=designer)
    design = {"x": np.linspace(0, 2, 120)}
    simulated = ad.expected_loss(problem, design, draws=512, rng=1)
    found = ad.expected_loss(problem, design, method="asymptotic", draws=256, rng=1)
    assert_within(
        simulated, found.value, found.standard_error, bias=0.02 * abs(found.value) + 0.02 * ("_in" in loss)
    )


def test_approaches_simulation_for_a_wrong_link():
    priors = {"a": ad.Normal(mean=0, sd=0.3), "b": ad.Normal(mean=1, sd=0.3)}
    fitted = ad.GLM(family="binomial", trials=20_000, predictor="a + b * x", priors=priors)
    problem = ad.Problem(
        factors={"x": (-1, 1)},
        runs=8,
        loss="squared_error",
        fitted=fitted,
        designer=fitted.replace(link="cloglog"),
    )
    found = ad.expected_loss(problem, {"x": X}, method="asymptotic", draws=1024, rng=1)
    assert_within(
        ad.expected_loss(problem, {"x": X}, draws=1024, rng=1),
        found.value,
        found.standard_error,
        0.01 * found.value,
    )


def test_a_standard_deviation_is_not_a_variance():
    estimate = ad.expected_loss(local("b * x", {"b": 1}, noise=ad.Noise(sd=0.1)), {"x": [1, 1]})
    assert (estimate.value, estimate.standard_error) == (pytest.approx(-np.log(200)), 0)


def test_dose_zero():
    problem = local("e0 + emax * x**h / (ed50**h + x**h)", {"e0": 0, "emax": 1, "ed50": 10, "h": 2})
    assert ad.expected_loss(problem, {"x": [0, 5.762, 16.088, 100]}).value == pytest.approx(
        9.903065, abs=1e-6
    )
    assert ad.find_design(problem, rng=1).loss.value == pytest.approx(9.903065, abs=1e-5)
    root = local("(x / ed50) ** 0.5", {"ed50": 10})
    assert ad.expected_loss(root, {"x": [0, 40]}).value == pytest.approx(-np.log(0.01))


def test_equal_rates():
    stable = local("5 * ka * x * exp(-ka * x) * exprel((ka - ke) * x)", {"ka": 0.05, "ke": 0.05})
    slopes = [[5 * x * np.exp(-x / 20) * (1 - x / 40), -x * x / 8 * np.exp(-x / 20)] for x in (10, 20)]
    assert ad.expected_loss(stable, {"x": [10, 20]}).value == pytest.approx(-2 * np.linalg.slogdet(slopes)[1])
    plain = local("5 * ka / (ka - ke) * (exp(-ke * x) - exp(-ka * x))", {"ka": 0.05, "ke": 0.05})
    with pytest.raises(ad.ProblemError, match=r"ka = 0\.05, ke = 0\.05.*exprel"):
        ad.expected_loss(plain, {"x": [10, 20]})


@pytest.mark.parametrize("apart", [1e-17, 1e-13, 1e-10, 1e-7, 1e-6, 1e-3])
def test_nearly_equal_rates_are_right_or_refused(apart):
    guesses, design = {"ka": 0.05 + apart, "ke": 0.05}, {"x": [10, 20]}
    stable = local("5 * ka * x * exp(-ka * x) * exprel((ka - ke) * x)", guesses)
    plain = local("5 * ka / (ka - ke) * (exp(-ke * x) - exp(-ka * x))", guesses)
    if apart < 1e-8:
        with pytest.raises(ad.ProblemError, match=r"lost in rounding with ka = 0\.05, ke = 0\.05.*exprel"):
            ad.expected_loss(plain, design)
    else:
        expected = ad.expected_loss(stable, design).value
        assert ad.expected_loss(plain, design).value == pytest.approx(expected, abs=1e-3)


def test_a_slope_that_rounds_away_on_a_plateau_is_no_fault():
    problem = local("x**h / (1 + x**h)", {"h": ad.Uniform(20, 26)}, "squared_error", {"x": (50, 100)})
    assert ad.expected_loss(problem, {"x": [50, 100]}, rng=1).value == pytest.approx(6**2 / 12, rel=0.01)


@pytest.mark.parametrize("loss", ["D", "squared_error"])
def test_an_undefined_mean_is_named(loss):
    with pytest.raises(ad.ProblemError, match=r"log\(a \* x\).*x = 0"):
        ad.expected_loss(local("log(a * x)", {"a": ad.Uniform(1, 2)}, loss), {"x": [0, 1]})
    with pytest.raises(ad.ProblemError, match=r"sqrt\(a\).*undefined.*a = -"):
        ad.expected_loss(local("sqrt(a) * x", {"a": ad.Normal(mean=1, sd=1)}, loss), {"x": [1, 2]})


def test_parameters_that_cannot_be_separated_are_named():
    problem = local("f * 70 / v * exp(-cl / v * x)", {"f": 0.8, "v": 8, "cl": 0.15})
    estimate = ad.expected_loss(problem, {"x": [1, 5, 20, 60]})
    assert estimate.value == np.inf
    assert "f, v and cl cannot be separated" in estimate.diagnostics["note"]
    with pytest.raises(ad.ProblemError, match="f, v and cl cannot be separated"):
        ad.find_design(problem)
    with pytest.raises(ad.ProblemError, match="too few runs"):
        ad.find_design(local("a * exp(-b * x / 50)", {"a": 1, "b": 1}, runs=1))


@pytest.mark.parametrize("loss", ["D", "A", "I"])
def test_criteria_are_averaged_over_the_prior(loss):
    def slopes(x, b):
        return np.stack([np.exp(-b * x), -2 * x * np.exp(-b * x)], axis=1)

    x, grid, values = np.array([0, 0.5, 2, 2]), midpoints(0, 2, 2000), []
    for b in midpoints(0.5, 2, 400):
        mean = 2 * np.exp(-b * x)
        variance = 0.25 + 0.04 * mean**2
        weights = 1 / variance + 2 * (0.04 * mean / variance) ** 2
        inverse = np.linalg.inv(slopes(x, b).T * weights @ slopes(x, b))
        spread = slopes(grid, b).T @ slopes(grid, b) / len(grid)
        values.append(
            {"D": np.linalg.slogdet(inverse)[1], "A": np.trace(inverse), "I": np.sum(inverse * spread)}[loss]
        )
    problem = local(
        "a * exp(-b * x)",
        {"a": 2, "b": ad.Uniform(0.5, 2)},
        loss,
        {"x": (0, 2)},
        noise=ad.Noise(sd=0.5, cv=0.2),
    )
    assert_within(ad.expected_loss(problem, {"x": x}, rng=1), np.mean(values), bias=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_mean_that_rests_on_a_far_tail_is_flagged(seed):
    # E exp(6 b) / 9 is 267 here, and most of that comes from draws too rare to see.
    problem = local("exp(-b * x)", {"b": ad.Gamma(shape=4, rate=7)}, "A")
    with pytest.warns(ad.AccuracyWarning, match="so heavy a tail"):
        ad.expected_loss(problem, {"x": [3]}, rng=seed)


def test_the_locally_optimal_compartmental_design():
    problem = example("compartmental")
    problem = problem.replace(runs=3, fitted=problem.fitted.replace(priors={"a": 0.05884, "b": 4.298}))
    assert sorted(ad.find_design(problem, rng=1).design["t"]) == pytest.approx(
        [0.2288, 1.3886, 18.417], rel=2e-3
    )


def test_nearly_certain_responses_keep_a_finite_information():
    x = np.array([250, 500, 750.0])
    fitted = ad.GLM(family="binomial", predictor="a + b * x", priors={"a": 0, "b": 4})
    with pytest.warns(ad.DesignWarning, match="certain"):
        found = ad.expected_loss(
            ad.Problem(factors={"x": (250, 750)}, runs=3, loss="D", fitted=fitted), {"x": x}
        ).value
    # By the Cauchy-Binet formula, with weights exp(-4 x).
    pairs = [-4 * (x[i] + x[j]) + 2 * np.log(x[j] - x[i]) for i, j in [(0, 1), (0, 2), (1, 2)]]
    assert found == pytest.approx(-special.logsumexp(pairs))


def test_a_truth_outside_the_fitted_prior_is_flagged():
    problem = local(
        "a + 0 * x", {"a": ad.Uniform(0, 1)}, "squared_error", designer={"priors": {"a": ad.Uniform(2, 3)}}
    )
    with pytest.warns(ad.AccuracyWarning, match="outside the fitted prior"):
        ad.expected_loss(problem, {"x": [1, 2]}, method="asymptotic", draws=64, rng=1)


def test_the_beta_binomials_information_is_fishers():
    def law(a):
        return stats.betabinom(20, special.expit(a), special.expit(-a))

    counts = np.arange(21)
    scores = (law(2 + 1e-5).logpmf(counts) - law(2 - 1e-5).logpmf(counts)) / 2e-5
    fitted = ad.GLM("binomial", trials=20, dispersion=1, predictor="a * x", priors={"a": 2})
    problem = ad.Problem(factors={"x": (-1, 1)}, runs=1, loss="A", fitted=fitted)
    assert ad.expected_loss(problem, {"x": [1]}).value == pytest.approx(1 / (law(2).pmf(counts) @ scores**2))


def test_approximate_information_is_flagged():
    fitted = ad.NonlinearModel(mean="a + x", priors={"a": 5}, noise=ad.Noise(cv=ad.Uniform(0.5, 1.5)))
    problem, cause = (
        ad.Problem(factors={"x": (-1, 1)}, runs=len(X), loss="squared_error", fitted=fitted),
        "`cv` as known",
    )
    with pytest.warns(ad.AccuracyWarning, match=cause):
        assert cause in ad.expected_loss(problem, {"x": X}, rng=1).diagnostics["warning"]
    with pytest.warns(ad.AccuracyWarning, match=f"2 estimate.*{cause}"):
        ad.expected_losses(problem, [{"x": X}] * 2, rng=1)
