"""E: the largest eigenvalue of the inverse information, for the quantities of interest."""

from .definition import SCALING_OPTIONS, LossDefinition
from .trace_variance import TRACE_VARIANCE

E = LossDefinition(name="E", options=SCALING_OPTIONS, is_criterion=True, with_prior=TRACE_VARIANCE)
