"""For a squared error, a prior of draws means those rows."""

import json

import numpy as np
import pytest
from scipy import special, stats

import altdesign as ad

X = np.array([0, 0.5, 1, 2])


def rates(count):
    """Skewed, and in two clumps that no smooth density of them follows exactly."""
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    return np.exp(0.3 * scores + 0.2 * np.sign(scores))


def problem(mean, priors, noise, loss):
    fitted = ad.NonlinearModel(mean, priors=priors, noise=noise)
    return ad.Problem(factors={"x": (0, 2)}, runs=4, loss=loss, interest="k", fitted=fitted)


def relative_error(rows, ln_likelihoods, data_of):
    """`data_of(rows, normals)` simulates, and `ln_likelihoods(data)` has a column for each row."""
    uniforms = stats.qmc.Sobol(6, seed=1).random(8192)
    truths = rows[(uniforms[:, 0] * len(rows)).astype(int)]
    weights = special.softmax(ln_likelihoods(data_of(truths, uniforms[:, 1:])), axis=1)
    return (weights * (1 - (weights @ rows)[:, None] / rows) ** 2).sum(1).mean()


def squares(data, rows, precision=None):
    precision = np.eye(4) if precision is None else precision
    means = np.exp(-np.outer(rows, X))
    own = ((data @ precision) * data).sum(1)[:, None]
    return own - 2 * data @ precision @ means.T + ((means @ precision) * means).sum(1)


RELATIVE = ad.Loss("squared_error", relative=True)


def test_the_posterior_is_over_the_rows():
    rows = rates(400)
    due = relative_error(
        rows,
        lambda data: -squares(data, rows) / (2 * 0.1**2),
        lambda truths, uniforms: np.exp(-np.outer(truths, X)) + 0.1 * special.ndtri(uniforms[:, :4]),
    )
    made = problem("exp(-k * x)", {"k": ad.Draws({"k": rows})}, {"sd": 0.1}, RELATIVE)
    assert ad.expected_loss(made, X, rng=1).value == pytest.approx(due, rel=0.005)


def test_with_an_unknown_variance():
    rows = rates(400)

    def data_of(truths, uniforms):
        sds = np.sqrt(stats.invgamma(5, scale=0.04).ppf(uniforms[:, 4:]))
        return np.exp(-np.outer(truths, X)) + sds * special.ndtri(uniforms[:, :4])

    due = relative_error(rows, lambda data: -(5 + 2) * np.log(0.04 + squares(data, rows) / 2), data_of)
    noise = {"variance": ad.InverseGamma(shape=5, scale=0.04)}
    made = problem("exp(-k * x)", {"k": ad.Draws({"k": rows})}, noise, RELATIVE)
    assert ad.expected_loss(made, X, rng=1).value == pytest.approx(due, rel=0.01)


@pytest.mark.parametrize("count", [100, 1500])
def test_beside_a_parameter_with_a_prior_of_its_own(count):
    rows = rates(count)
    covariance = 0.1**2 * np.eye(4) + 0.2**2

    def data_of(truths, uniforms):
        return (
            np.exp(-np.outer(truths, X)) + special.ndtri(uniforms[:, :4]) @ np.linalg.cholesky(covariance).T
        )

    due = relative_error(rows, lambda data: -squares(data, rows, np.linalg.inv(covariance)) / 2, data_of)
    priors = {"k": ad.Draws({"k": rows}), "c": ad.Normal(mean=0, sd=0.2)}
    estimate = ad.expected_loss(
        problem("c + exp(-k * x)", priors, {"sd": 0.1}, RELATIVE), X, draws=1024, rng=1
    )
    assert abs(estimate.value - due) < 3 * estimate.standard_error < 0.06 * due


def test_few_rows_warn_and_more_do_not():
    def score(count, loss="squared_error"):
        made = problem("exp(-k * x)", {"k": ad.Draws({"k": rates(count)})}, {"sd": 0.01}, loss)
        return ad.expected_loss(made, X, draws=256, rng=1)

    with pytest.warns(ad.AccuracyWarning, match="few of the prior's 40 draws"):
        score(40)
    assert "warning" not in score(4000).diagnostics
    # These take the smooth density.
    assert "warning" not in score(40, "self_information").diagnostics


def with_one_fast_rate(count):
    rows = np.random.default_rng(0).uniform(0.1, 0.5, count)
    rows[123] = 7
    return rows, ad.NonlinearModel("exp(-k * x)", priors={"k": ad.Draws({"k": rows})})


def mean_variance(rows, x):
    return (1 / ((x * np.exp(-np.outer(rows, x))) ** 2).sum(1)).mean()


def test_a_criterion_visits_every_row():
    rows, fitted = with_one_fast_rate(50_001)
    x = np.array([1, 2, 4, 8])
    estimate = ad.expected_loss(ad.Problem(factors={"x": (0, 10)}, runs=4, loss="A", fitted=fitted), {"x": x})
    assert estimate.value == pytest.approx(mean_variance(rows, x), rel=1e-10)


def test_a_search_that_overlooked_a_row_is_made_again(tmp_path):
    rows, fitted = with_one_fast_rate(8000)
    problem = ad.Problem(factors={"x": (0, 10)}, runs=2, loss="A", fitted=fitted)
    best = min(
        mean_variance(rows, np.array([early, late])) for early in (0.3, 0.5, 0.7) for late in (2, 3, 4)
    )
    path = tmp_path / "search.json"
    result = ad.find_design(problem, rng=1, checkpoint=path)
    assert json.loads(path.read_text())["content"]["search"]["rigour"] > 0
    assert result.loss.value < 1.02 * best
    assert ad.find_design(problem, rng=1, checkpoint=path).design.equals(result.design)
