"""The posterior variance, summed over the quantities of interest."""

from .definition import SCALING_OPTIONS, LossDefinition

TRACE_VARIANCE = LossDefinition(name="trace_variance", options=SCALING_OPTIONS)
