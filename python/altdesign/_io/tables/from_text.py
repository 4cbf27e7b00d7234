"""Finds the table in a text file, whichever program wrote or printed it."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from altdesign._errors import Caution, ProblemError

from .cells import Cells, Wanted, is_blank, named_rows
from .grid import Header, Row, Rows, collect, find_header, holds_values
from .layouts import PRINTED, QUOTED, QUOTED_WITH_GAPS, SEPARATED, Layout, Printed, Ruled, Separated, is_drawn
from .margins import END_OF_RESULT, Margins, is_remark, is_rule
from .numbers import is_number
from .row_names import SAMPLE_ROWS, counts_rows, with_row_names

# The header and the first runs are looked for in this many characters.
_HEAD = 2**19
# In a table of one column, what stands between a row's name and its value.
_AFTER_ROW_NAME = re.compile(r'"[^"]*"([,; ])|\d+(,)\d+\.\d|\d+( )')
# A number without quotes, after a separator.
_BARE_NUMBER = re.compile(r"[,;|\t ]-?\d")


@dataclass
class _Trial:
    """The start of a file, as one layout reads it."""

    layout: Layout
    header: Header
    header_line: str = ""
    #: The first rows that hold values, and their lines.
    sample: list[Row] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    has_row_names: bool = False
    cautions: list[Caution] = field(default_factory=list)

    def rows_below(self, lines: Iterable[str]) -> Rows:
        """Given the lines that follow the header."""
        layout = self.layout
        rows = (
            layout.rows_under(self.header_line, lines) if isinstance(layout, Printed) else layout.rows(lines)
        )
        return enumerate(rows, self.header.row_number + 1)


def read_text(text: str, wanted: Wanted) -> Cells:
    head = io.StringIO(text[:_HEAD], newline="").readlines()
    if len(text) > _HEAD and len(head) > 1:
        head.pop()
    try:
        return _read(text, _choose_layout(head, wanted), wanted)
    except csv.Error as error:
        raise ProblemError(
            f"{wanted.origin} is not a table ({error}). Look for a quote that is not closed.",
            code="unreadable_file",
        ) from None


def _read(text: str, trial: _Trial, wanted: Wanted) -> Cells:
    layout = trial.layout
    header = trial.header
    if isinstance(layout, Separated) and '"' in text:
        _check_quotes(text, layout, header, wanted.origin)
    if len(header.cells) == 1:
        # This is how pandas writes a missing value, which must not pass for an empty row.
        text = re.sub(r'(?m)^""(?=\r?$)', "NaN", text)
    lines = io.StringIO(text, newline="")
    _skip(layout.rows(lines), header.row_number)
    margins = Margins(header, trial.sample, wanted, layout.separator)
    rows = margins.filter(trial.rows_below(lines))
    if layout.separator == " ":
        rows = _noting_short_rows(rows, trial, wanted)
    cells = collect(rows, header, wanted, layout.separator)
    cells.cautions += trial.cautions
    return margins.settle(cells)


def _skip(rows: Iterator[Row], count: int) -> None:
    deque(itertools.islice(rows, count), maxlen=0)


def _choose_layout(head: list[str], wanted: Wanted) -> _Trial:
    """The one that gives the best header. Spaces are tried only if no separator will do."""
    layouts: list[Layout] = [*SEPARATED, Ruled()] if is_drawn("".join(head)) else [*SEPARATED]
    headers = {layout: _header(layout, head, wanted) for layout in layouts}

    def merit(layout: Layout) -> tuple[int, int, int]:
        # Of two rows that name the factors the later is the header, and the earlier a title.
        header = headers[layout]
        return header.matches, header.row_number, len(header.cells)

    layout = max(headers, key=merit)
    header = headers[layout]
    if layout.separator == "|" and is_rule([_line_below(header, head)], is_under_bars=True):
        layout = Ruled()
        header = _header(layout, head, wanted)
    best = _try(layout, header, head, wanted)
    if header.matches == len(wanted.names):
        return _beside_row_names(best, head, wanted) if len(header.cells) == 1 else best

    return _between_spaces(head, wanted) or best


def _between_spaces(head: list[str], wanted: Wanted) -> _Trial | None:
    """The layout in which the header and the rows agree best on the number of columns."""

    def trials(layouts: Iterable[Layout]) -> list[_Trial]:
        headers = {layout: _header(layout, head, wanted) for layout in layouts}
        complete = [layout for layout, header in headers.items() if header.matches == len(wanted.names)]
        return [_try(layout, headers[layout], head, wanted) for layout in complete]

    quoted = trials([QUOTED]) if any('"' in line for line in head) else []
    if quoted and "  " not in quoted[0].header_line.strip():
        quoted += trials([QUOTED_WITH_GAPS])
    # A printed cell may hold quotes too, but then they seldom give even rows.
    if quoted and ('"' in quoted[0].header_line or _evenness(quoted[0])[0] == len(quoted[0].sample)):
        return max(quoted, key=_evenness)
    return max([*quoted, *trials(PRINTED)], key=_evenness, default=None)


def _line_below(header: Header, head: list[str]) -> str:
    return "".join(head[header.row_number :][:1]).strip()


def _evenness(trial: _Trial) -> tuple[int, bool, int]:
    """How well the header and the rows agree on the number of columns."""
    width = len(trial.header.cells)
    agreeing = sum(len(row) >= width and is_blank(row[width:]) for row in trial.sample)
    return agreeing, trial.has_row_names, trial.header.row_number


def _beside_row_names(single: _Trial, head: list[str], wanted: Wanted) -> _Trial:
    """A header of one name shows no separator, but its rows may have one after their names."""
    found = _AFTER_ROW_NAME.match(_line_below(single.header, head))
    if not found:
        return single
    separator = found[1] or found[2] or found[3]
    layout = PRINTED[0] if found[3] else Separated(separator)
    trial = _try(layout, single.header, head, wanted)
    # "1 200" and "2 400" are each one number, unless the header says otherwise.
    is_doubtful = trial.cautions and len(single.sample) == len(trial.sample)
    return trial if trial.has_row_names and not is_doubtful else single


def _header(layout: Layout, head: list[str], wanted: Wanted) -> Header:
    try:
        return find_header(enumerate(layout.rows(head), 1), wanted)
    except csv.Error:
        # With the wrong separator a cell can be too long. With the right one, reading meets the fault again.
        first = [row for row in [head[0].split(layout.separator)] if not is_blank(row)]
        return find_header(enumerate(first, 1), wanted)


def _try(layout: Layout, header: Header, head: list[str], wanted: Wanted) -> _Trial:
    trial = _sampled(_Trial(layout, header), head, wanted)
    is_marked = _has_quoted_row_names(trial)
    if layout.separator == " " and trial.header_line.split()[:1] == ["#"]:
        # NumPy writes its header as a comment, though # may also head the numbers of the runs.
        bare = _Trial(layout, header._replace(cells=header.cells[1:]), trial.header_line.lstrip("# "))
        if all(len(line.split()) < len(trial.header_line.split()) for line in trial.lines):
            return _sampled(bare, head, wanted)
    if isinstance(layout, Printed) and _has_outdented_row_names(trial):
        trial = _sampled(_Trial(layout, header, "_" + trial.header_line[1:]), head, wanted)
        is_marked = True
    moved, cautions = with_row_names(header, trial.sample, wanted, is_marked=is_marked)
    return replace(trial, header=moved, has_row_names=moved is not header, cautions=cautions)


def _sampled(trial: _Trial, head: list[str], wanted: Wanted) -> _Trial:
    """Fills in the sample, and the header's line unless it is given."""
    # The line on which the latest row ended, since a quoted cell may hold several.
    latest = ""

    def read_lines() -> Iterator[str]:
        nonlocal latest
        for line in head:
            latest = line
            yield line

    lines = read_lines()
    # The same row stops the reading itself, if this layout is chosen.
    with suppress(csv.Error):
        _skip(trial.layout.rows(lines), trial.header.row_number)
        trial.header_line = trial.header_line or latest
        for _, row in itertools.islice(trial.rows_below(lines), SAMPLE_ROWS):
            if latest.startswith(END_OF_RESULT):
                break
            if not is_remark(latest) and holds_values(row, wanted):
                trial.sample.append(row)
                trial.lines.append(latest)
    return trial


