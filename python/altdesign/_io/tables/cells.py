"""Cells as they were found, and how their text is matched to the names of factors and levels."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from altdesign._errors import ProblemError

# Text that a spreadsheet would run: it starts with =, or with + - @ and is not a number.
_FORMULA = re.compile(r"'*\s*(?:=|[+\-@](?![\d.]*\Z))")
# A unit at the end of a header, as in (ml) or [ml].
_UNIT = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])\s*$")


@dataclass(frozen=True)
class Wanted:
    """What to look for in a table."""

    #: What messages call the table.
    origin: str
    #: The factors, which must all be there, and their text levels.
    names: Sequence[str]
    labels: Sequence[str]
    #: Columns to take if they are there.
    extra: Sequence[str]


@dataclass(frozen=True)
class Cells:
    """The wanted columns of a table, not yet understood."""

    origin: str
    columns: dict[str, Any]
    #: The number by which the user knows each row. Without it, rows count from 1.
    rows: Sequence[int] | None = None
    #: Between the cells of a text file; None for any other source.
    separator: str | None = None

    def refuse(self, name: str, index: int, fault: str) -> NoReturn:
        row = index + 1 if self.rows is None else self.rows[index]
        raise ProblemError(f"{self.origin}, row {row}, column {name!r}: {fault}")


def defuse(text: str) -> str:
    """Text that a spreadsheet will not run as a formula when it opens a CSV file."""
    return f"'{text}" if _FORMULA.match(text) else text


def as_text(cell: object) -> str:
    """Empty for a missing value, and without ".0" for a whole number."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def loosely(text: str) -> str:
    """What is left of a name when case, spacing, accents' encoding and quotes are set aside."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\ufeff", "").replace("\u200b", "")
    return " ".join(plain.replace("_", " ").split()).strip("'\"")


def quoted_list(names: Iterable[object], most: int = 12) -> str:
    """Headers or levels for a message, in quotes so that stray spaces show."""
    listed = [repr(str(name)[:40]) for name in names]
    return ", ".join(listed[:most]) + (", ..." if len(listed) > most else "")


def match_headers(headers: Sequence[object], names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the headers that fit each name best. A header serves one name only."""
    free = {position: text for position, cell in enumerate(headers) if (text := as_text(cell))}
    found: dict[str, list[int]] = {}
    # From the strictest comparison to the loosest.
    for simplify in (str, str.strip, loosely, _without_decoration):
        keys = {position: simplify(text) for position, text in free.items()}
        sought = {name: simplify(name) for name in names if name not in found}
        for name, key in sought.items():
            positions = [position for position, header in keys.items() if header == key]
            if positions and list(sought.values()).count(key) == 1:
                found[name] = positions
                for position in positions:
                    del free[position]
    return found


def _without_decoration(text: str) -> str:
    """`# Flow-rate (ml/min)` as `flowrate`."""
    return re.sub(r"[ .\-]", "", loosely(_UNIT.sub("", text[:500]).lstrip("# ")))


def locate(headers: Sequence[object], wanted: Wanted) -> dict[str, int]:
    """The position of each wanted column."""
    origin = wanted.origin
    names = wanted.names
    found = match_headers(headers, [*names, *wanted.extra])
    for name, positions in found.items():
        if len(positions) > 1:
            raise ProblemError(
                f"{origin}: columns {positions[0] + 1} and {positions[1] + 1} are both headed {name!r}. "
                "Rename or remove one."
            )
    if missing := [name for name in names if name not in found]:
        texts = [text for cell in headers if (text := as_text(cell))]
        raise ProblemError(
            f"{origin} has no column for {quoted_list(missing)}; "
            f"its headers are {quoted_list(texts) or 'empty'}. "
            f"Give it a header row that names each factor ({quoted_list(names)})."
        )
    return {name: positions[0] for name, positions in found.items()}
