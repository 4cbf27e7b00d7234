"""Models of how responses arise. Any can be the designer, and any with a likelihood can be fitted."""

from .average import ModelAverage, to_model
from .base import Model
from .coefficients import Coefficients
from .custom import CustomModel
from .glm import GLM
from .linear import FullTreatmentModel, LinearModel, SplineModel
from .member import Member
from .noise import GaussianProcess, Noise
from .nonlinear import NonlinearModel
from .ode import Dose, ODEModel, State

__all__ = [
    "GLM",
    "Coefficients",
    "CustomModel",
    "Dose",
    "FullTreatmentModel",
    "GaussianProcess",
    "LinearModel",
    "Member",
    "Model",
    "ModelAverage",
    "Noise",
    "NonlinearModel",
    "ODEModel",
    "SplineModel",
    "State",
    "to_model",
]
