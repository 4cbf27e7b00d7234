"""Finding designs. The engine plans and runs each round of a search; this package drives the rounds."""

from .find import find_design, find_unscored
from .progress import Progress
from .sizes import SizeAdvice, size_advice

__all__ = ["Progress", "SizeAdvice", "find_design", "find_unscored", "size_advice"]
