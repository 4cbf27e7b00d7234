"""Selects the rows of a table that meet a condition, such as `EVID == 0`."""

import ast
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from altdesign._errors import ProblemError, did_you_mean, under
from altdesign._io.tables.cells import (
    UNBOUNDED,
    Cells,
    Wanted,
    as_text,
    as_truth,
    is_missing,
    label_key,
    quoted_list,
)
from altdesign._io.tables.headers import match_headers
from altdesign._io.tables.numbers import read_numbers
from altdesign._io.tables.vocabulary import role_of

from .expressions import Label, Tape, Value, compile_condition, parse, run_in_pieces
from .spec import Floats, shown

# Text that the condition does not mention has this in the place of a level's index.
_OTHER_TEXT = -1


def select_rows(cells: Cells, where: str, wanted: Wanted) -> Cells:
    """A missing value meets no comparison but `!=`, except that NONMEM's columns have 0 for it."""
    with under("where"):
        positions = _locate(cells, wanted.tested)
        texts = _compared_texts(where)
        tape = Tape(len(positions))
        names: dict[str, Value | Label] = {}
        inputs = []
        for (name, position), value in zip(positions.items(), tape.inputs, strict=True):
            names[name] = Label(name, value, texts[name]) if name in texts else value
            inputs.append(
                _as_indices(cells, position, texts[name]) if name in texts else _as_numbers(cells, position)
            )
        plan = tape.finish([compile_condition(where, tape, names)])
        if not inputs:
            raise ProblemError(f"{shown(where)} names no column. Put quotes only around text values.")
        table = np.column_stack(inputs)
        (is_met,) = run_in_pieces(plan, table) != 0
        if not is_met.any():
            raise ProblemError(f"no row of {cells.origin} meets {shown(where)}. Change the condition.")
    gaps = np.flatnonzero(np.isnan(table).any(axis=1))
    (as_zero,) = run_in_pieces(plan, np.nan_to_num(table[gaps])) != 0
    if len(doubtful := gaps[as_zero != is_met[gaps]]):
        text = (
            f": in {cells.named_rows(doubtful.tolist())} a value that {shown(where)} tests is missing. "
            "It was not taken as 0, and meets no comparison but !=. Fill it in."
        )
        cells.cautions.append(wanted.caution("doubtful_reading", text))
    return cells.take(np.flatnonzero(is_met).tolist())


def _locate(cells: Cells, names: Sequence[str]) -> dict[str, int]:
    found = match_headers(cells.headers, names)
    for name in names:
        if name not in found:
            raise ProblemError(
                f"{cells.origin} has no column {name!r}. {did_you_mean(name, filter(None, cells.headers))} "
                f"Text goes in quotes, as in \"status == 'done'\", and a header with spaces in `backticks`."
            )
        if len(found[name]) > 1:
            raise ProblemError(f"{cells.origin} has two columns headed {name!r}. Rename or remove one.")
    return {name: found[name][0] for name in names}


def _compared_texts(where: str) -> dict[str, tuple[str, ...]]:
    """For each name that is compared with text, those texts."""
    texts: dict[str, dict[str, None]] = {}
    for node in ast.walk(parse(where)):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            parts = [part for side in sides for part in getattr(side, "elts", [side])]
            found = [p.value for p in parts if isinstance(p, ast.Constant) and isinstance(p.value, str)]
            for name in {side.id for side in sides if found and isinstance(side, ast.Name)}:
                texts.setdefault(name, {}).update(dict.fromkeys(found))
    return {name: tuple(found) for name, found in texts.items()}


def _as_indices(cells: Cells, position: int, texts: tuple[str, ...]) -> Floats:
    """Which of the texts each cell is, with case and spacing forgiven as in a level."""
    column = [as_text(cell).strip() for cell in cells.kept[position]]
    keys = {cell: label_key(cell) for cell in column}
    spellings: dict[str, list[str]] = {}
    for cell, key in keys.items():
        spellings.setdefault(key, []).append(cell)
    indices: dict[str, int] = {}
    for index, text in enumerate(texts):
        if label_key(text) not in spellings:
            raise ProblemError(
                f"no cell of column {cells.headers[position]!r} is {shown(text)}. "
                f"It holds {quoted_list(keys)}."
            )
        indices |= dict.fromkeys(spellings[label_key(text)], index)
    indices |= {text: index for index, text in enumerate(texts)}
    return np.array([indices.get(cell, _OTHER_TEXT) for cell in column], dtype=np.float64)


def _as_numbers(cells: Cells, position: int) -> NDArray[np.float64]:
    header = cells.headers[position]
    column = [as_text(cell) for cell in cells.kept[position]]
    truths = {cell: as_truth(cell) for cell in set(column) if not is_missing(cell)}
    present = [index for index, cell in enumerate(column) if cell in truths]
    values = np.full(
        len(column), 0 if role_of(header) == "event" and header.upper() != "DV" else np.nan, float
    )
    if None not in truths.values():
        values[present] = [truths[column[index]] for index in present]
    else:
        alone = Cells(cells.origin, cells.headers, {0: column}, {header: 0}, cells.rows, cells.separator)
        values[present] = read_numbers(alone.take(present), {header: UNBOUNDED})[header]
    return values
