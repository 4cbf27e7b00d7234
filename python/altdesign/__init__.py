"""Optimal design of experiments when the data may come from another model than the one you fit."""

from ._compare import Comparison, compare
from ._core import __version__
from ._decompose import Decomposition, decompose_loss
from ._errors import AccuracyWarning, DesignWarning, ProblemError
from ._estimate import Estimate, Estimates
from ._evaluate import expected_loss, expected_losses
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
from ._plots import plot_design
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
from ._report import write_report
from ._result import Result, load_result
from ._schema import problem_schema
from ._search import Progress, SizeAdvice, find_design, size_advice

__all__ = [
    "GLM",
    "AccuracyWarning",
    "Beta",
    "Coefficients",
    "Comparison",
    "CustomModel",
    "Decomposition",
    "DesignWarning",
    "Dose",
    "Draws",
    "Estimate",
    "Estimates",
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
    "Result",
    "SizeAdvice",
    "SplineModel",
    "State",
    "Uniform",
    "__version__",
    "compare",
    "decompose_loss",
    "expected_loss",
    "expected_losses",
    "find_design",
    "load_problem",
    "load_result",
    "plot_design",
    "problem_schema",
    "size_advice",
    "write_report",
]
