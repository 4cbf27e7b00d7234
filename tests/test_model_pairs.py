"""Any model on either side: one contract for all pairs, and reference values for each kind of model."""

import itertools

import numpy as np
import pytest
from quadrature import assert_within, example, midpoints
from scipy import special, stats

import altdesign as ad

PRIORS = {"a": ad.Normal(mean=0.5, sd=0.5), "b": ad.Normal(mean=0, sd=0.5)}
BUMPS = ad.GaussianProcess(variance_ratio=0.5, length_scale=ad.Uniform(0.2, 1))
LINE = ad.NonlinearModel(mean="a + b * x", priors=PRIORS, noise=ad.Noise(sd=1))
CURVE = ad.NonlinearModel(mean="a * exp(b * x)", priors=PRIORS, noise=ad.Noise(sd=ad.Uniform(0.5, 1.5)))
NORMAL_PRIOR = ad.Coefficients(mean=0, variance_ratio=1)
CONTINUOUS = {
    "nonlinear": CURVE,
    "growing noise": LINE.replace(noise=ad.Noise(sd=1, cv=0.2)),
    "student": LINE.replace(noise=ad.Noise(sd=1, df=5)),
    "discrepancy": LINE.replace(discrepancy=BUMPS),
    "linear": ad.LinearModel("x", coefficients=NORMAL_PRIOR),
    "spline": ad.SplineModel(sizes=[4, 5], coefficients=NORMAL_PRIOR),
    "average": ad.ModelAverage(models={"line": LINE, "curve": CURVE}),
    "ode": ad.ODEModel(
        time="x", mean="y", states={"y": ad.State("a", "b * y")}, priors=PRIORS, noise=ad.Noise(sd=1)
    ),
    "custom": ad.CustomModel(
        simulate=lambda x, a, b, rng: rng.logistic(a + b * x),
        log_likelihood=lambda y, x, a, b: -(y - a - b * x) - 2 * np.logaddexp(0, a + b * x - y),
        priors=PRIORS,
    ),
}
COUNTS = {
    "binomial": ad.GLM(family="binomial", trials=4, predictor="a + b * x", priors=PRIORS),
    "poisson": ad.GLM(family="poisson", predictor="a + b * x", priors=PRIORS),
}
MODELS = {**CONTINUOUS, **COUNTS, "full treatment": ad.FullTreatmentModel(kappa=2)}
DESIGN = {"x": [0, 0.2, 0.5, 0.8, 1, 1]}


def problem_of(fitted, designer=None, loss="squared_error", **more):
    return ad.Problem(factors={"x": (0, 1)}, runs=6, loss=loss, fitted=fitted, designer=designer, **more)


@pytest.mark.filterwarnings("ignore:.*too thin")
@pytest.mark.parametrize(("fitted", "designer"), list(itertools.product([*CONTINUOUS, *COUNTS], MODELS)))
def test_every_pair_works_or_says_why_and_two_methods_agree(fitted, designer):
    losses = ["predictive_squared_error"] if fitted == "spline" else ["squared_error", "self_information"]
    impossible = fitted in COUNTS and designer != "binomial" and (fitted, designer) != ("poisson", "poisson")
    for loss in losses:
        if impossible or (fitted == "spline" and designer in ("custom", "full treatment")):
            with pytest.raises(ad.ProblemError, match=r"count|mean|responses"):
                ad.expected_loss(problem_of(MODELS[fitted], MODELS[designer], loss), DESIGN, draws=32, rng=1)
            continue
        problem = problem_of(MODELS[fitted], MODELS[designer], loss)
        best = ad.expected_loss(problem, DESIGN, rng=1, draws=128)
        nested = ad.expected_loss(problem, DESIGN, method="nested", draws=128, inner_draws=4096, rng=1)
        assert np.isfinite(best.value)
        assert_within(nested, best.value, best.standard_error, bias=0.05 * abs(best.value))


