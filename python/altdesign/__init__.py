"""Optimal design of experiments when the data may come from another model than the one you fit."""

from ._errors import AccuracyWarning, DesignWarning, ProblemError
from ._factors import Levels, Range
from ._files import load_problem
from ._losses import Loss
from ._models import (
    GLM,
    Coefficients,
    CustomModel,
    Dose,
    FullTreatmentModel,
    GaussianProcess,
    LinearModel,
    Model,
    ModelAverage,
    Noise,
    NonlinearModel,
    ODEModel,
    SplineModel,
    State,
)
from ._priors import (
    Beta,
    Draws,
    Exponential,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    LogUniform,
    MultivariateNormal,
    Normal,
    Prior,
    Uniform,
)
from ._problem import Problem
from ._region import Mixture
from ._schema import problem_schema
from ._search import Progress, SizeAdvice, find_design, size_advice

__all__ = [
    "GLM",
    "AccuracyWarning",
    "Beta",
    "Coefficients",
    "CustomModel",
    "DesignWarning",
    "Dose",
    "Draws",
    "Exponential",
    "FullTreatmentModel",
    "Gamma",
    "GaussianProcess",
    "HalfNormal",
    "InverseGamma",
    "Levels",
    "LinearModel",
    "LogNormal",
    "LogUniform",
    "Loss",
    "Mixture",
    "Model",
    "ModelAverage",
    "MultivariateNormal",
    "Noise",
    "NonlinearModel",
    "Normal",
    "ODEModel",
    "Prior",
    "Problem",
    "ProblemError",
    "Progress",
    "Range",
    "SizeAdvice",
    "SplineModel",
    "State",
    "Uniform",
    "find_design",
    "load_problem",
    "problem_schema",
    "size_advice",
]
