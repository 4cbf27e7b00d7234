"""The covariance of a designer's runs, written out here in full, against each method that averages it."""

import numpy as np
import pytest
from scipy import integrate

import altdesign as ad

X = np.array([0, 0, 0.5, 0.5, 1, 1])
TERMS = np.column_stack([np.ones(6), 2 * X - 1])
FLAT = ad.LinearModel("x", noise=ad.Noise(sd=1))
LINE = FLAT.replace(coefficients=ad.Coefficients(mean=0, variance_ratio=1))
POSTERIOR_MEAN = np.linalg.solve(TERMS.T @ TERMS + np.eye(2), TERMS.T)
LEAST_SQUARES = np.linalg.pinv(TERMS)


def matern(length):
    scaled = np.sqrt(5) * abs(X[:, None] - X) / length
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


def squared_error(estimator, covariance):
    """Of a linear estimator of coefficients that are standard normal."""
    bias = estimator @ TERMS - np.eye(2)
    return np.trace(bias @ bias.T + estimator @ covariance @ estimator.T)


def loss(fitted, designer, method, **settings):
    problem = ad.Problem(
        factors={"x": (0, 1)}, runs=6, fitted=fitted, designer=designer, loss="squared_error"
    )
    return ad.expected_loss(problem, {"x": X}, method=method, rng=1, **settings)


@pytest.mark.parametrize(("cv", "df"), [(1, None), (0.5, 10)])
def test_the_cv_multiplies_the_mean_without_the_discrepancy(cv, df):
    bumps = ad.GaussianProcess(variance_ratio=4, length_scale=0.2)
    designer = LINE.replace(noise=ad.Noise(sd=1, cv=cv, df=df), discrepancy=bumps)
    inflation = df / (df - 2) if df else 1
    own = inflation * (1 + cv**2 * (TERMS**2).sum(axis=1))
    expected = squared_error(POSTERIOR_MEAN, np.diag(own) + 4 * matern(0.2))

    assert loss(LINE, designer, "exact").value == pytest.approx(expected, rel=1e-9)
    simulated = loss(LINE, designer, "conjugate", draws=200_000)
    assert simulated.value == pytest.approx(expected, abs=4 * simulated.standard_error)


UNKNOWN = {
    "df": ({"noise": ad.Noise(sd=1, df=ad.Uniform(5, 20))}, np.eye(6) * (1 + 2 * np.log(18 / 3) / 15)),
    "cv": (
        {"noise": ad.Noise(sd=1, cv=ad.Uniform(0.2, 0.8))},
        np.diag(1 + (0.5**2 + 0.6**2 / 12) * (TERMS**2).sum(axis=1)),
    ),
    "length": (
        {"discrepancy": ad.GaussianProcess(variance_ratio=4, length_scale=ad.Uniform(0.1, 0.6))},
        np.eye(6) + 4 * integrate.quad_vec(matern, 0.1, 0.6)[0] / 0.5,
    ),
}


@pytest.mark.parametrize("method", ["exact", "asymptotic"])
@pytest.mark.parametrize("setting", UNKNOWN)
def test_an_unknown_setting_is_averaged_over_its_prior(setting, method):
    change, covariance = UNKNOWN[setting]
    found = loss(FLAT, LINE.replace(**change), method)
    expected = squared_error(LEAST_SQUARES, covariance)
    assert found.value == pytest.approx(expected, rel=1e-8, abs=4 * found.standard_error)
