"""Reads checkpoints of format version 1, which altdesign 0.1.0 wrote. Nothing else should use this.

Version 1 differs from version 2 only in the digest of the problem. It wrote each part as the name of its
Python class and its keys in the order of that class's fields. Both are recorded here as they then were,
so the texts in the table must never change, whatever becomes of the classes.
"""

from __future__ import annotations

from typing import Any

from altdesign._problem import Problem, models, priors
from altdesign._problem.factors import Levels, Range
from altdesign._problem.losses import Loss
from altdesign._problem.mixture import Mixture
from altdesign._problem.priors.from_scipy import Tabulated
from altdesign._problem.priors.scalar import Guess
from altdesign._problem.spec import Spec

from .identity import digest

# For each class: its name in version 1, and then its keys.
_VERSION_1: dict[type[Spec], str] = {
    Problem: "Problem factors runs constraints mixture candidates existing blocks max_replicates "
    "fitted designer loss interest",
    Range: "Range low high step scale min_gap",
    Levels: "Levels levels scale min_gap",
    Mixture: "Mixture factors total",
    Loss: "Loss name weights relative targets delta kappa alpha function",
    models.Coefficients: "Coefficients mean variance_ratio",
    models.CustomModel: "CustomModel probability priors constants simulate log_likelihood",
    models.Dose: "Dose state amount time",
    models.FullTreatmentModel: "FullTreatmentModel probability kappa mean noise",
    models.GaussianProcess: "GaussianProcess variance_ratio length_scale kernel",
    models.GLM: "GLM probability priors constants family link trials predictor terms coded dispersion "
    "discrepancy",
    models.LinearModel: "LinearModel probability coefficients noise discrepancy terms coded",
    models.ModelAverage: "ModelAverage probability models",
    models.Noise: "Noise sd variance cv df",
    models.NonlinearModel: "NonlinearModel probability priors constants mean noise discrepancy",
    models.ODEModel: "ODEModel probability priors constants mean noise discrepancy time states doses "
    "tolerance",
    models.SplineModel: "SplineModel probability coefficients noise discrepancy sizes factor",
    models.State: "State start rate",
    priors.Beta: "Beta a b",
    priors.Draws: "Draws draws",
    priors.Exponential: "Exponential mean rate",
    priors.Gamma: "Gamma shape rate scale",
    priors.HalfNormal: "HalfNormal sd",
    priors.InverseGamma: "InverseGamma shape scale",
    priors.LogNormal: "LogNormal median sigma",
    priors.LogUniform: "LogUniform low high",
    priors.MultivariateNormal: "MultivariateNormal mean covariance names",
    priors.Normal: "Normal mean sd",
    priors.Uniform: "Uniform low high",
    Guess: "Guess value",
    Tabulated: "Tabulated label reach quantiles log_densities low high mean mean_square",
}


def upgraded_identity(identity: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """A file's identity as version 2 has it. If the file is of another problem, it then names none."""
    is_same = identity.get("problem") == problem_digest(problem)
    return {**identity, "problem": digest(problem) if is_same else None}


def problem_digest(problem: Problem) -> str:
    return digest(problem, _class_and_keys)


def _class_and_keys(part: Spec) -> object:
    given = part._given()
    # A class that is not listed is the user's own subclass, or else newer than any such file.
    name, *keys = _VERSION_1.get(type(part), type(part).__name__).split()
    # A newer key goes last. It changes the digest, as it should: no such file can have used it.
    return [name, {key: given[key] for key in keys if key in given} | given]
