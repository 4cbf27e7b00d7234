"""A mean that is linear in coefficients with normal priors, fitted with normal noise of constant variance.

The posterior mean is m + G (y - X m), with G = V X' / s2 and V = (X'X / s2 + V0^-1)^-1. Its error matrix
needs only two moments of the designer's data, so any tail with a finite variance is covered.
"""

import numpy as np

from .model import Experiment, Model, evaluate
from .priors import Independent
from .responses import Normal, Student

LOSSES = ("squared_error", "trace_variance", "self_information", "entropy")


def applies(experiment: Experiment) -> bool:
    fitted = experiment.fitted
    plain = experiment.loss in LOSSES and not (experiment.relative or experiment.targets)
    same_mean = all(fitted.spec.get(key) == experiment.designer.spec.get(key) for key in ("mean", "terms"))
    known = isinstance(fitted.response, Normal) and not fitted.response.cv
    if fitted.spec["model"] == "linear":
        # With an unknown variance the prior scales with it, so the posterior mean stays the same.
        unknown = fitted.has_random_variance and not fitted.response.cv and experiment.loss == "squared_error"
        if not (plain and same_mean and (known or unknown)):
            raise ValueError("The oracle follows a linear model only where it has a closed form.")
        return True
    return plain and same_mean and known and _is_linear(fitted) and _is_linear(experiment.designer)


def expected_loss(experiment: Experiment) -> float:
    fitted, designer = experiment.fitted, experiment.designer
    matrix = _model_matrix(experiment)
    prior_mean, prior_variances = _prior_moments(fitted, matrix)
    true_mean, true_variances = _prior_moments(designer, matrix)
    variance = _mean_variance(fitted)
    posterior = np.linalg.inv(matrix.T @ matrix / variance + np.diag(1 / prior_variances))
    gain = posterior @ matrix.T / variance

    response = designer.response
    mean_squares = (matrix @ true_mean) ** 2 + matrix**2 @ true_variances
    inflation = response.df / (response.df - 2) if isinstance(response, Student) else 1
    noise = np.diag(inflation * (_mean_variance(designer) + response.cv**2 * mean_squares))
    if designer.discrepancy is not None:
        noise += _mean_variance(designer) * designer.discrepancy
    shrinkage = np.eye(len(posterior)) - gain @ matrix
    offset = true_mean - prior_mean
    errors = shrinkage @ (np.diag(true_variances) + np.outer(offset, offset)) @ shrinkage.T
    errors += gain @ noise @ gain.T

    half_ln_det = np.linalg.slogdet(2 * np.pi * posterior)[1] / 2
    losses = {
        "squared_error": np.trace(errors),
        "trace_variance": np.trace(posterior),
        "self_information": half_ln_det + np.trace(np.linalg.solve(posterior, errors)) / 2,
        "entropy": half_ln_det + len(posterior) / 2,
    }
    return float(losses[experiment.loss])


def _is_linear(model: Model) -> bool:
    prior = model.prior
    if not isinstance(prior, Independent) or any(each.dist.name != "norm" for each in prior.marginals):
        return False
    points = np.random.default_rng(0).normal(size=(8, prior.dimension))
    return np.allclose(model.mean(points), points @ model.mean(np.eye(prior.dimension)), rtol=1e-10)


def _model_matrix(experiment: Experiment):
    fitted = experiment.fitted
    if fitted.prior is not None:
        return fitted.mean(np.eye(fitted.prior.dimension)).T
    coded = dict(zip(experiment.ranges, 2 * experiment.unit_runs.T - 1, strict=True))
    terms = [term.removeprefix("I").replace(":", "*") for term in fitted.spec["terms"]]
    return np.column_stack([np.ones(fitted.size), *(evaluate(term, [], None, coded) for term in terms)])


def _mean_variance(model: Model) -> float:
    variance = model.response.variance
    return variance.mean() if model.has_random_variance else variance


def _prior_moments(model: Model, matrix):
    if model.prior is not None:
        return np.array([each.stats("mv") for each in model.prior.marginals]).T
    coefficients = model.spec["coefficients"]
    ones = np.ones(matrix.shape[1])
    return coefficients.get("mean", 0) * ones, coefficients["variance_ratio"] * _mean_variance(model) * ones
