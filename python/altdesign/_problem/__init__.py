"""A problem and its parts, as immutable values, and the plan that they become for the Rust engine."""

from .problem import Problem, lower

__all__ = ["Problem", "lower"]