def _has_quoted_row_names(trial: _Trial) -> bool:
    """R puts quotes around the names of columns and of rows, but not around numbers."""
    is_quoted = all(line.startswith('"') for line in (trial.header_line, *trial.lines))
    has_numbers = any(is_number(cell) for row in trial.sample for cell in row[1:])
    return is_quoted and (not has_numbers or any(map(_BARE_NUMBER.search, trial.lines)))


def _has_outdented_row_names(trial: _Trial) -> bool:
    """R and pandas print the names of rows to the left of where the header starts."""
    indent = len(trial.header_line) - len(trial.header_line.lstrip(" "))
    is_left = all(line[0] != " " and " " in line[:indent] for line in trial.lines)
    width = len(trial.header.cells)
    return indent > 1 and is_left and (counts_rows(trial.sample) or all(len(r) > width for r in trial.sample))


def _noting_short_rows(rows: Rows, trial: _Trial, wanted: Wanted) -> Rows:
    """Between spaces an empty cell leaves no trace, and neither does a space within a name."""
    width = len(trial.header.cells)
    short = []
    for number, row in rows:
        if len(row) < width and holds_values(row, wanted):
            short.append(number)
        yield number, row
    if short:
        text = (
            f": the header has {width} words, but there are fewer cells in {named_rows(short)}. The last "
            "columns were taken as empty. To be sure, separate the cells by commas or tabs."
        )
        trial.cautions.append(wanted.caution("doubtful_reading", text))


def _check_quotes(text: str, layout: Separated, header: Header, origin: str) -> None:
    def rows(source: str) -> Rows:
        return enumerate(layout.rows(io.StringIO(source, newline="")), 1)

    if text.count('"') % 2:
        # A quote that never closes takes in all later rows, and this one too.
        last, row = deque(rows(f"{text}\nend"), maxlen=1)[0]
        if row != ["end"]:
            raise ProblemError(
                f"{origin}, row {last}: a quote is not closed. Close it or remove it.", code="unreadable_file"
            )
    # Two stray quotes, such as ditto marks, make one cell of the rows between them.
    width = len(header.cells)
    for number, row in itertools.islice(rows(text), header.row_number, None):
        lines = [line for cell in row if "\n" in cell for line in cell.split("\n")[1:]]
        if any(line.count(layout.separator) == width - 1 and re.search(r"\d", line) for line in lines):
            raise ProblemError(
                f"{origin}, row {number}: a quoted cell runs on into what looks like the next row. "
                "Remove the stray quotes, or the line break in the cell.",
                code="unreadable_file",
            )
