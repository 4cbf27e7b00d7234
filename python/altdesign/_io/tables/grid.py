"""Finds a table's header among the rows of a file, and collects the columns below it."""

import itertools
from array import array
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from altdesign import _limits
from altdesign._errors import ProblemError

from .cells import Cells, Wanted, as_text, is_blank, loosely, quoted
from .headers import choose_columns, match_headers
from .numbers import is_number

Row = Sequence[Any]
#: Each row after the number by which the user knows it. Empty ones may be left out.
Rows = Iterator[tuple[int, Row]]

# What pandas, polars and a printed result put in the place of the rows that they leave out.
_ELLIPSES = ("..", "...", "\u2026", "\u22ee")
_FIRST_CELLS = 10


class Header(NamedTuple):
    """A row that may be the table's header."""

    #: How many of the factors it names.
    matches: int
    #: Counted from 1.
    row_number: int
    cells: Row

    @property
    def has_numbers(self) -> bool:
        """Few headers do, but rows about a factor do, as in a table of effects."""
        return any(map(is_number, self.cells[:_FIRST_CELLS]))


def find_header(rows: Rows, wanted: Wanted) -> Header:
    """The first row that names the most factors, unless it is a title to one that names them all too."""
    names = wanted.names
    best = Header(matches=-1, row_number=0, cells=())
    for number, row in itertools.takewhile(lambda item: item[0] <= _limits.TITLE_ROWS, rows):
        if is_blank(row):
            continue
        is_complete = best.matches == len(names)
        if is_complete and (header_could_be_run(wanted) or holds_values(row, wanted)):
            if not best.has_numbers:
                break
            # It may have been a line about the factor, such as its range, but not if this one is too.
            if any(map(is_number, row)):
                continue
        matches = len(match_headers(row, names))
        if matches > best.matches or (
            matches == len(names) and (best.has_numbers or len(row) >= len(best.cells))
        ):
            best = Header(matches, number, row)
    return best


def best_of(headers: Mapping[str, Header], wanted: Wanted, kind: str) -> str:
    """Which of a file's sheets or tables, by name, has the most factors."""
    complete = [title for title, header in headers.items() if header.matches == len(wanted.names)]
    complete = [title for title in complete if not headers[title].has_numbers] or complete
    if len(complete) > 1:
        raise ProblemError(
            f"{wanted.origin}: {kind}s {complete[0]!r} and {complete[1]!r} both have the factors' columns. "
            "Save the one you mean as a file of its own."
        )
    if not headers:
        raise ProblemError(
            f"{wanted.origin} has no {kind} to read. Save the runs as CSV or xlsx.", code="unreadable_file"
        )
    return max(complete or headers, key=lambda title: headers[title].matches)


def holds_values(row: Row, wanted: Wanted) -> bool:
    """Whether any cell is a number or a level."""
    return any(is_number(cell) or wanted.is_level(cell) for cell in row)


def header_could_be_run(wanted: Wanted) -> bool:
    """With factors A and B whose levels are A and B, a row that looks like the header is a run."""
    return all(wanted.is_level(name) for name in wanted.names)


def collect(rows: Rows, header: Header, wanted: Wanted, separator: str | None = None) -> Cells:
    """The columns of the rows below the header, without empty rows or repeats of the header."""
    origin = wanted.origin
    if not header.cells:
        raise ProblemError(
            f"{origin} is empty. It needs a header row and then a row for each run.", code="unreadable_file"
        )
    headers = tuple(map(as_text, header.cells))
    chosen = choose_columns(headers, wanted)
    width = len(headers)
    first = chosen.positions[wanted.names[0]]
    title = header.cells[first]
    repeat = None if header_could_be_run(wanted) else _words(header.cells)
    kept: dict[int, list[Any]] = {position: [] for position in chosen.kept}
    sinks = [(column.append, position) for position, column in kept.items()]
    numbers = array("q")
    for number, row in itertools.islice(rows, _limits.TABLE_ROWS):
        # A quick test, which nearly every row of a large table passes.
        if len(row) == width > 1 and row[first] and row[first] != title:
            for append, position in sinks:
                append(row[position])
        elif is_blank(row) or (title in row and _words(row) == repeat):
            continue
        else:
            if separator and not is_blank(row[width:]):
                raise _without_header(origin, number, row, width, separator)
            for append, position in sinks:
                append(row[position] if position < len(row) else None)
        numbers.append(number)
    if next(rows, None):
        raise ProblemError(
            f"{origin} has more than the limit of {_limits.TABLE_ROWS:,} rows. Keep only the runs needed.",
            code="too_large",
        )
    for mark in _ELLIPSES:
        if mark in kept[first] and not wanted.is_level(mark):
            raise cut_short(origin, numbers[kept[first].index(mark)], mark)
    return Cells(origin, headers, kept, chosen.positions, numbers, separator)


def cut_short(origin: str, number: int, text: str) -> ProblemError:
    return ProblemError(
        f"{origin}, row {number}: {quoted(text)} stands for rows that were left out when the table was "
        "printed. Write the whole table to a file, as result.write_design(path) and `find -o FILE` do."
    )


def _words(row: Row) -> list[str]:
    return [word for cell in row if (word := loosely(as_text(cell)))]


def _without_header(origin: str, number: int, row: Row, width: int, separator: str) -> ProblemError:
    position = next(position for position in range(width, len(row)) if not is_blank([row[position]]))
    remedy = f"Put quotes around values that contain {separator!r}, or add the header."
    if len(row) == width + 1:
        remedy += " If the rows start with their names, as R writes them, give that column a header."
    return ProblemError(
        f"{origin}, row {number}: column {position + 1} holds {quoted(row[position])} but has no header. "
        + remedy
    )
