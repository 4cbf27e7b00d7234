"""What a design is scored by. A new loss is a file here and a line of `registry.py`."""

from .loss import Loss, LossName
from .registry import LOSSES, losses_with_option

__all__ = ["LOSSES", "Loss", "LossName", "losses_with_option"]
