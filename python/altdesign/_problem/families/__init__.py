"""The response families of a `GLM`. A new family is a file here and a line of `registry.py`."""

from .registry import FAMILIES, FamilyName, LinkName
from .support import REAL, Support

__all__ = ["FAMILIES", "REAL", "FamilyName", "LinkName", "Support"]
