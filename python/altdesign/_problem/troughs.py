"""Samples that are taken just before a dose.

A run at a dose's time sees the dose. Users mark a trough by that time and `pre_dose`, and the engine gets a
time that is earlier by less than anyone could measure.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from altdesign._errors import Caution
from altdesign._io.tables.cells import unused_header

from .expressions import run
from .factor_columns import read_marks
from .factors import Factors
from .spec import Floats

# These are shares of the dose's time, or of the time's range for a dose at 0: by how much the engine's time
# is earlier, and how far a marked time may be off through printing.
_MOMENT = 1e-12
_PRINT_ROUNDING = 1e-6
# A search's run is a trough if it is before a dose by less than these shares of the time's range, and of
# the time since the dose before.
_NEAR_IN_RANGE = 1e-3
_NEAR_IN_INTERVAL = 1e-2
# The engine gives a computed dose earlier by this share, so that a run at 0.3 sees one at 3 * 0.1.
_COMPUTED_INSET = 16 * float(np.finfo(float).eps)
# Enough to keep a computed time, without the noise of its last digits.
_DIGITS = 14


def pre_dose_header(factors: Factors) -> str:
    return unused_header("pre_dose", factors)


class _Neighbours(NamedTuple):
    """For each run, the times of the doses around it. They are infinite where there is none."""

    before: Floats
    after: Floats


class Troughs:
    """The doses of all the models whose times do not depend on a parameter."""

    def __init__(self, factors: Factors, means: Sequence[Mapping[str, Any]]) -> None:
        """`means` are the plans of differential equations."""
        self.header = pre_dose_header(factors)
        self.column: int = means[0]["time_column"]
        factor = list(factors.values())[self.column]
        self._width = factor.high - factor.low or 1.0
        self._factors = len(factors)
        times = [
            dose["time"] for mean in means if mean["time_column"] == self.column for dose in mean["doses"]
        ]
        self._fixed = sorted({time["fixed"] for time in times if "fixed" in time})
        self._computed = [
            time["computed"]
            for time in times
            if "computed" in time
            and all(node.op != "input" or node.first < len(factors) for node in time["computed"]["nodes"])
        ]

    def read(self, runs: Floats, marks: Sequence[str], what: str) -> tuple[Floats, list[Caution]]:
        """The `runs` for the engine, given the column of `marks`. `what` names their table."""
        is_marked = read_marks(marks, what, self.header)
        times = runs[:, self.column]
        slack = _PRINT_ROUNDING * self._size(times)
        doses = self._neighbours(runs, times - slack)
        is_at_dose = is_marked & (doses.after <= times + slack)
        is_late = is_marked & (times - doses.before < doses.after - times)
        cautions = [
            Caution(
                "doubtful_reading",
                self.header,
                f"{what}: run {row + 1} is marked as {self.header}, but its time of {times[row]:g} is after "
                f"the dose at {doses.before[row]:g}, and it counts so. Give a trough its dose's time.",
            )
            for row in np.flatnonzero(is_late)[:1]
        ]
        return self._just_before(runs, is_at_dose, doses.after), cautions

    def shown(self, runs: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The inverse of `read`: the runs with each trough at its dose's time, and which those are."""
        times = runs[:, self.column]
        doses = self._neighbours(runs, times).after
        is_trough = np.isfinite(doses) & (doses - times <= 2 * _MOMENT * self._size(doses))
        runs = runs.copy()
        runs[is_trough, self.column] = [float(f"{time:.{_DIGITS}g}") for time in doses[is_trough]]
        return runs, is_trough

    def settled(self, runs: Floats) -> Floats:
        """With the runs that a search has brought close before a dose made troughs."""
        times = runs[:, self.column]
        doses = self._neighbours(runs, times)
        interval = doses.after - np.maximum(doses.before, 0)
        near = np.minimum(
            _NEAR_IN_RANGE * self._width, _NEAR_IN_INTERVAL * np.where(interval > 0, interval, np.inf)
        )
        return self._just_before(runs, doses.after - times <= near, doses.after)

    def _just_before(self, runs: Floats, is_moved: NDArray[np.bool_], doses: Floats) -> Floats:
        runs = runs.copy()
        runs[is_moved, self.column] = doses[is_moved] - _MOMENT * self._size(doses[is_moved])
        return runs

    def _size(self, times: Floats) -> Floats:
        return np.where(np.abs(times) > 2 * _MOMENT * self._width, np.abs(times), self._width)

    def _neighbours(self, runs: Floats, times: Floats) -> _Neighbours:
        """Around each run's entry of `times`. A run at a dose's very time sees it, so that is before."""
        before = np.full(len(runs), -np.inf)
        after = np.full(len(runs), np.inf)
        for dose, inset in self._dose_times(runs):
            is_seen = dose * (1 - inset) <= times
            before = np.where(is_seen, np.maximum(before, dose), before)
            after = np.where(is_seen, after, np.fmin(after, dose))
        return _Neighbours(before, after)

    def _dose_times(self, runs: Floats) -> Iterator[tuple[float | Floats, float]]:
        """Each with the share of it by which the engine gives that dose earlier."""
        for time in self._fixed:
            yield time, 0
        for tape in self._computed:
            yield run(tape, list(runs[:, : self._factors].T))[0], _COMPUTED_INSET
