"""The groups of a design that have the same runs, so that tables and plots can show those runs once."""

from __future__ import annotations

from collections.abc import Collection
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from altdesign._problem.factor_columns import Columns

from .formatting import as_cell


class Schedule(NamedTuple):
    #: The numbers of the groups that follow it, in increasing order.
    groups: list[int]
    #: The design's rows for the first of them.
    rows: list[int]


def each_group(design: Columns, grouping: str) -> list[Schedule]:
    """A schedule for each group, whether or not they differ."""
    rows: dict[int, list[int]] = {}
    for row, number in enumerate(np.asarray(design[grouping]).tolist()):
        rows.setdefault(number, []).append(row)
    return [Schedule([number], rows[number]) for number in sorted(rows)]


def distinct_schedules(design: Columns, grouping: str, ignoring: Collection[str] = ()) -> list[Schedule]:
    """Groups share a schedule if their runs print alike, in any order, in all the other columns."""
    columns = [design[name].tolist() for name in design if name != grouping and name not in ignoring]
    runs = [tuple(map(as_cell, run)) for run in zip(*columns, strict=True)]
    schedules: dict[Any, Schedule] = {}
    for group in each_group(design, grouping):
        key = tuple(sorted(runs[row] for row in group.rows))
        schedules.setdefault(key, Schedule([], group.rows)).groups.extend(group.groups)
    return list(schedules.values())


def as_ranges(numbers: list[int], most: int | None = None) -> str:
    """As in "1-20, 23". It is cut short after `most` ranges."""
    ranges = []
    for _, stretch in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in stretch)
        ranges.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ", ".join(ranges if most is None or len(ranges) <= most else [*ranges[:most], "..."])
