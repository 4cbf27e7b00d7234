"""D: the log determinant of the inverse information, for the parameters of interest."""

from .definition import LossDefinition

D = LossDefinition(name="D", is_criterion=True, log_unit=1)
