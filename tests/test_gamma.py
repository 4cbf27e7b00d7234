"""The gamma family, against SciPy's density and the formulas of a GLM."""

import numpy as np
import pytest
from quadrature import Recorder, assert_within, grid_losses, midpoints
from scipy import special, stats

import altdesign as ad

X = np.array([0, 0, 0.4, 0.7, 1, 1])
TERMS = np.column_stack([np.ones(6), X])
PRIORS = {"a": ad.Uniform(1, 2), "b": ad.Uniform(0.5, 2)}
MEANS = {"log": np.exp, "inverse": np.reciprocal, "identity": np.positive}


def gamma(**keys):
    return ad.GLM(family="gamma", **{"predictor": "a + b * x", "priors": PRIORS} | keys)


def loss(fitted, name, designer=None, **settings):
    problem = ad.Problem(factors={"x": (0, 1)}, runs=6, fitted=fitted, designer=designer, loss=name)
    return ad.expected_loss(problem, {"x": X}, rng=1, **settings)


@pytest.mark.parametrize("dispersion", [None, 0.2])
@pytest.mark.parametrize("link", [None, *MEANS])
def test_the_information_is_that_of_a_glm(link, dispersion):
    weights = np.ones(6) if link in (None, "log") else (1.5 + 2 * X) ** -2.0
    information = TERMS.T * weights @ TERMS / (dispersion or 1)
    fitted = gamma(link=link, dispersion=dispersion, priors={"a": 1.5, "b": 2})
    assert loss(fitted, "D").value == pytest.approx(-np.linalg.slogdet(information)[1], rel=1e-10)


@pytest.mark.parametrize("method", ["laplace", "nested"])
@pytest.mark.parametrize("link", MEANS)
def test_the_posterior_is_that_of_a_grid(link, method):
    def simulate(x, a, b, rng):
        return rng.gamma(4, MEANS[link](a + b * x) / 4)

    def ln_joint(points, y):
        means = MEANS[link](points @ TERMS.T)
        return stats.gamma.logpdf(y, 4, scale=means / 4).sum(axis=1) - np.log(1.5)

    designer = Recorder(PRIORS, simulate)
    axes = [midpoints(1, 2, 40), midpoints(0.5, 2, 40)]
    for name in ("squared_error", "self_information"):
        found = loss(gamma(link=link, dispersion=0.25), name, designer.model, method=method, draws=256)
        assert found.value == pytest.approx(grid_losses(axes, ln_joint, *designer.last(256))[name], abs=0.01)


def test_simulated_data_give_the_conjugate_answer():
    # The posterior is gamma with the shape 3 + 6 k and a scale that has a beta distribution.
    shape = 3 + 6 * 2
    fitted = gamma(
        link="inverse", dispersion=0.5, predictor="a + 0 * x", priors={"a": ad.Gamma(shape=3, scale=1)}
    )
    mean_square_scale = np.exp(special.betaln(3 + 2, 12) - special.betaln(3, 12))
    assert_within(loss(fitted, "squared_error", draws=16_384), shape * mean_square_scale)


@pytest.mark.parametrize("method", ["laplace", "nested"])
def test_an_unknown_dispersion_agrees_with_a_written_likelihood(method):
    def simulate(x, a, phi, rng):
        return rng.gamma(1 / phi + 0 * x, phi * np.exp(a))

    def log_likelihood(y, x, a, phi):
        return stats.gamma.logpdf(y, 1 / phi, scale=phi * np.exp(a))

    priors = {"a": ad.Uniform(0, 2), "phi": ad.LogUniform(0.05, 2)}
    written = ad.CustomModel(simulate=simulate, log_likelihood=log_likelihood, priors=priors)
    problem = ad.Problem(factors={"x": (0, 1)}, runs=6, fitted=written, loss="entropy", interest="a")
    expected = ad.expected_loss(problem, {"x": X}, draws=2048, rng=2)
    fitted = gamma(predictor="a + 0 * x", priors={"a": priors["a"]}, dispersion=priors["phi"])
    found = loss(fitted, "entropy", method=method, draws=2048)
    assert_within(found, expected.value, expected.standard_error)


def test_the_sandwich_of_a_normal_fit_has_the_gammas_skew():
    # With cv² = 1/4 and z = (y - a) / sd, a times the score is 2 z + z² - 1. The gamma's z has the third
    # moment 1 and the fourth 4.5, so that has the variance 11.5. The curvature is 6.
    fitted = ad.NonlinearModel(mean="a + 0 * x", priors={"a": 3}, noise=ad.Noise(cv=0.5))
    designer = gamma(link="identity", dispersion=0.25, predictor="a + 0 * x", priors={"a": 3})
    found = loss(fitted, "squared_error", designer, method="asymptotic")
    assert found.value == pytest.approx(3**2 * 11.5 / 6**2 / 6, rel=1e-4)


def test_a_designer_that_can_be_negative_is_refused():
    with pytest.raises(ad.ProblemError, match="positive"):
        loss(gamma(), "squared_error", ad.NonlinearModel(mean="a + b * x", priors=PRIORS))


@pytest.mark.parametrize("name", ["D", "I", "squared_error"])
@pytest.mark.parametrize("link", ["inverse", "identity"])
def test_a_negative_mean_is_refused(link, name):
    with pytest.raises(ad.ProblemError, match="x = "):
        loss(gamma(link=link, predictor="a - 3 * b * x"), name)
