"""The values that a response can take. They decide which models can be averaged, or be paired."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Support:
    kind: Literal["counts", "positive numbers", "any real number"]
    #: The most that a count can be.
    largest: float = math.inf

    @property
    def is_count(self) -> bool:
        return self.kind == "counts"

    def __str__(self) -> str:
        if not self.is_count:
            return self.kind
        return (
            "counts without an upper limit"
            if self.largest == math.inf
            else f"counts from 0 to {self.largest}"
        )

    @property
    def requirement(self) -> str:
        """What each response must be, for a message about one that is not."""
        return f"whole counts from 0 to {self.largest:g}" if self.is_count else self.kind

    def includes(self, other: Support) -> bool:
        """Whether every value of `other` is one of these. A count can be 0, so it is not positive."""
        return self == REAL or (self.kind == other.kind and other.largest <= self.largest)

    def excludes(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which of these finite values a response cannot take."""
        if self.is_count:
            return np.asarray((values < 0) | (values > self.largest) | (values != np.round(values)))
        return values <= 0 if self == POSITIVE else np.zeros(values.shape, dtype=np.bool_)

    @staticmethod
    def covering(supports: Sequence[Support]) -> Support:
        """The narrowest support that includes them all."""
        widest = max(supports, key=lambda support: support.largest)
        return widest if all(map(widest.includes, supports)) else REAL


COUNTS = Support("counts")
POSITIVE = Support("positive numbers")
REAL = Support("any real number")
