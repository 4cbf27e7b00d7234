"""The tables that describe a design and its loss, as rows of text."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from altdesign._problem import Problem
from altdesign._problem.factor_columns import Columns
from altdesign._problem.run_counts import replicates_header

from .formatting import as_cell


def distinct_runs(design: Columns) -> Counter[tuple[Any, ...]]:
    """Each distinct row with its number of replicates, in order of first appearance."""
    return Counter(_runs(design))


def _runs(design: Columns) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in design.values()), strict=True)


def run_rows(design: Columns, most: int | None = None, *, in_order: bool = False) -> list[list[str]]:
    """A header, then the distinct runs with their replicates. Past `most` rows, the middle is left out.

    With `in_order`, only runs that follow one another share a row.
    """
    # Runs that print alike share a row, or the column would not be read back as a count.
    printed = [tuple(map(as_cell, run)) for run in _runs(design)]
    in_turn = ((run, len(list(copies))) for run, copies in groupby(printed))
    rows = [[*run, str(count)] for run, count in (in_turn if in_order else Counter(printed).items())]
    if most is not None and len(rows) > most:
        rows = [*rows[: most // 2], ["..."] * len(rows[0]), *rows[-(most // 2) :]]
    return [[*design, replicates_header(list(design))], *rows]


def error_rows(problem: Problem, diagnostics: Mapping[str, float | str]) -> list[list[str]]:
    """Each target's expected error, in its own units; no rows where the loss does not give them."""
    rows = [
        [key.removeprefix("error."), f"{math.sqrt(square):.3g}"]
        for key, square in diagnostics.items()
        if key.startswith("error.") and not isinstance(square, str) and square >= 0
    ]
    measure = problem.loss._definition.error_measure
    if problem.loss.relative:
        measure += ", not relative"
    kind = "median" if "median_errors" in diagnostics else "expected"
    header = ["parameter", f"{kind} error ({measure})"]
    relative = [diagnostics.get(f"relative_error.{name}") for name, _ in rows]
    if any(relative):
        header.append("relative error")
        rows = [
            [*row, f"{100 * share:.3g}%" if isinstance(share, float) else ""]
            for row, share in zip(rows, relative, strict=True)
        ]
    return [header, *rows] if rows else []
