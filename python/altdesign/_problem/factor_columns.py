"""Turns any table into the factors' columns, and those into the numbers that the engine takes."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from altdesign._errors import ProblemError, did_you_mean
from altdesign._io.tables.cells import Cells, Wanted, as_text, defuse, loosely, quoted_list
from altdesign._io.tables.from_file import read_cells
from altdesign._io.tables.from_memory import take_cells
from altdesign._io.tables.numbers import Span, read_numbers

from .factors import Factors, labels_of
from .retired_levels import naming_labels

#: A float array for each numeric factor and a list of labels for each text factor.
Columns = dict[str, Any]


def read_table(source: object, factors: Factors, *, what: str, extra: Sequence[str] = ()) -> Columns:
    """The factors' columns, in order, then those of `extra` that the table has, as lists of text.

    `what` names the table in messages. In a NumPy array of numbers a text level is given by its index.
    """
    names = list(factors)
    extra = [name for name in extra if name not in factors]
    labels = [label for factor in factors.values() for label in labels_of(factor)]
    if isinstance(source, str | os.PathLike):
        cells = read_cells(Path(source), Wanted(f"{what} ({Path(source)})", names, labels, extra))
    else:
        cells = take_cells(source, Wanted(what, names, labels, extra))
    if len(cells.columns[names[0]]) == 0:
        raise ProblemError(f"{cells.origin} has no runs. Give it at least one row.")

    indexed = isinstance(source, np.ndarray) and source.dtype.kind in "fiu"
    read_levels = _read_indices if indexed else _read_labels
    spans = {name: Span(factor.low, factor.high) for name, factor in factors.items() if not labels_of(factor)}
    numeric = read_numbers(cells, spans)
    columns: Columns = {}
    for name, factor in factors.items():
        columns[name] = numeric[name] if name in numeric else read_levels(cells, name, labels_of(factor))
    for name in extra:
        if name in cells.columns:
            columns[name] = [as_text(cell).strip() for cell in cells.columns[name]]
    return columns


def _read_indices(cells: Cells, name: str, levels: tuple[str, ...]) -> list[str]:
    column = cells.columns[name]
    for row in np.flatnonzero(~np.isin(column, range(len(levels))))[:1]:
        codes = f"In an array of numbers the levels {quoted_list(levels)} are 0 to {len(levels) - 1}."
        cells.refuse(name, int(row), f"{column[row]} is not a level. {codes}")
    return [levels[int(index)] for index in column]


def _read_labels(cells: Cells, name: str, levels: tuple[str, ...]) -> list[str]:
    """The level that each cell names: exactly, or else apart from case and spacing if only one fits."""
    known = {level: level for level in levels}
    if cells.separator:
        known |= {defuse(level): level for level in levels}
    texts = [cell if type(cell) is str else as_text(cell) for cell in cells.columns[name]]
    for text in dict.fromkeys(texts):
        if text in known:
            continue
        close = [level for level in levels if level == text.strip()]
        close = close or [level for level in levels if loosely(level) == loosely(text)]
        if len(close) != 1:
            with naming_labels(name, texts):
                cells.refuse(name, texts.index(text), _unknown_label(text, levels))
        known[text] = close[0]
    return [known[text] for text in texts]


def _unknown_label(text: str, levels: tuple[str, ...]) -> str:
    if text.strip():
        return f"{text[:40]!r} is not a level of this factor. {did_you_mean(text, levels)}"
    lost = {"None", "NA", "N/A", "null", "nan"}.intersection(levels)
    hint = f" pandas reads {min(lost)!r} as missing: pass the path, or keep_default_na=False." if lost else ""
    return f"the value is missing. Give one of the levels {quoted_list(levels)}.{hint}"


def encode(columns: Mapping[str, Any], factors: Factors) -> NDArray[np.float64]:
    """Rows x factors, with each text level as its index."""
    encoded = np.empty((len(columns[next(iter(factors))]), len(factors)))
    for position, (name, factor) in enumerate(factors.items()):
        indices = {level: index for index, level in enumerate(labels_of(factor))}
        encoded[:, position] = [indices[label] for label in columns[name]] if indices else columns[name]
    return encoded


def decode(array: NDArray[np.float64], factors: Factors) -> Columns:
    """The inverse of `encode`. Columns after the factors' are left out."""
    columns: Columns = {}
    for values, (name, factor) in zip(array.T, factors.items(), strict=False):
        levels = labels_of(factor)
        # Adding zero turns -0.0 into 0.0.
        columns[name] = [levels[int(index)] for index in values] if levels else values + 0.0
    return columns
