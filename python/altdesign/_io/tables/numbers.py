"""Reads numbers as people write them: decimal commas, grouped thousands, typographic signs."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cells import Cells, as_text

_OTHER_MARK = {".": ",", ",": "."}
# 1,234 and 1.234 are each a thousand times larger in some countries than in others.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMA = re.compile(r",(?!\d{3}\b)\d")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\xa0\u202f\u2009\uff0d\uff0e\uff0c", "--   -.,")


def read_numbers(cells: Cells, spans: Mapping[str, tuple[float, float]]) -> dict[str, NDArray[np.float64]]:
    """The columns that `spans` names, as finite numbers. A span is the range that a factor can take."""
    commas = _has_only_decimal_commas([cells.columns[name] for name in spans])
    plain = {
        name: _plain(
            [cell.replace(",", ".") for cell in cells.columns[name]] if commas else cells.columns[name]
        )
        for name in spans
    }
    complete = {name: values for name, values in plain.items() if values is not None}
    # Semicolons suggest a country where a point may group thousands.
    if len(complete) == len(spans) and (commas or cells.separator != ";"):
        return complete

    columns = {name: _hashable(cells.columns[name]) for name in spans}
    values: dict[Any, float] = {}
    marks: set[str] = set()
    for name, column in columns.items():
        for cell in dict.fromkeys(column):
            values[cell], mark = _read(cell)
            marks.add(mark)
            if mark != "?" and not math.isfinite(values[cell]):
                cells.refuse(name, column.index(cell), _fault(cell))
    evident = marks & {".", ","}
    for name, column in columns.items():
        doubtful = (
            [cell for cell in dict.fromkeys(column) if math.isnan(values[cell])] if "?" in marks else []
        )
        settled = _settle(cells, name, doubtful, evident, spans[name]) if doubtful else {}
        complete[name] = np.array([settled.get(cell) or values[cell] for cell in column], dtype=np.float64)
    return complete


def _has_only_decimal_commas(columns: list[Any]) -> bool:
    """Tells quickly that a large table need not be read cell by cell."""
    try:
        text = "\n".join("\n".join(column) for column in columns)
    except TypeError:
        return False
    return "." not in text and _DECIMAL_COMMA.search(text) is not None


def _plain(column: Any) -> NDArray[np.float64] | None:
    if isinstance(column, np.ndarray) and column.dtype.kind in "cmM":
        return None
    try:
        values = np.array(column, dtype=np.float64)
    except (ValueError, TypeError, OverflowError):
        return None
    return values if values.ndim == 1 and np.isfinite(values).all() else None


def _hashable(column: Any) -> list[Any]:
    return [cell if cell is None or isinstance(cell, str | int | float) else _scalar(cell) for cell in column]


def _scalar(cell: object) -> float | str:
    return float(cell) if isinstance(cell, np.floating | np.integer) else str(cell)


def _tidy(text: str) -> str:
    return (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip().removeprefix("'")


def _read(cell: str | float | None) -> tuple[float, str]:
    """A cell's value or NaN, and the decimal mark that it proves: "" for none, "?" if it is ambiguous."""
    if not isinstance(cell, str):
        return (math.nan if cell is None or abs(cell) > 1e308 else float(cell)), ""
    text = _tidy(cell)
    if _AMBIGUOUS.fullmatch(text):
        return math.nan, "?"
    for mark in ",." if "," in text else ".,":
        if not math.isnan(value := _read_with(text, mark)):
            return value, mark if "." in text or "," in text else ""
    return math.nan, ""


def _read_with(text: str, mark: str) -> float:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    elif _OTHER_MARK[mark] in text:
        return math.nan
    try:
        return float(text.replace(mark, "."))
    except ValueError:
        return math.nan


def _settle(
    cells: Cells, name: str, doubtful: list[str], evident: set[str], span: tuple[float, float]
) -> dict[str, float]:
    """Reads cells like 1,234 as the rest of the table is written, or else as the factor's range allows."""
    readings = {mark: {cell: _read_with(_tidy(cell), mark) for cell in doubtful} for mark in ".,"}
    possible = {
        mark for mark, read in readings.items() if all(span[0] <= v <= span[1] for v in read.values())
    }
    points_only = not any("," in cell for cell in doubtful)
    if len(evident) == 1:
        return readings[next(iter(evident))]
    if points_only and not evident and (cells.separator != ";" or possible != {","}):
        return readings["."]
    if len(possible) == 1:
        return readings[possible.pop()]
    cell = doubtful[0]
    small, large = sorted(reading[cell] for reading in readings.values())
    cells.refuse(
        name,
        list(cells.columns[name]).index(cell),
        f"{cell!r} could mean {small:g} or {large:g}. Write thousands without a separator, "
        f"and decimals with one more digit ({cell.strip()}0).",
    )


def _fault(cell: object) -> str:
    text = as_text(cell).strip()
    if text.lower() in ("", "nan"):
        return "the value is missing (empty or NaN). Fill it in, or remove the run."
    if text.startswith("="):
        return f"the formula {text[:40]!r} has no saved value. Open the file in a spreadsheet and save it."
    return f"{text[:40]!r} is not a finite number. Give a plain number, without units or notes."
