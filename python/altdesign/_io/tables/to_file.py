"""Writes tables so that a spreadsheet keeps their text as text."""

import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from altdesign._io.writing import PathLike, cannot_write, check_writable, write_atomically

from .cells import defuse

_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^\s|\s$')
# A path with one of these suffixes would get CSV that its name belies.
_UNWRITTEN_FORMATS = {".xls", ".xlsm", ".ods", ".json", ".parquet", ".toml", ".html", ".gz", ".zip"}


def check_table_path(path: PathLike) -> None:
    """Refuses a path that `write_table` would fail on, and changes nothing."""
    if Path(path).suffix.lower() in _UNWRITTEN_FORMATS:
        raise cannot_write(path, "tables are written as .csv, .tsv or .xlsx")
    check_writable(path)


def write_table(columns: Mapping[str, Iterable[Any]], path: PathLike) -> None:
    """Writes xlsx, TSV or CSV, by the path's suffix. None and NaN are empty cells."""
    check_table_path(path)
    rows = [list(columns), *zip(*(map(_native, column) for column in columns.values()), strict=True)]
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        write_atomically(path, _workbook(rows, path))
        return
    separator = "\t" if suffix == ".tsv" else ","
    text = "".join(separator.join(map(_field, row)) + "\n" for row in rows)
    # Excel takes a file for UTF-8 only if it has the mark.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _native(cell: Any) -> Any:
    """The cell as a plain Python value, with None for NaN."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if cell != cell else cell


def _field(cell: object) -> str:
    """The cell as a field of a text file."""
    if not isinstance(cell, str):
        return "" if cell is None else repr(cell)
    text = defuse(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _workbook(rows: list[Any], path: PathLike) -> bytes:
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils.exceptions import IllegalCharacterError

    workbook = openpyxl.Workbook()
    sheet = workbook.worksheets[0]
    sheet.title = "Runs"
    sheet.freeze_panes = "A2"
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            try:
                cell = sheet.cell(row, column, repr(value) if isinstance(value, float) else value)
            except IllegalCharacterError:
                raise cannot_write(
                    path, f"xlsx cannot hold the control character in {value!r}, but CSV can"
                ) from None
            # Left alone, openpyxl makes a formula of "=1+1" and drops a number's last digit.
            if isinstance(value, str | float):
                cell.data_type = "s" if isinstance(value, str) else "n"
            if row == 1:
                cell.font = Font(bold=True)
                widest = max(len(str(values[column - 1])) for values in rows)
                sheet.column_dimensions[cell.column_letter].width = min(max(widest + 3, 10), 50)
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()
