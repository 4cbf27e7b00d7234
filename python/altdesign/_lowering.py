"""The way from a problem to its engine."""

from ._plan import Lowered
from ._problem import Problem

__all__ = ["Lowered", "lower"]


def lower(problem: Problem) -> Lowered:
    """Computed once for each problem, and again after unpickling."""
    return problem._lowered
