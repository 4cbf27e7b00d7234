"""Finds the table in a text file or a workbook, however it was saved."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from altdesign import _limits
from altdesign._errors import ProblemError
from altdesign._io.encodings import marked_encoding

from .cells import Cells, Wanted, as_text, locate, loosely, match_headers

# In order of preference: a table of one column may hold commas that separate nothing.
_SEPARATORS = "\t;|,"
# What Windows, and older systems, save text as when it is not Unicode.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "mac-roman", "cp850"),
)
# The first bytes of an xlsx workbook, and of an xls or encrypted one.
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MEGABYTE = 2**20
_SAVE_AS = "Save it as CSV or xlsx."

Row = Sequence[Any]


class _Header(NamedTuple):
    """A row that may be the table's header."""

    #: How many of the factors it names.
    matches: int
    #: Counted from 1.
    row_number: int
    cells: Row


def read_cells(path: Path, wanted: Wanted) -> Cells:
    """The wanted columns of a file, whose format is told from its content and not from its name."""
    origin = wanted.origin
    try:
        with path.expanduser().open("rb") as file:
            # In pieces, and only just past the limit, since a device or a pipe may never end.
            pieces = iter(lambda: file.read(_MEGABYTE), b"")
            data = b"".join(itertools.islice(pieces, _limits.TABLE_BYTES // _MEGABYTE + 1))
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(
            f"{origin} cannot be read: {reason}. Check the path.", code="unreadable_file"
        ) from None
    _check_size(len(data), origin)
    if data.startswith(_ZIP_SIGNATURE):
        return _read_workbook(data, wanted)
    if data.startswith(_OLE_SIGNATURE):
        raise ProblemError(
            f"{origin} is an old or password-protected Excel file. {_SAVE_AS}", code="unreadable_file"
        )
    try:
        return _read_text(_decode(data, [*wanted.names, *wanted.labels], origin), wanted)
    except csv.Error as error:
        raise ProblemError(
            f"{origin} is not a table ({error}). Look for a quote that is not closed.", code="unreadable_file"
        ) from None


def _check_size(size: int, origin: str) -> None:
    if size > _limits.TABLE_BYTES:
        raise ProblemError(
            f"{origin} is over the limit of {_limits.TABLE_BYTES // _MEGABYTE} MB. "
            "Keep only the runs needed.",
            code="too_large",
        )


def _decode(data: bytes, expected: Sequence[str], origin: str) -> str:
    """Text without a mark that is not UTF-8 takes the code page that spells the most `expected` words."""
    known = marked_encoding(data)
    if known is None and 0 in data[:200]:
        # In UTF-16, every other byte of plain text is zero.
        known = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    words = [word for word in expected if not word.isascii()][:100]
    head = data[: 2**16]

    def misspelt(code_page: str) -> int:
        text = head.decode(code_page, "replace").casefold() if words else ""
        return sum(word.casefold() not in text for word in words)

    for encoding in [known] if known else ["utf-8", *sorted(_CODE_PAGES, key=misspelt)]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise ProblemError(f"{origin} is neither text nor an xlsx workbook. {_SAVE_AS}", code="unreadable_file")


def _find_header(rows: Iterable[Row], names: Sequence[str]) -> _Header:
    """The first row that names the most factors."""
    best = _Header(matches=-1, row_number=0, cells=())
    for number, row in enumerate(itertools.islice(rows, _limits.TITLE_ROWS), 1):
        if _is_blank(row):
            continue
        matches = len(match_headers(row, names))
        if matches > best.matches:
            best = _Header(matches, number, row)
        if matches == len(names):
            break
    return best


def _is_blank(row: Row) -> bool:
    return not any(cell is not None and str(cell).strip() for cell in row)


def _read_text(text: str, wanted: Wanted) -> Cells:
    """The separator is the one that gives the best header. Spaces are tried only if no other will do."""
    names = wanted.names
    origin = wanted.origin

    def rows(source: str, separator: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(source, newline=""), delimiter=separator, skipinitialspace=True)

    # Shorter than the csv module's longest field, which a wrong separator could otherwise exceed.
    head = text[: csv.field_size_limit() - 1]
    headers = {separator: _find_header(rows(head, separator), names) for separator in _SEPARATORS}
    if all(header.matches < len(names) for header in headers.values()):
        spaced = _find_header(rows(head, " "), names)
        if spaced.matches == len(names):
            headers[" "] = spaced

    def merit(separator: str) -> tuple[int, int, int]:
        # Of two rows that name the factors the later is the header, and the earlier a title.
        header = headers[separator]
        return header.matches, header.row_number, len(header.cells)

    separator = max(headers, key=merit)
    header = headers[separator]
    if text.count('"') % 2:
        # A quote that never closes takes in all later rows, and this one too.
        last, row = deque(enumerate(rows(f"{text}\nend", separator), 1), maxlen=1)[0]
        if row != ["end"]:
            raise ProblemError(
                f"{origin}, row {last}: a quote is not closed. Close it or remove it.", code="unreadable_file"
            )
    if '"' in text:
        _check_line_breaks(rows(text, separator), header, separator, origin)
    if len(header.cells) == 1:
        # This is how pandas writes a missing value, which must not pass for an empty row.
        text = re.sub(r'(?m)^""(?=\r?$)', "NaN", text)
    return _collect(rows(text, separator), header, wanted, separator)


def _check_line_breaks(rows: Iterable[Row], header: _Header, separator: str, origin: str) -> None:
    """Two stray quotes, such as ditto marks, make one cell of the rows between them."""
    width = len(header.cells)
    for number, row in itertools.islice(enumerate(rows, 1), header.row_number, None):
        lines = [line for cell in row if "\n" in cell for line in cell.split("\n")[1:]]
        if any(line.count(separator) == width - 1 and re.search(r"\d", line) for line in lines):
            raise ProblemError(
                f"{origin}, row {number}: a quoted cell runs on into what looks like the next row. "
                "Remove the stray quotes, or the line break in the cell.",
                code="unreadable_file",
            )


def _sheet_rows(sheet: Any, data: bytes, has_formulas: bool) -> Iterator[Row]:
    """A formula without a saved value comes as its text, so that a row of them does not pass for empty."""
    if not has_formulas:
        yield from sheet.values
        return
    formulas = _load_workbook(data, values=False)[sheet.title]
    formulas.reset_dimensions()
    for cells, texts in zip(sheet.iter_rows(), formulas.values, strict=True):
        yield [
            text if cell.value is None and cell.data_type == "n" else cell.value
            for cell, text in zip(cells, texts, strict=True)
        ]


def _load_workbook(data: bytes, *, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which are not read.
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _read_workbook(data: bytes, wanted: Wanted) -> Cells:
    """Reads the visible sheet that names the most factors."""
    names = wanted.names
    origin = wanted.origin
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), origin)
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts)
        workbook = _load_workbook(data, values=True)
        sheets: list[Any] = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs record too small a size.
        headers = {sheet: _find_header(sheet.values, names) for sheet in sheets}
        complete = [sheet.title for sheet in sheets if headers[sheet].matches == len(names)]
        if len(complete) > 1:
            raise ProblemError(
                f"{origin}: sheets {complete[0]!r} and {complete[1]!r} both have the factors' columns. "
                "Save the one you mean as a file of its own."
            )
        sheet = max(sheets, key=lambda sheet: headers[sheet].matches)
        header = headers[sheet]
        return _collect(_sheet_rows(sheet, data, has_formulas), header, wanted, None)
    except (ProblemError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl.
        raise ProblemError(
            f"{origin} is not a readable xlsx workbook ({error}). {_SAVE_AS}", code="unreadable_file"
        ) from None


def _collect(rows: Iterable[Row], header: _Header, wanted: Wanted, separator: str | None) -> Cells:
    """The wanted columns below the header, without empty rows or repeats of the header."""
    names = wanted.names
    origin = wanted.origin
    if not header.cells:
        raise ProblemError(
            f"{origin} is empty. It needs a header row and then a row for each run.", code="unreadable_file"
        )
    positions = locate(header.cells, wanted)
    width = len(header.cells)
    first = positions[names[0]]
    title = header.cells[first]
    # With factors A and B whose levels are A and B, a row that looks like the header is a run.
    repeat = None if set(map(loosely, names)) <= set(map(loosely, wanted.labels)) else header.cells
    columns: dict[str, list[Any]] = {name: [] for name in positions}
    sinks = [(columns[name].append, position) for name, position in positions.items()]
    numbers = array("q")
    for number, row in itertools.islice(enumerate(rows, 1), header.row_number, None):
        # A quick test, which nearly every row of a large table passes.
        if len(row) != width or not row[first] or row[first] == title or width == 1:
            if _is_blank(row) or row == repeat:
                continue
            if separator and not _is_blank(row[width:]):
                raise ProblemError(
                    f"{origin}, row {number}: column {width + 1} holds {as_text(row[width])[:40]!r} but has "
                    f"no header. Put quotes around values that contain {separator!r}, or add the header."
                )
            row = [*row, *[None] * (width - len(row))]
        numbers.append(number)
        for append, position in sinks:
            append(row[position])
    return Cells(origin, columns, numbers, separator)
