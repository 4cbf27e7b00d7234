"""Passes over the lines under a text file's header that are not rows: rules, comments and footers."""

import re
from bisect import bisect_right
from collections.abc import Sequence

from .cells import Cells, Wanted, is_blank, named_rows, quoted
from .grid import Header, Row, Rows, cut_short
from .headers import match_headers
from .numbers import is_number

# A line of dashes under the header, as in Markdown, or a line of a drawn table.
_RULE = re.compile("[-=:+| \u2500-\u257f]+")
_LONG_RULE = re.compile("---|==|:-|-:|[\u2500-\u257f]")
# What a spreadsheet writes in the place of a value. The rest of the row is a run.
_FAILED_CELL = re.compile(r"#(?:N/?A|NV|[A-Z/0]+[!?]|##+$)")
# The end of a tibble that was printed in part.
_MORE_ROWS = re.compile(r"\d more rows?\b")
# Stan writes this after the draws of its warm-up, where it is asked to keep them.
_END_OF_WARM_UP = "# Adaptation terminated"
# NONMEM heads each table with this, and repeats it every 900 rows.
_TABLE_TITLE = re.compile(r"TABLE NO\. +\d")
# The line that follows the runs in a printed result.
END_OF_RESULT = "Expected loss ("
_MARKDOWN_FENCE = "```"
# A row can be one of all these only if it starts so.
_STARTS = frozenset(["", *"#-=:+| `TE", *map(chr, range(0x2500, 0x2580))])
_DIGITS = frozenset("0123456789")


def is_rule(row: Row, *, is_under_bars: bool = False) -> bool:
    """Directly under a header with bars one dash will do. Elsewhere it may be a missing value."""
    text = " ".join(row)
    return bool(_RULE.fullmatch(text) and (_LONG_RULE.search(text) or (is_under_bars and "-" in text)))


def is_remark(line: str) -> bool:
    """Whether the line looks like a comment or a title, whatever numbers it holds."""
    return line.lstrip().startswith("#") or _TABLE_TITLE.match(line) is not None


class Margins:
    """Filters the rows below a header, and remembers what deserves a warning."""

    def __init__(self, header: Header, sample: Sequence[Row], wanted: Wanted, separator: str) -> None:
        self._header = header
        self._wanted = wanted
        self._separator = separator
        positions = [found[0] for found in match_headers(header.cells, wanted.names).values()]
        self._starts_with_factor = 0 in positions
        # Runs may be labelled #1, #2 and so on.
        self._may_be_labels = not self._starts_with_factor and not any(is_number(row[0]) for row in sample)
        self._last_factor = max(positions, default=0)
        self._numeric = [found[0] for found in match_headers(header.cells, list(wanted.spans)).values()]
        self._commented_runs: list[int] = []
        #: The numbers of the rows before and after each chain's warm-up.
        self._warm_ups: list[tuple[int, int]] = []

    def filter(self, rows: Rows) -> Rows:
        last_header = self._header.row_number
        title = self._header.cells[:1]
        for number, row in rows:
            first = row[0] if row else ""
            # A quick test, which nearly every row of a large table passes.
            if (first[:1] not in _STARTS or first[1:2] in _DIGITS) and first[:1] != "#":
                if row[:1] == title:
                    last_header = number
                yield number, row
                continue
            line = " ".join(row).strip()
            if line.startswith(END_OF_RESULT):
                return
            if line.startswith(_END_OF_WARM_UP):
                self._warm_ups.append((last_header, number))
            elif not self._is_margin(number, row, line):
                yield number, row

    def _is_margin(self, number: int, row: Row, line: str) -> bool:
        wanted = self._wanted
        is_under_bars = self._separator == "|" and number == self._header.row_number + 1
        if is_rule(row, is_under_bars=is_under_bars):
            cells = [cell for cell in row if cell.strip()]
            return not all(map(wanted.is_level, cells))
        if _TABLE_TITLE.match(line) or line == _MARKDOWN_FENCE:
            return True
        if not row or not row[0].lstrip().startswith("#"):
            return False
        if _FAILED_CELL.match(row[0]) and len(row) == len(self._header.cells):
            return False
        if self._starts_with_factor and wanted.is_level(row[0]):
            return False
        if _MORE_ROWS.search(line):
            raise cut_short(wanted.origin, number, line)
        is_like_run = self._is_like_run(row)
        if self._may_be_labels and (is_like_run or (row[0][1:2].strip() and len(row) > self._last_factor)):
            return False
        is_spaced = row[0].strip() == "#" and self._separator == " "
        if is_like_run or self._is_like_run(row[1:] if is_spaced else [row[0].lstrip("# "), *row[1:]]):
            self._commented_runs.append(number)
        return True

    def _is_like_run(self, row: Row) -> bool:
        if len(row) <= self._last_factor or not is_blank(row[len(self._header.cells) :]):
            return False
        if not self._numeric:
            return any(map(self._wanted.is_level, row))
        return all(is_number(row[position]) for position in self._numeric)

    def settle(self, cells: Cells) -> Cells:
        """The collected cells, with what could be told only from later lines."""
        wanted = self._wanted
        if self._commented_runs and not self._warm_ups:
            rows = named_rows(self._commented_runs)
            text = f": set aside {rows}, since # starts a comment. Remove it from any row that is a run."
            cells.cautions.append(wanted.caution("rows_set_aside", text))
        starts = dict(self._warm_ups)
        early = [
            index
            for start, end in starts.items()
            for index in range(bisect_right(cells.rows, start), bisect_right(cells.rows, end))
        ]
        if not early:
            return cells
        text = (
            f": set aside {cells.named_rows(early)}, the draws of the warm-up that stand above "
            f"{quoted(_END_OF_WARM_UP)}. Stan leaves them out with save_warmup=0."
        )
        return cells.without(early, wanted.caution("rows_set_aside", text))
