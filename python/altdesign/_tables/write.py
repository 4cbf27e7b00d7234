"""Writes files whole or not at all, and tables so that a spreadsheet keeps their text as text."""

import io
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ProblemError
from .cells import defuse

_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^\s|\s$')
_UNWRITTEN_FORMATS = {".xls", ".xlsm", ".ods", ".json", ".parquet", ".toml", ".html", ".gz", ".zip"}

PathLike = str | os.PathLike[str]


def _refusal(path: PathLike, reason: object) -> ProblemError:
    return ProblemError(f"Cannot write {os.fspath(path)}: {reason}. Choose another path.")


def _is_stream(path: Path) -> bool:
    """A pipe or a terminal is written to, never replaced."""
    return path.is_fifo() or path.is_char_device()


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")


def check_writable(path: PathLike) -> None:
    """Refuses a path that `write_atomically` would fail on, and changes nothing."""
    try:
        target = Path(path).expanduser()
        if _is_stream(target):
            return
        target = target.resolve()
        if target.is_dir():
            raise _refusal(path, "it is a folder")
        if not target.parent.is_dir():
            raise _refusal(path, f"the folder {target.parent} does not exist")
        if target.exists():
            target.open("ab").close()
        draft = _draft_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except (OSError, ValueError) as error:
        raise _refusal(path, getattr(error, "strerror", error)) from None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replaces a file in one step, so that a failure leaves the earlier one as it was."""
    check_writable(path)
    data = content.encode() if isinstance(content, str) else content
    target = Path(path).expanduser()
    try:
        if _is_stream(target):
            target.write_bytes(data)
            return
        target = target.resolve()
        draft = _draft_beside(target)
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _refusal(path, error.strerror) from None


def check_table_path(path: PathLike) -> None:
    if Path(path).suffix.lower() in _UNWRITTEN_FORMATS:
        raise _refusal(path, "tables are written as .csv, .tsv or .xlsx")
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
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if cell != cell else cell


def _field(cell: object) -> str:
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
    sheet.title, sheet.freeze_panes = "Runs", "A2"
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            try:
                cell = sheet.cell(row, column, repr(value) if isinstance(value, float) else value)
            except IllegalCharacterError:
                raise _refusal(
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
