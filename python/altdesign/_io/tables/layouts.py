"""The ways in which the lines of a text file are cut into cells."""

import bisect
import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

# Words that single spaces join, in a table whose columns are further apart.
_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r"\S+")
# A word of a header, with any unit in brackets after it.
_WORD_WITH_UNIT = re.compile(r"\S+(?: (?:\([^()]{0,40}\)|\[[^\[\]]{0,40}\])(?!\S))?")
_MARKDOWN_BAR = re.compile(r"(?<!\\)\|")
_MARKDOWN_EMPHASIS = re.compile(r"(\*\*|`)(.+)\1")
# The bars of a table that is drawn with lines, as polars and DuckDB print it.
_DRAWN_BAR = re.compile("[\u2502\u2503\u2506\u2551]")
# Nobody aligns more columns than this.
_MOST_ALIGNED = 500


@dataclass(frozen=True)
class Separated:
    """Cells between separators, with quotes as in CSV."""

    separator: str
    #: Whether spaces after a separator belong to it.
    skips_spaces: bool = True

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.skips_spaces)


@dataclass(frozen=True)
class Ruled:
    """Cells between bars, in Markdown or in a drawn table. Quotes mean nothing there."""

    separator = "|"

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        for line in lines:
            cells = (cell.strip() for cell in _MARKDOWN_BAR.split(_DRAWN_BAR.sub("|", line)))
            yield [_without_emphasis(cell.replace("\\|", "|")) for cell in cells]


def _without_emphasis(cell: str) -> str:
    return found[2] if (found := _MARKDOWN_EMPHASIS.fullmatch(cell)) else cell


@dataclass(frozen=True)
class Printed:
    """Cells between spaces, without quotes, as programs print a table."""

    separator = " "
    #: Finds the names in the header, and the cells in other lines.
    name: re.Pattern[str]
    cell: re.Pattern[str]

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        return map(self.name.findall, lines)

    def rows_under(self, header: str, lines: Iterable[str]) -> Iterator[list[str]]:
        """A row with too few cells has each put under the name that it stands under, if it has one."""
        names = list(self.name.finditer(header))
        starts = [name.start() for name in names]
        ends = [name.end() for name in names]
        title = header.strip()
        for line in lines:
            cells = self.cell.findall(line)
            if line.strip() == title:
                cells = [name[0] for name in names]
            elif len(cells) < len(names) <= _MOST_ALIGNED and ("  " in line or line.startswith(" ")):
                spans = [cell.span() for cell in self.cell.finditer(line)]
                # The first and the last name that each cell overlaps.
                firsts = [bisect.bisect_right(ends, start) for start, _ in spans]
                lasts = [bisect.bisect_left(starts, end) - 1 for _, end in spans]
                if firsts == lasts and len(set(firsts)) == len(cells) > 0:
                    placed = dict(zip(firsts, cells, strict=True))
                    cells = [placed.get(column, "") for column in range(len(names))]
            yield cells


Layout = Separated | Ruled | Printed

# In order of preference: a table of one column may hold commas that separate nothing.
SEPARATED = [Separated(separator) for separator in "\t;|,"]
QUOTED = Separated(" ")
# R may write a missing value as nothing between two spaces.
QUOTED_WITH_GAPS = Separated(" ", skips_spaces=False)
PRINTED = [Printed(name, cell) for name in (_WORD_WITH_UNIT, _PHRASE) for cell in (_WORD, _PHRASE)]


def is_drawn(text: str) -> bool:
    return _DRAWN_BAR.search(text) is not None
