"""Finds the table in a web page, such as a report."""

import re
from collections.abc import Iterator
from html import unescape

from .cells import Cells, Wanted
from .grid import best_of, collect, find_header

# Python's own parser of HTML takes quadratic time on damaged pages, and only these few tags matter.
_TAG = re.compile(r"<(/?)(table|tr|td|th)(?=[\s>])([^<>]*)>", re.IGNORECASE)
_OTHER_TAG = re.compile(r"<[^<>]*>")
_SPAN = re.compile(r"""(col|row)span\s*=\s*["']?(\d{1,2})""", re.IGNORECASE)


def read_html(text: str, wanted: Wanted) -> Cells:
    tables = {str(number): rows for number, rows in enumerate(_tables(text), 1)}
    headers = {title: find_header(enumerate(rows, 1), wanted) for title, rows in tables.items()}
    title = best_of(headers, wanted, "table")
    start = headers[title].row_number
    return collect(enumerate(tables[title][start:], start + 1), headers[title], wanted)


def _tables(text: str) -> Iterator[list[list[str]]]:
    """The rows of each table. A cell that spans several rows is repeated in each."""
    rows: list[list[str]] = []
    # By column: the text of a cell that reaches down, and the number of rows that the table has at its end.
    reaching: dict[int, tuple[str, int]] = {}

    def fill_from_above() -> None:
        while (cell := reaching.get(len(rows[-1]))) and cell[1] >= len(rows):
            rows[-1].append(cell[0])

    tags = list(_TAG.finditer(text))
    for tag, end in zip(tags, [*(tag.start() for tag in tags[1:]), len(text)], strict=False):
        name = tag[2].lower()
        if name == "table" and rows:
            yield rows
            rows = []
            reaching = {}
        elif name == "tr" and not tag[1]:
            rows.append([])
            fill_from_above()
        elif name in ("td", "th") and rows and not tag[1]:
            content = unescape(_OTHER_TAG.sub("", text[tag.end() : end])).strip()
            spans = {axis.lower(): int(count) for axis, count in _SPAN.findall(tag[3])}
            if spans.get("row", 1) > 1:
                reaching[len(rows[-1])] = (content, len(rows) + spans["row"] - 1)
            rows[-1] += [content, *[""] * (spans.get("col", 1) - 1)]
            fill_from_above()
    if rows:
        yield rows
