"""What the design region offers to the models, as they are made into the plan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from altdesign import _limits

from .expressions import Label, Tape, Value
from .factors import Factors, Levels, is_fixed, labels_of

# Points at which models are checked while a problem is read. Odd, to include the middle of a range.
TRIAL_POINTS = 257
# The relative difference that == forgives in an expression.
_SAME_LEVEL = 1e-10


def factor_names(factors: Factors, tape: Tape) -> dict[str, Value | Label]:
    """The factors, as the first inputs of `tape`."""
    return {
        name: Label(name, value, labels) if (labels := labels_of(factor)) else value
        for (name, factor), value in zip(factors.items(), tape.inputs, strict=False)
    }


def trial_points(factors: Factors) -> NDArray[np.float64]:
    """A fixed Latin hypercube that holds every level and both ends of every range, as rows x factors."""
    level_counts = [len(factor.levels) for factor in factors.values() if isinstance(factor, Levels)]
    count = max(TRIAL_POINTS, 2 * max(level_counts, default=0))
    rng = np.random.default_rng(0)
    return np.column_stack(
        [factor.spread(rng.permutation(np.linspace(0, 1, count))) for factor in factors.values()]
    )


def natural_columns(factors: Factors, design: NDArray[np.float64]) -> dict[str, NDArray[Any]]:
    """The columns of a design as users' functions see them: numbers, or labels."""
    return {
        name: np.array(labels)[column.astype(int)] if (labels := labels_of(factor)) else np.array(column)
        for (name, factor), column in zip(factors.items(), design.T, strict=False)
    }


@dataclass
class Scope:
    """What a model may need to know of the region, and the place where it leaves its Python callbacks."""

    # With the numbers of the runs' groups, which are read like factors.
    factors: Factors
    # The factors that are parts of a whole, and that vary.
    mixture: tuple[str, ...]
    # Existing runs included.
    runs: int
    # Those of existing runs included; 0 where designs have no block column.
    blocks: int
    # Trial points that meet the constraints, as rows x factors.
    points: NDArray[np.float64]
    # Encoded, if there are any.
    existing: NDArray[np.float64] | None
    # The groupings, and the factors that others are computed from.
    groups: tuple[str, ...] = ()
    feeders: frozenset[str] = frozenset()
    # The problem's `interest`, in which a known variance turns into a best guess.
    interest: tuple[str, ...] = ()
    callbacks: list[Callable[..., NDArray[np.float64]]] = field(default_factory=list)

    @property
    def varied(self) -> Factors:
        """The factors that a keyword stands for: not a mixture's fixed parts, feeders or groups."""
        left_out = {*self.groups, *self.feeders}
        return {name: own for name, own in self.factors.items() if not is_fixed(own) and name not in left_out}

    def tape(self) -> Tape:
        """A tape whose inputs are the columns of a design."""
        return Tape(len(self.factors) + bool(self.blocks))

    def without_blocks(self, points: NDArray[np.float64]) -> list[Any]:
        """The inputs of such a tape at `points`, in a block that has no effect."""
        return [*points.T, -1.0] if self.blocks else list(points.T)

    def settings_of(self, name: str, levels: Levels) -> list[float]:
        """The codes of a factor's levels, and then any other values that existing runs have."""
        settings = list(levels.codes)
        if self.existing is not None:
            for value in np.unique(self.existing[:, list(self.factors).index(name)]).tolist():
                if not np.isclose(value, settings, rtol=_SAME_LEVEL, atol=0).any():
                    settings.append(value)
                if len(settings) > _limits.PARAMETERS + 1:
                    break
        return settings

    def block_contrasts(self, tape: Tape) -> list[Value]:
        """Columns that sum to zero over the blocks."""
        if self.blocks < 2:
            return []
        block = tape.inputs[len(self.factors)]
        last = block.equals(self.blocks - 1)
        return [block.equals(index) - last for index in range(self.blocks - 1)]

    def register(self, callback: Callable[..., NDArray[np.float64]]) -> int:
        """Keeps a function for the engine to call, and returns the number by which the plan names it."""
        self.callbacks.append(callback)
        return len(self.callbacks) - 1
