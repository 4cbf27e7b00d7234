"""Joins a region, two models and a loss into the plan that crosses to Rust."""

from .lowered import Lowered, assemble

__all__ = ["Lowered", "assemble"]
