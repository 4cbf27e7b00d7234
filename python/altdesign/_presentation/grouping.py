"""The parts that a problem's groups and factors play, as text and plots need to know them."""

from __future__ import annotations

import re

from altdesign._problem import Problem, lower
from altdesign._problem.factors import labels_of
from altdesign._problem.groups import parent_of
from altdesign._problem.layout import nests
from altdesign._problem.models import Member

# Without a differential equation, only its name can tell that a factor is a time.
_TIME_WORDS = re.compile(r"^t$|(?<![a-z])(time|minute|hour|day|week|month|year)s?(?![a-z])", re.IGNORECASE)


def unit_of(problem: Problem) -> str | None:
    """The grouping of subjects, plots or rows: the finest that has positions, or else the finest of all.

    None if the groupings only count runs.
    """
    layout = problem._layout
    names = [
        name for name, way in problem.groups.items() if not (parent_of(way) or layout.is_run_order(name))
    ]
    parents = set(map(parent_of, problem.groups.values()))
    return max(names, key=lambda name: (name in parents, len(set(layout.new[name].tolist()))), default=None)


def is_set_once(problem: Problem, column: str, grouping: str) -> bool:
    """Whether the new runs of each group must agree in a factor, or in another grouping."""
    layout = problem._layout
    if column in problem.groups:
        return nests(layout.new[grouping], layout.new[column])
    if nests(layout.new[grouping], layout.cells(problem.factors[column])):
        return True
    inputs = problem._computed.inputs.get(column)
    return inputs is not None and all(is_set_once(problem, other, grouping) for other in inputs)


def hidden_columns(problem: Problem) -> set[str]:
    """The groupings that no mean reads, and the factors that only feed a computed one."""
    domain = lower(problem).plan["domain"]
    return {entry["name"] for entry in domain["factors"] if entry["is_hidden"]} if domain else set()


def factors_within(problem: Problem) -> list[str]:
    """Those that the models see and that vary within a unit. If none varies, all that they see."""
    hidden = hidden_columns(problem)
    seen = [name for name in problem.factors if name not in hidden] or list(problem.factors)
    unit = unit_of(problem)
    return [name for name in seen if unit is None or not is_set_once(problem, name, unit)] or seen


def ode_member(problem: Problem) -> Member | None:
    """The first that solves a differential equation."""
    lowered = lower(problem)
    return next((own for own in (*lowered.fitted, *lowered.designer) if own.mean["kind"] == "ode"), None)


def time_factor(problem: Problem) -> str | None:
    """The factor that says when each unit is sampled, if there is one."""
    unit = unit_of(problem)
    if unit is None:
        return None
    if member := ode_member(problem):
        name = list(problem._columns)[member.mean["time_column"]]
    else:
        name, *others = factors_within(problem)
        if others or not _TIME_WORDS.search(name) or labels_of(problem.factors[name]):
            return None
    return None if name not in problem.factors or is_set_once(problem, name, unit) else name
