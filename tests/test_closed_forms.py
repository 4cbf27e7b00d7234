"""The `exact` method for Bayesian losses, against independent values and dense NumPy formulas."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import altdesign as ad

LOSSES = ["squared_error", "self_information", "trace_variance", "entropy"]
X = np.array([-1, -1, -0.5, 0, 0.25, 0.5, 1, 1])
FACE_CENTRED = np.vstack(
    [list(itertools.product([-1, 1], repeat=3)), np.eye(3), -np.eye(3), np.zeros((2, 3))]
)
UNKNOWN = ad.Noise(variance=ad.InverseGamma(shape=3, scale=2))


def linear(terms, ratio=2, mean=0, **keys):
    return ad.LinearModel(terms, coefficients=ad.Coefficients(mean=mean, variance_ratio=ratio), **keys)


def score(fitted, designer=None, loss="squared_error", design=X, method="exact", draws=None, **keys):
    problem = ad.Problem(factors={"x": (-1, 1)}, runs=8, fitted=fitted, designer=designer, loss=loss, **keys)
    table = design if isinstance(design, dict) else {"x": design}
    return ad.expected_loss(problem, table, method=method, draws=draws, rng=1)


def exact(*models, **keys):
    return score(*models, **keys).value


@pytest.mark.parametrize(
    ("loss", "external", "internal"),
    [
        ("squared_error", 7.715277, 1.751952),
        ("self_information", 10.098480, 3.118921),
        (ad.Loss("self_information", delta=True), 11.433627, 3.118921),
    ],
)
def test_the_quadratic_surface_against_full_treatments(loss, external, internal):
    problem = ad.Problem(
        factors=dict.fromkeys("abc", (-1, 1)),
        runs=16,
        loss=loss,
        fitted=linear("quadratic", noise=UNKNOWN),
        designer=ad.FullTreatmentModel(
            kappa=16, noise=ad.Noise(variance=ad.InverseGamma(shape=4, scale=2.5))
        ),
    )
    estimate = ad.expected_loss(problem, FACE_CENTRED)
    assert (estimate.method, estimate.standard_error) == ("exact", 0)
    assert estimate.value == pytest.approx(external, abs=1e-6)
    assert estimate.diagnostics["delta_approximation"] == problem.loss.delta
    own = ad.expected_loss(problem.replace(designer=None), FACE_CENTRED)
    assert own.value == pytest.approx(internal, abs=1e-6)


def test_kappa_defaults_to_the_size_of_the_design_scored():
    design = [-1, -1, 0, 0.5, 1]
    fitted = linear("x", noise=UNKNOWN)
    values = [exact(fitted, ad.FullTreatmentModel(kappa=kappa), design=design) for kappa in (None, 5, 8)]
    assert values[0] == pytest.approx(values[1])
    assert values[0] < values[2]


@pytest.mark.parametrize(
    ("fitted", "designer", "values"),
    [
        ("x", "x + I(x**2)", [0.894451, 3.409410, 0.315636, 0.957641]),
        ("x + I(x**2)", "x + I(x**3)", [2.192107, 5.302081, 0.907886, 1.987574]),
    ],
)
def test_shared_and_partly_shared_terms(fitted, designer, values):
    found = [exact(linear(fitted), linear(designer), loss=loss) for loss in LOSSES]
    assert found == pytest.approx(values, abs=1e-6)


def test_the_gap_of_lemma_2_1():
    problem = ad.Problem(
        factors={"x": (-1, 1)}, runs=8, loss=LOSSES[0], fitted=linear("x"), designer=linear("x + I(x**2)")
    )
    for loss, external, own in [(LOSSES[0], 0.894451, 0.448567), (LOSSES[1], 3.409410, 1.334796)]:
        parts = ad.decompose_loss(problem.replace(loss=loss), {"x": X})
        assert (parts.designer.value, parts.gap.value) == pytest.approx((own, external - own), abs=2e-6)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("coefficients", ["flat", {"mean": [1, -2], "variance_ratio": 3}])
def test_a_designer_next_to_the_fitted_model_gives_the_internal_loss(loss, coefficients):
    fitted = ad.LinearModel("x", coefficients=coefficients, noise=UNKNOWN)
    faint = fitted.replace(discrepancy=ad.GaussianProcess(variance_ratio=1e-10, length_scale=1))
    keys = {"loss": loss, "blocks": [4, 4], "design": {"x": X, "block": [1, 2] * 4}}
    assert exact(fitted, faint, **keys) == pytest.approx(exact(fitted, **keys), rel=1e-8)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_flat_prior_is_the_limit_of_wide_ones(loss):
    treatments = ad.FullTreatmentModel(mean=3, noise=UNKNOWN)
    for designer in [None, treatments, linear("I(x**2)", mean=1)]:
        flat = exact(ad.LinearModel("x", noise=UNKNOWN), designer, loss=loss)
        assert flat == pytest.approx(exact(linear("x", 1e10, noise=UNKNOWN), designer, loss=loss), rel=1e-7)


def test_the_mean_logarithm_matches_a_noncentral_chi_square():
    curve = ad.NonlinearModel("height * exp(x)", priors={"height": 3}, noise=ad.Noise(sd=0.5))
    matrix = np.vander(X, 2)
    misfit = np.linalg.lstsq(matrix, 3 * np.exp(X))[1][0]
    law = stats.ncx2(6, misfit / 0.25)
    mean_log = integrate.quad(lambda q: law.pdf(q) * np.log(4 + 0.25 * q), 0, 400, points=[law.mean()])[0]
    student = stats.multivariate_t(shape=np.linalg.inv(matrix.T @ matrix) / 14, df=14)
    found = exact(ad.LinearModel("x", noise=UNKNOWN), curve, loss="entropy")
    assert found == pytest.approx(student.entropy() + mean_log, abs=1e-8)


def test_random_discrepancy_settings_are_averaged_over():
    def matern(length, distance):
        scaled = math.sqrt(5) * distance / length
        return (1 + scaled + scaled**2 / 3) * math.exp(-scaled) * stats.expon.pdf(length, scale=0.45)

    distances = abs(X[:, None] - X) / 2
    means = {each: integrate.quad(matern, 0, np.inf, args=each)[0] for each in np.unique(distances)}
    fit = np.linalg.pinv(np.vander(X, 2))
    expected = np.trace(fit @ (np.eye(8) + 2 * np.vectorize(means.get)(distances)) @ fit.T)
    bumps = ad.GaussianProcess(variance_ratio=ad.Exponential(mean=2), length_scale=ad.Exponential(mean=0.45))
    assert exact(ad.LinearModel("x"), ad.LinearModel("x", discrepancy=bumps)) == pytest.approx(
        expected, rel=1e-7
    )


def test_an_average_of_designers_is_the_average_of_their_losses():
    fitted, members = linear("x", noise=UNKNOWN), [linear("x + I(x**2)"), linear("I(x**3)", mean=1)]
    average = ad.ModelAverage({"one": members[0].replace(probability=0.3), "two": members[1]})
    for loss in LOSSES:
        parts = [exact(fitted, member, loss=loss) for member in members]
        assert exact(fitted, average, loss=loss) == pytest.approx(0.3 * parts[0] + 0.7 * parts[1])


def test_predictive_squared_error_is_variance_plus_bias():
    nodes, weights = np.polynomial.legendre.leggauss(30)
    predict = np.vander(nodes, 2) @ np.linalg.pinv(np.vander(X, 2))
    variance = weights / 2 @ (predict**2).sum(axis=1)
    line, keys = ad.LinearModel("x"), {"loss": "predictive_squared_error"}
    assert exact(line, **keys) == pytest.approx(variance)
    curve = ad.NonlinearModel("height * exp(x)", priors={"height": 3})
    bias = weights / 2 @ (3 * (predict @ np.exp(X) - np.exp(nodes))) ** 2
    assert exact(line, curve, **keys) == pytest.approx(variance + bias)
    assert exact(line, curve.replace(mean="1e7 + height * exp(x)"), **keys) == pytest.approx(variance + bias)
    bias = weights / 2 @ (predict @ X**2 - nodes**2) ** 2
    assert exact(line, linear("x + I(x**2)", mean=5), **keys) == pytest.approx(variance + (25 + 2) * bias)


BUMPS = ad.GaussianProcess(variance_ratio=1.5, length_scale=0.3)


@pytest.mark.parametrize(
    ("fitted", "designer", "keys"),
    [
        (
            linear("x", noise=UNKNOWN),
            linear("x", mean=2, noise=ad.Noise(sd=1, cv=0.3, df=9), discrepancy=BUMPS),
            {},
        ),
        (
            linear("x", noise=UNKNOWN, discrepancy=BUMPS),
            linear("I(x**2)", mean=1),
            {"loss": "self_information"},
        ),
        (
            linear("x + I(x**2)"),
            linear("x + I(x**3)"),
            {"loss": ad.Loss(LOSSES[0], targets={"t": "x - Intercept"})},
        ),
        (linear("x + I(x**2)", noise=UNKNOWN), linear("x + I(x**3)"), {"interest": ["x", "I(x**2)"]}),
        (linear("x", 0.3, mean=1), linear("x + I(x**2)", mean=-1), {"loss": "predictive_squared_error"}),
        (
            ad.LinearModel("x", noise=UNKNOWN),
            linear("I(x**2)"),
            {"loss": "self_information", "blocks": [4, 4], "design": {"x": X, "block": [1, 2] * 4}},
        ),
    ],
)
def test_unusual_pairs_agree_with_simulation(fitted, designer, keys):
    simulated = score(fitted, designer, method="conjugate", draws=40_000, **keys)
    assert abs(exact(fitted, designer, **keys) - simulated.value) < 4.5 * simulated.standard_error


def test_errors_add_up_to_the_weighted_loss():
    loss = ad.Loss("squared_error", weights={"Intercept": 2, "x": 5})
    estimate = score(linear("x"), linear("x + I(x**2)"), loss=loss)
    errors = [estimate.diagnostics[f"error.{name}"] for name in ("Intercept", "x")]
    assert (sum(errors), estimate.value) == pytest.approx((0.894451, 2 * errors[0] + 5 * errors[1]), abs=1e-6)


def test_only_a_proper_prior_rescues_a_singular_design():
    assert exact(ad.LinearModel("x"), design=[0.3, 0.3, 0.3]) == math.inf
    entropy = math.log(2 * math.pi * math.e) + 0.5 * math.log(2 / (3 + 1 / 2))
    assert exact(linear("x"), loss="entropy", design=[0, 0, 0]) == pytest.approx(entropy)


def test_infinite_expectations_are_refused():
    vague = ad.Noise(variance=ad.InverseGamma(shape=1, scale=1))
    with pytest.raises(ad.ProblemError, match="infinite for every design"):
        exact(linear("x", noise=vague))
    for noise in [vague, ad.Noise(sd=1, df=2)]:
        with pytest.raises(ad.ProblemError, match="no finite variance"):
            exact(linear("x"), linear("x", noise=noise))
    # The logarithm of that variance does have a mean.
    own = exact(linear("x", noise=vague), loss="entropy") - exact(linear("x"), loss="entropy")
    assert own == pytest.approx(
        stats.multivariate_t(shape=np.eye(2) / 10, df=10).entropy()
        + math.log(2)
        + special.digamma(5)
        - special.digamma(1)
        - math.log(2 * math.pi * math.e)
    )


def test_what_has_no_closed_form_says_so():
    with pytest.raises(ad.ProblemError, match="relative errors"):
        exact(linear("x", mean=9), loss=ad.Loss("squared_error", relative=True))
    heavy, fitted = linear("x", noise=ad.Noise(sd=1, df=5)), linear("x", noise=UNKNOWN)
    with pytest.raises(ad.ProblemError, match="delta = true"):
        exact(fitted, heavy, loss="entropy")
    assert score(fitted, heavy, loss=ad.Loss("entropy", delta=True)).diagnostics["delta_approximation"]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("discrepancy", [None, BUMPS])
def test_flat_coefficients_with_an_unknown_variance_agree_with_simulation(loss, discrepancy):
    fitted = ad.LinearModel("x", noise=UNKNOWN)
    pair = fitted, fitted.replace(discrepancy=discrepancy)
    simulated = score(*pair, loss=loss, method="conjugate", draws=20_000)
    assert abs(exact(*pair, loss=loss) - simulated.value) < 4.5 * simulated.standard_error


def test_least_squares_has_its_usual_error_under_any_prior_on_the_variance():
    fitted = ad.LinearModel("x", noise=ad.Noise(variance=ad.Gamma(shape=3, scale=2)))
    estimate = score(fitted, method="laplace", draws=4000)
    expected = 6 * np.trace(np.linalg.inv(np.vander(X, 2).T @ np.vander(X, 2)))
    # The method's own bias may reach 1%.
    assert abs(estimate.value - expected) < 4.5 * estimate.standard_error + 0.01 * expected


@pytest.mark.parametrize("loss", ["squared_error", "entropy", "predictive_squared_error"])
def test_a_search_with_a_prior_finds_the_best_of_all_designs(loss):
    levels = [0, 1, 2, 5]
    fitted = linear("quadratic", [9, 0.5, 0.1], noise=UNKNOWN, coded=False)
    problem = ad.Problem(factors={"x": {"levels": levels}}, runs=4, loss=loss, fitted=fitted)
    designs = np.array(list(itertools.combinations_with_replacement(levels, 4)))[:, :, None]
    best, result = ad.expected_losses(problem, designs).values.min(), ad.find_design(problem, starts=8, rng=0)
    # The trace holds the search's own updated values.
    assert (result.loss.value, result.trace[-1][2]) == pytest.approx((best, best))
