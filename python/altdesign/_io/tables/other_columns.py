"""Columns that name no factor, but say which rows are runs or how often each is made."""

from typing import Any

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


def _numbers(column: Any) -> list[float] | None:
    """With 0 for a missing value, as NONMEM reads it. None unless all are numbers."""
    texts = list(map(as_text, column))
    readings = {text: [0.0] if is_missing(text) else possible_numbers(text) for text in set(texts)}
    return [readings[text][0] for text in texts] if all(readings.values()) else None


def without_events(cells: Cells, wanted: Wanted) -> Cells:
    """Without the rows of a NONMEM table that are no observations, or no draws."""
    found = with_role(cells, "event")
    if not found or "event" in map(role_of, wanted.tested):
        return cells
    headers = {loosely(header): header for header in found}
    marks: list[str] = [name for name in ("evid", "mdv") if name in headers]
    if not marks and {"amt", "dv"} <= headers.keys():
        marks = ["amt"]
    # Each rule is a column, the condition that selects its rows, and what the other rows are.
    rules = [(headers[name], "== 0", "doses, other events or missing samples") for name in marks]
    if "iteration" in headers and not wanted.holds_runs:
        rules.append((headers["iteration"], ">= 0", "burn-in or summaries"))
    dropped: set[int] = set()
    conditions = []
    for header, condition, _ in rules:
        values = _numbers(found[header]) or []
        failing = {
            index for index, value in enumerate(values) if (value if condition == "== 0" else value < 0)
        }
        # A data set for simulation may mark every response as missing.
        if failing and len(dropped | failing) < len(cells.rows):
            dropped |= failing
            conditions.append(f"{header.strip()} {condition}")
    if not dropped:
        return cells
    where = " and ".join(conditions)
    text = (
        f": set aside {cells.named_rows(sorted(dropped))} as {rules[0][2]}, and kept those with {where}. "
        f'To choose the rows yourself, give the table as {{ path = "...", where = "{where}" }}.'
    )
    return cells.without(dropped, wanted.caution("rows_set_aside", text))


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
