"""A few counts, whose outcomes are enumerated, against a product rule over two parameters."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import altdesign as ad

RANGES = {"a": (-1, 2), "b": (1, 5)}
NARROWER = {"a": (0, 1), "b": (2, 3)}
NODES = 48


def glm(ranges=RANGES, **keys):
    priors = {name: ad.Uniform(*bounds) for name, bounds in ranges.items()}
    return ad.GLM("binomial", predictor="a + b * x", priors=priors, **keys)


def grid(ranges):
    """The nodes of a and b, a row each, and their weights."""
    nodes, weights = special.roots_sh_legendre(NODES)
    axes = [low + (high - low) * nodes for low, high in ranges.values()]
    return np.array(list(itertools.product(*axes))).T, np.outer(weights, weights).ravel()


def likelihoods(nodes, x, trials, inverse_link=special.expit):
    """A row for each outcome and a column for each node."""
    outcomes = np.array(list(itertools.product(range(trials + 1), repeat=len(x))))
    chances = inverse_link(nodes[0] + np.outer(x, nodes[1]))
    return stats.binom.pmf(outcomes[..., None], trials, chances).prod(1)


def truth(loss, x, trials, true_ranges, true_link):
    nodes, weights = grid(RANGES)
    joint = likelihoods(nodes, x, trials) * weights
    evidence = joint.sum(1)
    means = joint @ nodes.T / evidence[:, None]
    true_nodes, true_weights = grid(true_ranges)
    true_joint = likelihoods(true_nodes, x, trials, true_link) * true_weights
    ln_volume = np.log(np.prod(np.diff(list(RANGES.values()))))
    if loss == "trace_variance":
        return true_joint.sum(1) @ (joint @ (nodes**2).T / evidence[:, None] - means**2).sum(1)
    if loss == "entropy":
        ln_densities = np.log(joint / weights / evidence[:, None]) - ln_volume
        return -true_joint.sum(1) @ ((joint * ln_densities).sum(1) / evidence)
    if loss == "self_information":
        return -(
            true_joint * (np.log(likelihoods(true_nodes, x, trials) / evidence[:, None]) - ln_volume)
        ).sum()
    if loss == "relative":
        return (true_joint * (1 - means[:, 1:] / true_nodes[1]) ** 2).sum()
    return (true_joint * ((means[..., None] - true_nodes) ** 2).sum(1)).sum()


@pytest.mark.parametrize(
    "loss", ["squared_error", "relative", "trace_variance", "self_information", "entropy"]
)
@pytest.mark.parametrize("has_designer", [False, True])
@pytest.mark.parametrize(("x", "trials"), [([-1, -0.5, -0.5, 0, 0.5, 1], 1), ([-1, 0.3, 0.3], 3)])
def test_the_losses_have_four_digits(loss, has_designer, x, trials):
    keys = (
        {"loss": ad.Loss("squared_error", relative=True), "interest": "b"}
        if loss == "relative"
        else {"loss": loss}
    )
    designer = glm(NARROWER, trials=trials, link="probit") if has_designer else None
    problem = ad.Problem(
        factors={"x": (-1, 1)}, runs=len(x), fitted=glm(trials=trials), designer=designer, **keys
    )
    estimate = ad.expected_loss(problem, {"x": x}, rng=1)
    due = truth(loss, x, trials, *((NARROWER, special.ndtr) if has_designer else (RANGES, special.expit)))
    assert estimate.value == pytest.approx(due, rel=1e-4)
    # Replicates count only by how many gave each result.
    assert estimate.diagnostics["outcomes"] == (48 if trials == 1 else 40)


def test_the_choice_between_members():
    x = [-1, -0.2, 0.4, 1]
    average = ad.ModelAverage({"logit": glm(), "probit": glm(link="probit")})
    problem = ad.Problem(factors={"x": (-1, 1)}, runs=4, loss="model_choice", fitted=average)
    nodes, weights = grid(RANGES)
    evidences = [likelihoods(nodes, x, 1, link) @ weights / 2 for link in (special.expit, special.ndtr)]
    assert ad.expected_loss(problem, {"x": x}, rng=1).value == pytest.approx(
        np.minimum(*evidences).sum(), rel=1e-4
    )


def test_predictions():
    x = [-1, -0.2, 0.4, 1]
    problem = ad.Problem(factors={"x": (-1, 1)}, runs=4, loss="predictive_squared_error", fitted=glm())
    nodes, weights = grid(RANGES)
    joint = likelihoods(nodes, x, 1) * weights
    points, shares = special.roots_legendre(NODES)
    chances = special.expit(nodes[0] + np.outer(points, nodes[1]))
    due = (chances**2 @ weights - ((joint @ chances.T) ** 2 / joint.sum(1)[:, None]).sum(0)) @ shares / 2
    assert ad.expected_loss(problem, {"x": x}, rng=1).value == pytest.approx(due, rel=1e-4)


def test_too_many_outcomes_are_simulated():
    problem = ad.Problem(factors={"x": (-1, 1)}, runs=20, loss="squared_error", fitted=glm())
    assert "outcomes" not in ad.expected_loss(problem, np.linspace(-1, 1, 20), draws=64, rng=1).diagnostics


def test_a_prior_with_a_heavy_tail_is_enumerated_too():
    x = np.array([-2, -1, -0.3, 0.4, 1, 2])
    steps = np.linspace(-25, 25, 5001)
    b = np.sinh(steps)
    weights = stats.t(3).pdf(b) * np.cosh(steps) * (steps[1] - steps[0])
    signs = np.array(list(itertools.product((-1, 1), repeat=len(x))))
    joint = weights * special.expit((signs * x)[:, :, None] * b).prod(1)
    expected = (joint @ b**2 - (joint @ b) ** 2 / joint.sum(1)).sum()
    fitted = ad.GLM("binomial", predictor="b * x", priors={"b": stats.t(3)})
    problem = ad.Problem(factors={"x": (-3, 3)}, runs=6, loss="squared_error", fitted=fitted)
    assert ad.expected_loss(problem, {"x": x}, rng=1).value == pytest.approx(expected, rel=1e-3)


def test_an_inner_point_without_weight_does_not_spoil_the_predictions():
    # Far out in the prior h is negative, where the mean is undefined at x = 0.
    def loss(prior):
        fitted = ad.NonlinearModel("x**h / (3**h + x**h)", priors={"h": prior}, noise={"sd": 0.5})
        candidates = {"x": [0, 1, 2, 7]}
        problem = ad.Problem(
            factors={"x": (0, 7)},
            candidates=candidates,
            runs=2,
            loss="predictive_squared_error",
            fitted=fitted,
        )
        return ad.expected_loss(problem, {"x": [1, 7]}, rng=1).value

    assert loss(ad.Normal(mean=2, sd=0.2)) == pytest.approx(loss(stats.truncnorm(-9, 9, 2, 0.2)), rel=0.01)
