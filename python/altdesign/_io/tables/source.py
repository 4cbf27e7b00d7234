"""The forms in which a table's path is given."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from altdesign._errors import ProblemError

_EXAMPLE = '{ path = "runs.csv", where = "EVID == 0" }'
# On a command line that table can only be given as text.
_AS_TEXT = re.compile(r"\s*\{\s*(?:path|where)\s*=")


class TableFile(NamedTuple):
    path: Path
    #: The condition that selects its rows.
    where: str | None = None


def is_selection(source: object) -> bool:
    """Whether this is a path with a condition. A table of columns holds lists, whatever their names."""
    return isinstance(source, Mapping) and (
        isinstance(source.get("path"), str | os.PathLike) or isinstance(source.get("where"), str)
    )


def as_file(source: Any) -> TableFile | None:
    """None for a table in memory."""
    if isinstance(source, str) and _AS_TEXT.match(source):
        try:
            source = tomllib.loads(f"table = {source}")["table"]
        except (ValueError, RecursionError):
            raise ProblemError(
                f"cannot read {source[:200]!r}. Write it as {_EXAMPLE}, with / in the path."
            ) from None
    if isinstance(source, str | os.PathLike):
        return TableFile(Path(source))
    if not is_selection(source):
        return None
    for key in source:
        if key not in TableFile._fields:
            raise ProblemError(f"unknown key. A table's file is given as {_EXAMPLE}.", str(key)[:100])
    if not isinstance(source.get("path"), str | os.PathLike):
        raise ProblemError(f"expected the path of a file, as in {_EXAMPLE}.", "path")
    if not isinstance(source.get("where"), str | None):
        raise ProblemError(f"expected a condition in quotes, as in {_EXAMPLE}.", "where")
    return TableFile(Path(source["path"]), source.get("where"))
