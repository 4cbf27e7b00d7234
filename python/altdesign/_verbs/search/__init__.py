"""Finding designs. The engine plans and runs each round of a search; this package drives the rounds."""

from .find import find_design, find_unframed, find_unscored
from .progress import Progress

__all__ = ["Progress", "find_design", "find_unframed", "find_unscored"]
