"""E: the largest eigenvalue of the inverse information, for the quantities of interest."""

from .definition import SCALING_OPTIONS, LossDefinition

E = LossDefinition(name="E", options=SCALING_OPTIONS, is_criterion=True)
