"""The entropy of the posterior of the parameters of interest."""

from .definition import LossDefinition

ENTROPY = LossDefinition(name="entropy", options=("delta",), log_unit=0.5)
