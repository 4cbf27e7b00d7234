"""The criterion E, against NumPy's eigenvalues and known optima."""

import numpy as np
import pytest
from quadrature import assert_within, midpoints

import altdesign as ad

X = np.array([-1, -0.6, 0.1, 0.1, 0.5, 1])
TERMS = np.vander(X, 3, increasing=True)
PARABOLA = ad.LinearModel("quadratic", noise=ad.Noise(sd=2))
COVARIANCE = 4 * np.linalg.inv(TERMS.T @ TERMS)


def largest(matrix):
    return np.linalg.eigvalsh(matrix)[..., -1]


def problem(fitted, loss="E", **keys):
    return ad.Problem(fitted=fitted, loss=loss, **{"factors": {"x": (-1, 1)}, "runs": 6} | keys)


@pytest.mark.parametrize("method", ["exact", "asymptotic"])
@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ({}, np.eye(3)),
        ({"interest": ["Intercept", "x"]}, np.eye(3)[:2]),
        ({"loss": ad.Loss("E", weights=[4, 9, 1])}, np.diag([2, 3, 1])),
        ({"loss": ad.Loss("E", targets={"sum": "Intercept + x", "slope": "x"})}, [[1, 1, 0], [0, 1, 0]]),
    ],
)
def test_a_linear_model(keys, rows, method):
    found = ad.expected_loss(problem(PARABOLA, **keys), {"x": X}, method=method, rng=1)
    assert found.value == pytest.approx(largest(rows @ COVARIANCE @ np.transpose(rows)), rel=1e-10)


@pytest.mark.parametrize("relative", [False, True])
def test_a_curve_is_averaged_over_its_prior(relative):
    curve = ad.NonlinearModel(mean="a * exp(-b * x)", priors={"a": 2, "b": ad.Uniform(0.5, 2)})
    rates = midpoints(0.5, 2, 2000)[:, None]
    gradients = np.stack([np.exp(-rates * X), -2 * X * np.exp(-rates * X)], axis=-1)
    if relative:
        gradients *= np.stack([2 + 0 * rates, rates], axis=-1)
    expected = largest(np.linalg.inv(gradients.mT @ gradients)).mean()
    found = ad.expected_loss(problem(curve, ad.Loss("E", relative=relative)), {"x": X}, rng=1)
    assert_within(found, expected, bias=1e-6)


def test_a_singular_design_is_infinite():
    assert ad.expected_loss(problem(PARABOLA), {"x": [-1, 1] * 3}).value == np.inf


def test_the_optimal_parabola_has_kiefers_weights():
    # 1/5, 3/5 and 1/5 at -1, 0 and 1, with a least eigenvalue of 1/5 for each run (Kiefer, 1974).
    found = ad.find_design(problem(ad.LinearModel("quadratic"), runs=10), rng=1)
    assert np.sort(found.design["x"]) == pytest.approx([-1] * 2 + [0] * 6 + [1] * 2, abs=1e-3)
    assert found.loss.value == pytest.approx(0.5, rel=1e-6)


# From every design of three levels, and from sequential quadratic programming on the square.
@pytest.mark.parametrize(("factor", "least"), [(ad.Levels([-1, 0, 1]), 1.153668), ((-1, 1), 1.39582)])
def test_a_search_follows_the_ridge_where_two_eigenvalues_meet(factor, least):
    surface = problem(ad.LinearModel("quadratic"), factors={"a": factor, "b": factor}, runs=9)
    assert 1 / ad.find_design(surface, rng=1).loss.value == pytest.approx(least, rel=2e-5)


# With the log link, a gamma model has the information of a linear one. At the optimum all eigenvalues meet.
@pytest.mark.parametrize("search", ["exchange", "ace"])
@pytest.mark.parametrize(
    "fitted", [ad.LinearModel("linear"), ad.GLM(family="gamma", terms="linear", priors={"*": 0.1})]
)
def test_a_saturated_screening_design_is_orthogonal(fitted, search):
    screening = problem(fitted, factors=dict.fromkeys("abcdefg", (-1, 1)), runs=8)
    assert ad.find_design(screening, search=search, starts=8, rng=1).loss.value == pytest.approx(1 / 8)
