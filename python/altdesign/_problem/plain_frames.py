"""Encodes pandas frames that hold nothing to interpret, in a fraction of the time that reading one takes."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from altdesign._io.tables.cells import as_text
from altdesign._io.tables.from_memory import SMALL_FRAME
from altdesign._io.tables.headers import match_headers
from altdesign._io.tables.numbers import is_number
from altdesign._io.tables.vocabulary import is_summary, role_of

from .factors import Factors, labels_of
from .run_counts import replicates_header
from .spec import Floats

# A float holds any smaller whole number.
_EXACT = 2**53


class Encoded(NamedTuple):
    runs: Floats
    #: Such as `block` and `existing`, as text, where the table has them.
    extra: dict[str, list[str]]
    #: The groups' columns that hold whole numbers, which are then not among those.
    numbered: Mapping[str, NDArray[np.int64]] = MappingProxyType({})


class _Places(NamedTuple):
    factors: list[int]
    extra: dict[str, int]
    others: list[int]


class PlainFrames:
    """For frames whose headers and levels are exact, and whose other columns say nothing of the runs."""

    def __init__(self, factors: Factors, extra: Sequence[str], groups: Collection[str]) -> None:
        self._groups = groups
        self._names = list(factors)
        self._extra = extra
        self._indices = {
            column: {label: index for index, label in enumerate(labels)}
            for column, factor in enumerate(factors.values())
            if (labels := labels_of(factor))
        }
        # The frames of a batch share their headers.
        self._latest: tuple[list[Any], _Places | None] = ([], None)

    def encode(self, frame: Any) -> Encoded | None:
        """None for any other table, and for a faulty one."""
        pandas = sys.modules.get("pandas")
        if not pandas or type(frame) is not pandas.DataFrame or frame.index.dtype.kind != "i":
            return None
        headers = frame.columns.tolist()
        known, places = self._latest
        if not all(type(header) is str for header in headers):
            return None
        if headers != known:
            places = self._place(headers)
            self._latest = (headers, places)
        if places is None or not 0 < len(frame) * len(headers) <= (math.inf if self._groups else SMALL_FRAME):
            return None
        whole = frame.to_numpy()
        settings = whole[:, places.factors]
        if whole.dtype.kind not in ("O" if self._indices else "fiuO"):
            return None
        try:
            for column, indices in self._indices.items():
                settings[:, column] = [indices[label] for label in settings[:, column].tolist()]
            # Adding 0 refuses text, which may be a number in another country's style.
            runs = np.ascontiguousarray(
                settings + 0 if whole.dtype.kind == "O" else settings, dtype=np.float64
            )
            if whole.dtype.kind == "O" and any(
                _may_mark_summary(whole[:, at].tolist()) for at in places.others
            ):
                return None
        except (KeyError, TypeError, ValueError, ArithmeticError):
            return None
        # A study may have thousands of subjects, whose numbers would be slow to read as text.
        numbered = {
            name: whole[:, at].astype(np.int64)
            for name, at in places.extra.items()
            if name in self._groups
            and frame.dtypes.iloc[at] == np.int64
            and np.abs(whole[:, at]).max() < _EXACT
        }
        extra = {name: whole[:, at].tolist() for name, at in places.extra.items() if name not in numbered}
        is_plain = all(set(map(type, cells)) <= {str, int, float, bool} for cells in extra.values())
        if not is_plain or np.count_nonzero(np.isfinite(runs)) < runs.size:
            return None
        return Encoded(runs, {name: _as_texts(cells) for name, cells in extra.items()}, numbered)

    def _place(self, headers: list[str]) -> _Places | None:
        position = {header: at for at, header in enumerate(headers)}
        extra = {name: position[name] for name in self._extra if name in position}
        others = [header for header in headers if header not in (*self._names, *extra)]
        if len(position) < len(headers) or not set(self._names) <= set(position):
            return None
        if any(map(role_of, others)) or match_headers(
            others, [replicates_header([*self._names, *self._extra]), *self._extra]
        ):
            return None
        return _Places([position[name] for name in self._names], extra, [position[name] for name in others])


def _may_mark_summary(cells: list[Any]) -> bool:
    """By a word for one, or by any text under numbers."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    return bool(texts) and (any(map(is_summary, set(texts))) or is_number(cells[0]))


def _as_texts(cells: list[Any]) -> list[str]:
    texts = {cell: as_text(cell).strip() for cell in set(cells)}
    return [texts[cell] for cell in cells]
