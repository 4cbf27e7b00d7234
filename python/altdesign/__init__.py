"""Optimal design of experiments when the data may come from another model than the one you fit."""

from ._errors import AccuracyWarning, DesignWarning, ProblemError
from ._factors import Levels, Range

__all__ = [
    "AccuracyWarning",
    "DesignWarning",
    "Levels",
    "ProblemError",
    "Range",
]