@pytest.mark.parametrize(
    ("model", "law"),
    [
        ({"family": "binomial", "trials": 6}, lambda eta: stats.binom(6, special.expit(eta))),
        (
            {"family": "binomial", "trials": 6, "link": "probit"},
            lambda eta: stats.binom(6, special.ndtr(eta)),
        ),
        (
            {"family": "binomial", "trials": 6, "link": "cloglog"},
            lambda eta: stats.binom(6, -np.expm1(-np.exp(eta))),
        ),
        (
            {"family": "binomial", "trials": 6, "dispersion": 0.25},
            lambda eta: stats.betabinom(6, 4 * special.expit(eta), 4 * special.expit(-eta)),
        ),
        ({"family": "poisson"}, lambda eta: stats.poisson(np.exp(eta))),
        ({"family": "poisson", "dispersion": 0.25}, lambda eta: stats.nbinom(4, 4 / (4 + np.exp(eta)))),
    ],
)
def test_each_family_on_either_side_against_a_sum_over_all_data(model, law):
    a, counts = midpoints(-1.5, 1.5, 600), np.arange(60)[:, None]
    common = {"predictor": "a * x", "priors": {"a": ad.Uniform(-1.5, 1.5)}}
    poisson = (ad.GLM(family="poisson", **common), stats.poisson(np.exp(a)).pmf(counts))
    own = (ad.GLM(**model, **common), law(a).pmf(counts))
    for (fitted, likelihood), (designer, chances) in [(own, own), (poisson, own)]:
        posterior = likelihood / (likelihood.sum(axis=1, keepdims=True) + 1e-300)
        error = np.sum(chances * (a - (posterior @ a)[:, None]) ** 2) / len(a)
        surprise = -np.sum(special.xlogy(chances, posterior * len(a) / 3 + 1e-300)) / len(a)
        for loss, expected in [("squared_error", error), ("self_information", surprise)]:
            estimate = ad.expected_loss(problem_of(fitted, designer, loss), {"x": [1]}, draws=4096, rng=1)
            assert_within(estimate, expected, bias=0.004)


def test_a_discrepancy_on_the_link_scale_is_shared_by_replicates():
    a, shift = midpoints(-1, 1, 200), stats.norm.ppf(midpoints(0, 1, 400))[:, None, None] * 2**0.5
    totals = np.arange(7)[:, None]
    likelihood = stats.binom.pmf(totals, 6, special.expit(a))
    chances = stats.binom.pmf(totals, 6, special.expit(a + shift)).mean(axis=0)
    expected = np.sum(chances * (a - (likelihood @ a / likelihood.sum(axis=1))[:, None]) ** 2) / len(a)
    fitted = ad.GLM(family="binomial", trials=3, predictor="a + 0 * x", priors={"a": ad.Uniform(-1, 1)})
    designer = fitted.replace(discrepancy=ad.GaussianProcess(variance_ratio=2, length_scale=0.1))
    assert_within(
        ad.expected_loss(problem_of(fitted, designer), {"x": [0.5, 0.5]}, rng=1), expected, bias=0.001
    )


def test_model_choice_between_two_normal_laws():
    """With one run, the choice is by the size of y, and the chance of an error is known."""
    narrow, wide = (
        ad.NonlinearModel(mean="a * x", priors={"a": ad.Normal(mean=0, sd=sd)}, noise=ad.Noise(sd=1))
        for sd in (1, 7**0.5)
    )
    average = ad.ModelAverage(models={"narrow": narrow, "wide": wide})
    cut = np.sqrt(np.log(4) / (1 / 2 - 1 / 8))
    mistakes = [2 * stats.norm.sf(cut / 2**0.5), 1 - 2 * stats.norm.sf(cut / 8**0.5)]
    for method in ["laplace", "nested"]:
        estimate = ad.expected_loss(
            problem_of(average, loss="model_choice"), {"x": [1]}, method=method, draws=4096, rng=1
        )
        assert_within(estimate, np.mean(mistakes), bias=0.002)
    noisier = ad.ModelAverage(models={"narrow": narrow.replace(noise=ad.Noise(sd=2)), "wide": wide})
    external = ad.expected_loss(problem_of(average, noisier, "model_choice"), {"x": [1]}, draws=4096, rng=1)
    assert_within(external, (2 * stats.norm.sf(cut / 5**0.5) + mistakes[1]) / 2, bias=0.002)


def test_the_spline_of_unknown_size():
    problem, design = example("spline"), {"x": np.linspace(0, 1, 10)}
    assert_within(ad.expected_loss(problem, design, rng=1), 1.382, 0.002)
    internal = ad.expected_loss(problem.replace(designer=None), design, draws=2**17, rng=1)
    assert_within(internal, 7.694, 0.011)
    assert internal.standard_error < 0.01 * internal.value


def test_predictions_of_a_nonlinear_model_count_the_discrepancy():
    x, grid = np.array(DESIGN["x"], float), midpoints(0, 1, 200)
    terms, places = (np.stack([np.ones_like(at), at], axis=1) for at in (x, grid))
    covariance = np.linalg.inv(terms.T @ terms + 4 * np.eye(2))
    smoother = places @ covariance @ terms.T

    def kernel(left, right):
        return 0.5 * np.exp(-np.abs(left[:, None] - right) / 0.4)

    missed = (
        0.5
        - 2 * np.sum(smoother * kernel(grid, x), axis=1)
        + np.sum(smoother @ kernel(x, x) * smoother, axis=1)
    )
    expected = np.mean(np.sum(places @ covariance * places, axis=1) + missed)
    designer = LINE.replace(
        discrepancy=ad.GaussianProcess(kernel="exponential", variance_ratio=0.5, length_scale=0.4)
    )
    found = ad.expected_loss(
        problem_of(LINE, designer, "predictive_squared_error"), DESIGN, draws=4096, rng=1
    )
    assert_within(found, expected, bias=0.002)


