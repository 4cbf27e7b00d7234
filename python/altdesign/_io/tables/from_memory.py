"""Finds the columns of a table that is already in memory: a frame, a dict, records or an array."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from altdesign._errors import ProblemError

from .cells import Cells, Wanted, locate, quoted_list


class _Columns(NamedTuple):
    #: None where the columns have no names.
    headers: list[Any] | None
    values: list[Any]


def take_cells(source: Any, wanted: Wanted) -> Cells:
    """The wanted columns: by their headers, or without any in the order of the factors."""
    what = wanted.origin
    names = wanted.names
    extra = wanted.extra
    headers, columns = _split(source, what)
    if headers is None:
        if not len(names) <= len(columns) <= len(names) + len(extra):
            raise ProblemError(
                f"{what} has {len(columns)} column(s) but there are {len(names)} factor(s). "
                f"Give a row for each run, with columns in the order {quoted_list(names)}."
            )
        return Cells(what, dict(zip([*names, *extra], columns, strict=False)))
    positions = locate(headers, wanted)
    taken = {name: _as_column(columns[position], name, what) for name, position in positions.items()}
    if len({len(column) for column in taken.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column)}" for name, column in taken.items())
        raise ProblemError(f"{what} has columns of different lengths ({lengths}). Give each a value per run.")
    return Cells(what, taken)


def _split(source: Any, what: str) -> _Columns:
    if isinstance(source, Mapping):
        return _Columns(list(source), list(source.values()))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _Columns(list(source.dtype.names), [source[name] for name in source.dtype.names])
    if isinstance(source, list | tuple):
        if source and all(isinstance(record, Mapping) for record in source):
            headers = list(dict.fromkeys(key for record in source for key in record))
            return _Columns(headers, [[record.get(key) for record in source] for key in headers])
    elif not isinstance(source, np.ndarray) and (frame := _split_frame(source, what)):
        return frame
    table = _as_array(source)
    if table.ndim not in (1, 2):
        found = f"an array of shape {table.shape}" if table.ndim else type(source).__name__
        raise ProblemError(
            f"{what} must be a data frame, a dict of columns, an array of rows or a path, not {found}."
        )
    return _Columns(None, [table] if table.ndim == 1 else list(table.T))


def _split_frame(source: Any, what: str) -> _Columns | None:
    """None if the source is not a data frame of any library."""
    import narwhals.stable.v1 as narwhals

    try:
        frame = narwhals.from_native(source, pass_through=True)
    except ValueError as error:
        raise ProblemError(f"{what}: {error}\nRename or remove the repeated columns.") from None
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return None
    headers: list[Any] = frame.columns
    series = [frame.get_column(header) for header in headers]
    columns = [column.to_numpy() if column.dtype.is_numeric() else _listed(column) for column in series]
    # A frame made from a bare array has its columns numbered.
    return _Columns((None if headers == list(range(len(headers))) else headers), columns)


def _listed(column: Any) -> list[Any]:
    """Each library has missing values of its own, which all become None."""
    return [
        None if null else cell
        for cell, null in zip(column.to_list(), column.is_null().to_list(), strict=True)
    ]


def _as_array(values: Any) -> Any:
    if np.ma.is_masked(values):
        return np.where(values.mask, None, values.data)
    if hasattr(values, "__array__"):
        return np.asarray(values)
    try:
        # As objects, so that a number beside a label does not become text.
        return np.array(values, dtype=object)
    except ValueError:
        return np.array(None)


def _as_column(values: Any, name: str, what: str) -> Any:
    column = _as_array(values)
    if column.ndim != 1:
        raise ProblemError(f"{what}, column {name!r} must be a list with one value for each run.")
    return column
