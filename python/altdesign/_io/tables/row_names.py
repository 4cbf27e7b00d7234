"""Tells whether a header is one field short because the rows start with their names, as R writes them."""

import re
from collections.abc import Sequence

from altdesign._errors import Caution

from .cells import Wanted, as_text, is_blank, is_missing, quoted
from .grid import Header, Row
from .headers import match_headers
from .numbers import possible_numbers
from .vocabulary import numbers_runs

# A row's number, as a data frame, a data.table or a matrix prints it, or as a later program rewrote it.
_ROW_NUMBER = re.compile(r"\[?(\d{1,9})(?::|,\]|\.0+(?:[eE]\+00)?|[eE]\+00)?")
#: The layout of a file is judged by this many rows.
SAMPLE_ROWS = 200
# How well cells suit their factors.
_UNREADABLE = 0
_OUTSIDE_RANGE = 1
_INSIDE_RANGE = 2


def counts_rows(sample: Sequence[Row]) -> bool:
    """Whether the first cells count from 1, or from 0 as pandas does."""
    found = [_ROW_NUMBER.fullmatch(as_text(row[0]).strip()) for row in sample]
    numbers = [int(number[1]) for number in found if number]
    return len(sample) > 1 and numbers in (list(range(len(sample))), list(range(1, len(sample) + 1)))


def with_row_names(
    header: Header, sample: Sequence[Row], wanted: Wanted, *, is_marked: bool = False
) -> tuple[Header, list[Caution]]:
    """The header, moved one column to the right if the first is for names, and any doubt about that.

    `sample` holds the first runs. They are marked if quotes or an indent set their first cells apart.
    Rows one field too long may also come from a separator at their end, or from notes without a header.
    """
    names = list(header.cells)
    while names and is_blank(names[-1:]):
        names.pop()
    width = len(names)
    if header.matches < len(wanted.names) or not sample or is_blank(names[:1]):
        return header, []
    if any(len(row) <= width or not is_blank(row[width + 1 :]) for row in sample):
        return header, []
    firsts = [as_text(row[0]).strip() for row in sample]
    last_cells = [row[width] for row in sample]
    has_spare_column = is_blank(last_cells) and any(len(row) <= len(header.cells) for row in sample)
    if len(set(firsts)) < len(firsts) or "" in firsts or has_spare_column:
        return header, []

    positions = {name: found[0] for name, found in match_headers(names, wanted.names).items()}
    as_headed = _fit(sample, positions, wanted)
    as_moved = _fit([row[1:] for row in sample], positions, wanted)
    moved = header._replace(cells=["", *names])
    is_whole = all(map(_ROW_NUMBER.fullmatch, firsts))
    is_counted = counts_rows(sample)
    # A separator at the end of each row leaves this column empty.
    is_last_filled = not is_blank(last_cells)
    if as_moved == _UNREADABLE and not is_last_filled:
        return header, []
    if (is_marked and (is_whole or is_last_filled)) or (is_counted and as_headed == _UNREADABLE < as_moved):
        return moved, []
    # Run numbers under a header of their own are no evidence, unless the next column could be those.
    seconds = {as_text(row[1]).strip() for row in sample}
    has_second_count = len(seconds) == len(sample) and all(map(str.isdecimal, seconds))
    if 0 not in positions.values() and numbers_runs(as_text(names[0])) and not has_second_count:
        return header, []
    is_better = as_moved > as_headed and (is_whole or not any(map(possible_numbers, firsts)))
    if not (is_better or ((is_counted or is_marked) and as_moved >= max(as_headed, _OUTSIDE_RANGE))):
        return header, []
    # Runs that would lack settings are unlikely to be what was meant.
    has_gaps = any(is_missing(row[position + 1]) for row in sample for position in positions.values())
    stays = has_gaps and not is_last_filled and as_headed == _INSIDE_RANGE
    outcome = f"read as {quoted(names[0])}, and not" if stays else "set aside"
    text = (
        f": the header has {width} name(s) but the rows have {width + 1} cells. The first cell of each "
        f"({quoted(firsts[0])}, ...) was {outcome} as the row's name, as R writes it. "
        "To be sure, give every column a header."
    )
    return header if stays else moved, [wanted.caution("doubtful_reading", text)]


def _fit(sample: Sequence[Row], positions: dict[str, int], wanted: Wanted) -> int:
    """How well the cells at those positions suit their factors, at worst."""
    worst = _INSIDE_RANGE
    for name, position in positions.items():
        cells = [row[position] for row in sample if not is_missing(row[position])]
        span = wanted.spans.get(name)
        readings = [possible_numbers(cell) if span else [0.0] * wanted.is_level(cell) for cell in cells]
        # A few faulty cells are refused later, by their own names.
        if 2 * sum(map(bool, readings)) <= len(cells):
            return _UNREADABLE
        if span and not all(
            any(span.low <= x <= span.high for x in numbers) for numbers in readings if numbers
        ):
            worst = _OUTSIDE_RANGE
    return worst