def test_the_death_process():
    def simulate(t, rate, rng):
        return (rng.exponential(1 / rate, (len(rate), 10))[:, :, None] < t).sum(axis=1)

    def log_likelihood(y, t, rate):
        ill, waits = np.diff(y, prepend=0), np.diff(t, prepend=0)
        return ill * np.log(-np.expm1(-rate * waits)) - (10 - y) * rate * waits

    model = ad.CustomModel(
        simulate=simulate, log_likelihood=log_likelihood, priors={"rate": ad.LogNormal(median=1, sigma=1)}
    )
    problem = ad.Problem(factors={"t": (0.01, 5)}, runs=2, loss="self_information", fitted=model)
    for times, gain in [([1, 2], 0.923187), ([0.5439, 2.6781], 0.983271)]:
        estimate = ad.expected_loss(problem, {"t": times}, draws=8192, rng=1)
        assert estimate.information_gain == pytest.approx(gain, abs=4 * estimate.standard_error + 0.003)


def test_a_users_loss_equals_the_built_in_one():
    def squared_error(truth, sample, weights):
        return sum((truth[name] - np.sum(weights * sample[name], axis=1)) ** 2 for name in truth)

    for designer in [LINE, ad.NonlinearModel(mean="a * x", priors={"a": PRIORS["a"]}, noise=ad.Noise(sd=1))]:
        built_in = ad.expected_loss(problem_of(CURVE, designer), DESIGN, draws=2048, rng=1)
        own = ad.expected_loss(problem_of(CURVE, designer, squared_error), DESIGN, draws=2048, rng=1)
        assert_within(own, built_in.value, built_in.standard_error)


@pytest.mark.parametrize("as_table", [False, True])
def test_a_correlated_prior_keeps_its_correlation(as_table):
    covariance = np.array([[1, -0.9], [-0.9, 1]])
    rows = stats.qmc.MultivariateNormalQMC([0, 0], covariance, seed=1).random(4096)
    prior = (
        ad.Draws({"a": rows[:, 0], "b": rows[:, 1]})
        if as_table
        else ad.MultivariateNormal([0, 0], covariance)
    )
    terms = np.stack([np.ones(6), DESIGN["x"]], axis=1)
    expected = np.trace(np.linalg.inv(terms.T @ terms + np.linalg.inv(covariance)))
    problem = problem_of(LINE.replace(priors={("a", "b"): prior}))
    for method in ["laplace", "nested"]:
        assert_within(
            ad.expected_loss(problem, DESIGN, method=method, draws=2048, rng=1),
            expected,
            bias=0.01 * expected,
        )


def test_several_responses_each_with_its_noise():
    noise = {"sum": ad.Noise(sd=1), "slope": ad.Noise(sd=0.5)}
    fitted = ad.NonlinearModel(mean={"sum": "a + b", "slope": "b * x"}, priors=PRIORS, noise=noise)
    information = 6 * np.ones((2, 2)) + np.diag([0, 4 * np.sum(np.square(DESIGN["x"]))])
    assert ad.expected_loss(problem_of(fitted, loss="D"), DESIGN).value == pytest.approx(
        -np.linalg.slogdet(information)[1]
    )
    expected = np.trace(np.linalg.inv(information + 4 * np.eye(2)))
    for method in ["laplace", "nested"]:
        assert_within(
            ad.expected_loss(problem_of(fitted), DESIGN, method=method, draws=2048, rng=1),
            expected,
            bias=0.005 * expected,
        )


