"""Columns that name no factor, but say which rows are runs or how often each is made."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from altdesign._errors import Caution

from .cells import Cells, Wanted, as_text, is_missing, label_key, loosely, quoted
from .numbers import possible_numbers
from .vocabulary import Role, role_of


def with_role(cells: Cells, *roles: Role) -> dict[str, Any]:
    """The unwanted columns that have one of these roles, by header."""
    if len(cells.kept) == len(cells.positions):
        return {}
    headers = cells.headers
    return {headers[at]: column for at, column in cells.others().items() if role_of(headers[at]) in roles}


def _numbers(column: Any) -> list[float]:
    """With 0 for a missing value, as NONMEM reads it. Empty unless all are numbers."""
    texts = list(map(as_text, column))
    readings = {text: [0.0] if is_missing(text) else possible_numbers(text) for text in set(texts)}
    return [readings[text][0] for text in texts] if all(readings.values()) else []


class _Rule(NamedTuple):
    #: As `where` would state it.
    condition: str
    #: For each row, whether it meets the condition.
    keeps: list[bool]


def without_events(cells: Cells, wanted: Wanted) -> Cells:
    """Without the rows of a NONMEM table that are no observations, or no draws."""
    found = with_role(cells, "event")
    if not found or "event" in map(role_of, wanted.tested):
        return cells
    dropped: set[int] = set()
    conditions = []
    for condition, keeps in _event_rules(cells, found) if wanted.holds_runs else _iteration_rules(found):
        failing = {index for index, is_kept in enumerate(keeps) if not is_kept}
        # A data set for simulation may mark every response as missing.
        if failing and len(dropped | failing) < len(cells.rows):
            dropped |= failing
            conditions.append(condition)
    if not dropped:
        return cells
    where = " and ".join(conditions)
    kind = "doses, other events or missing samples" if wanted.holds_runs else "burn-in or summaries"
    text = (
        f": set aside {cells.named_rows(sorted(dropped))} as {kind}, and kept those with {where}. "
        f'To choose the rows yourself, give the table as {{ path = "...", where = "{where}" }}.'
    )
    return cells.without(dropped, wanted.caution("rows_set_aside", text))


def _event_rules(cells: Cells, found: dict[str, Any]) -> Iterator[_Rule]:
    columns = {loosely(header).upper(): column for header, column in found.items()}
    names: list[str] = [name for name in ("EVID", "MDV") if name in columns]
    for name in names or ["AMT"] * ("AMT" in columns and "DV" in columns):
        yield _Rule(f"{name} == 0", [value == 0 for value in _numbers(columns[name])])
    # By custom, NONMEM is told to ignore the rows that have a C in a first column of that name.
    if cells.headers[0] == "C" and 0 in cells.others():
        yield _Rule("C != 'C'", [as_text(cell).strip() != "C" for cell in cells.kept[0]])


def _iteration_rules(found: dict[str, Any]) -> Iterator[_Rule]:
    if "ITERATION" in found:
        yield _Rule("ITERATION >= 0", [value >= 0 for value in _numbers(found["ITERATION"])])


def exclusion_cautions(cells: Cells, wanted: Wanted) -> list[Caution]:
    """About a column such as Exclude, whose marks differ from one program to the next."""
    cautions = []
    for header, column in with_role(cells, "exclusion").items():
        if "exclusion" not in map(role_of, wanted.tested) and _has_several_labels(column):
            mark = as_text(column[0]).strip()
            condition = f"`{header}` == {mark if possible_numbers(mark) else repr(mark)}"
            text = (
                f": column {quoted(header)} was set aside, so every row counts. To select rows, give the "
                f'table as {{ path = "...", where = "{condition}" }}, or the like.'
            )
            cautions.append(wanted.caution("column_set_aside", text))
    return cautions


def block_cautions(cells: Cells, wanted: Wanted) -> list[Caution]:
    """About a column that seems to group the runs, and that is not taken as their blocks."""
    if "block" in cells.columns:
        return []
    if "block" in wanted.extra:
        found = with_role(cells, "group")
        text = ": column {} was set aside. If it says which block each run is in, head it 'block'."
    else:
        found = with_role(cells, "block")
        text = ": column {} was set aside, since the problem has no `blocks`. Give their sizes, as in [4, 4]."
    headers = [header for header, column in found.items() if _has_several_labels(column)]
    return [wanted.caution("column_set_aside", text.format(quoted(header))) for header in headers[:1]]


def _has_several_labels(column: Any) -> bool:
    return len(set(map(label_key, set(map(as_text, column))))) > 1