def test_the_members_of_an_average_may_order_their_parameters_differently():
    turned = ad.NonlinearModel(mean="b * x + a", priors=dict(reversed(PRIORS.items())), noise=ad.Noise(sd=1))
    designer = ad.NonlinearModel(mean="a + 0 * x", priors={"a": ad.Normal(mean=2, sd=1)})
    loss = ad.Loss("squared_error", targets={"sum": "a + 3 * b"})
    # An average of one model, written twice, is that model.
    single, average = (
        ad.expected_loss(problem_of(fitted, designer=designer, loss=loss), DESIGN, draws=1024, rng=1)
        for fitted in (LINE, ad.ModelAverage(models={"line": LINE, "turned": turned}))
    )
    assert_within(average, single.value, bias=4 * single.standard_error)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"designer": {"noise": {"sd": 1, "cv": 0.5}}}, "noise with a `cv`"),
        ({"loss": ad.Loss("A", relative=True)}, "a relative loss"),
        ({"loss": ad.Loss("A", targets={"root": "-Intercept / x"})}, "a nonlinear target"),
    ],
)
def test_what_needs_the_values_of_flat_coefficients_is_flagged(keys, cause):
    with pytest.warns(ad.DesignWarning, match=f"{cause} depends on the values"):
        problem_of(ad.LinearModel("x"), **keys)


@pytest.mark.filterwarnings("error")
def test_a_linear_target_needs_no_values():
    problem = problem_of(ad.LinearModel("x"), loss=ad.Loss("A", targets={"end": "Intercept + x + 5"}))
    assert ad.expected_loss(problem, {"x": [0, 1]}).value == pytest.approx(1)


@pytest.mark.parametrize("method", ["laplace", "nested"])
def test_a_normal_response_keeps_its_noise_beside_a_student_one(method):
    fitted = ad.NonlinearModel(mean={"level": "a + 0 * x", "slope": "b * x"}, priors=PRIORS)
    designer = fitted.replace(noise={"level": ad.Noise(sd=1), "slope": ad.Noise(sd=1, df=5)})
    problem = problem_of(fitted, designer, interest="a")
    # Only the normal response tells of a: six runs, and a prior precision of 4.
    estimate = ad.expected_loss(problem, DESIGN, method=method, draws=1024, rng=1)
    assert_within(estimate, 1 / (6 + 4))


@pytest.mark.parametrize("method", ["conjugate", "laplace"])
def test_data_without_a_finite_variance_are_flagged(method):
    problem = problem_of(ad.LinearModel("x"), {"noise": {"sd": 1, "df": 2}})
    with pytest.warns(ad.AccuracyWarning, match="no finite variance"):
        ad.expected_loss(problem, DESIGN, method=method, draws=64, rng=1)


@pytest.mark.parametrize(
    "noise",
    [
        ad.Noise(sd=1, df=3.9),
        ad.Noise(sd=1, df=ad.Uniform(3, 6)),
        ad.Noise(variance=ad.InverseGamma(shape=1.9, scale=1)),
        ad.Noise(sd=ad.InverseGamma(shape=3.9, scale=1)),
    ],
)
def test_data_without_a_fourth_moment_are_reached_or_flagged(noise):
    problem = problem_of(ad.LinearModel("x"), {"noise": noise})
    exact = ad.expected_loss(problem, DESIGN, method="exact").value
    assert_within(ad.expected_loss(problem, DESIGN, method="conjugate", rng=1), exact)
    # The paper's estimator draws plainly.
    proper = problem_of(ad.LinearModel("x", coefficients={"variance_ratio": 1}), {"noise": noise})
    with pytest.warns(ad.AccuracyWarning, match="no finite fourth moment"):
        ad.expected_loss(proper, DESIGN, method="nested", draws=64, rng=1)


def test_the_numbering_of_blocks_does_not_matter_to_counts():
    fitted = ad.GLM("binomial", trials=10, predictor="a + b * x", priors={"a": 0, "b": 1})
    problem = ad.Problem(
        factors={"x": (-1, 1)}, runs=8, blocks=[2] * 4, loss="D", interest="b", fitted=fitted
    )
    x, labels = [-1, 1, *[0, 0.5] * 3], np.repeat([1, 2, 3, 4], 2)
    first, last = (ad.expected_loss(problem, {"x": x, "block": each}, rng=1) for each in (labels, 5 - labels))
    assert first.value == pytest.approx(
        last.value, abs=4 * np.hypot(first.standard_error, last.standard_error)
    )


def test_a_dilution_series_has_the_distances_of_its_logarithms():
    """The control stands one step below the lowest dose."""

    def loss(factor, design, position):
        fitted = LINE.replace(mean=f"a + b * {position}")
        problem = ad.Problem(
            factors={"x": factor},
            runs=4,
            loss="squared_error",
            fitted=fitted,
            designer=fitted.replace(discrepancy=BUMPS),
        )
        return ad.expected_loss(problem, {"x": design}, method="asymptotic", draws=16, rng=1).value

    series = loss({"levels": [0, 1, 10, 100], "scale": "log"}, [0, 1, 10, 100], "log10(maximum(x, 0.1))")
    assert series == pytest.approx(loss((-1, 2), [-1, 0, 1, 2], "x"))
