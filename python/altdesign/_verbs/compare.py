"""Cross-efficiencies of several designs under several problems."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from altdesign._errors import ProblemError
from altdesign._presentation import plots
from altdesign._presentation.formatting import as_percent, html_table, text_table, with_error
from altdesign._problem import Problem, lower
from altdesign._problem.design_arrays import Design, to_array

from .arguments import Rng, check_problem, seed_from
from .estimate import remarks_on
from .evaluate import checked_scoring, paired_error, score

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_CAPTION = "Efficiency is relative to the best of these designs; ± is one standard error."


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Tables with a row for each design and a column for each problem."""

    #: From 0 to 1, relative to the best design in the column.
    efficiencies: pd.DataFrame
    #: Standard errors of `efficiencies`, from paired draws: smaller than those of the losses suggest.
    efficiency_errors: pd.DataFrame
    losses: pd.DataFrame
    standard_errors: pd.DataFrame
    #: The method used for each problem.
    methods: Mapping[str, str]
    #: Why any loss is infinite or cannot be trusted.
    remarks: tuple[str, ...] = ()

    def _rows(self) -> list[list[str]]:
        rows = [["design"], *([str(design)] for design in self.losses.index)]
        for name, method in self.methods.items():
            suffix = f": {name}" if len(self.methods) > 1 else ""
            percents = map(as_percent, self.efficiencies[name], self.efficiency_errors[name])
            losses = map(with_error, self.losses[name], self.standard_errors[name])
            columns = [f"efficiency{suffix}", *percents], [f"loss ({method})", *losses]
            for row, *cells in zip(rows, *columns, strict=True):
                row.extend(cells)
        return rows

    def __repr__(self) -> str:
        return "\n".join([text_table(self._rows(), named_rows=True), "", _CAPTION, *self.remarks])

    def _repr_html_(self) -> str:
        notes = "<br>".join(map(escape, [_CAPTION, *self.remarks]))
        return f"{html_table(self._rows(), named_rows=True)}<p><small>{notes}</small></p>"

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The efficiencies as bars, grouped by problem."""
        tables = self.efficiencies.to_numpy(), self.efficiency_errors.to_numpy()
        return plots.plot_efficiencies(list(self.losses.index), list(self.methods), *tables, ax)


def compare(
    problems: Problem | Mapping[str, Problem] | Sequence[Problem],
    designs: Mapping[str, Design] | Sequence[Design],
    *,
    method: str = "auto",
    draws: int | None = None,
    inner_draws: int | None = None,
    accuracy: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
) -> Comparison:
    """Scores each design under each problem, on common random numbers.

    Efficiency is best / loss, or for losses on a log scale exp((best - loss) / divisor), which is per
    parameter. Problems and designs come in dicts by name, or in lists. The other arguments are those
    of `expected_loss`.
    """
    import pandas as pd

    named_problems = _named([problems] if isinstance(problems, Problem) else problems, "problems")
    named_designs = _named(designs, "designs")
    seed = seed_from(rng)
    # Everything is read before anything is scored, so that a faulty file costs no time.
    jobs = {}
    for name, problem in named_problems.items():
        check_problem(problem)
        jobs[name] = (
            checked_scoring(problem, method, draws, inner_draws, accuracy, seed, threads),
            {
                label: to_array(problem, design, f"design {label!r}")
                for label, design in named_designs.items()
            },
        )

    tables = np.empty((4, len(named_designs), len(jobs)))
    remarks: list[str] = []
    for column, (name, (scoring, arrays)) in enumerate(jobs.items()):
        problem = named_problems[name]
        scored = [score(problem, array, scoring, f"Design {label!r}") for label, array in arrays.items()]
        for label, each in zip(arrays, scored, strict=True):
            remarks += [f"{label} ({name}). {remark}" for remark in remarks_on(each.estimate)]
        best = min(scored, key=lambda each: each.estimate.value)
        for row, each in enumerate(scored):
            efficiency, slopes = _efficiency(problem, best.estimate.value, each.estimate.value)
            error = 0.0 if each is best or not any(slopes) else paired_error(best, each, slopes)
            tables[:, row, column] = efficiency, error, each.estimate.value, each.estimate.standard_error
    efficiencies, paired, losses, errors = (
        pd.DataFrame(each, list(named_designs), list(jobs)) for each in tables
    )
    methods = {name: scoring.method for name, (scoring, _) in jobs.items()}
    return Comparison(efficiencies, paired, losses, errors, methods, tuple(remarks))


def _efficiency(problem: Problem, best: float, value: float) -> tuple[float, tuple[float, float]]:
    """The efficiency, and its derivatives with respect to the two losses."""
    lowered = lower(problem)
    if value == math.inf:
        return 0.0, (0.0, 0.0)
    if lowered.log_scale:
        efficiency = math.exp((best - value) / lowered.efficiency_divisor)
        slope = efficiency / lowered.efficiency_divisor
        return efficiency, (slope, -slope)
    if best < 0 or value == 0:  # A ratio says nothing of a user's own loss that can be negative.
        return (1.0 if value == best else math.nan), (0.0, 0.0)
    return best / value, (1 / value, -best / value / value)


def _named(items: Any, key: str) -> dict[str, Any]:
    """A list's items are named by their path or their loss where those differ, and otherwise numbered."""
    if not isinstance(items, Mapping | list | tuple) or not items:
        raise ProblemError(f'expected a dict of one or more {key} by name, such as {{"ours": ...}}.', key)
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    names = [
        item.loss._title
        if isinstance(item, Problem)
        else str(item)
        if isinstance(item, str | os.PathLike)
        else ""
        for item in items
    ]
    if "" in names or len(set(names)) < len(names):
        names = [f"{key.removesuffix('s')} {number}" for number in range(1, len(items) + 1)]
    return dict(zip(names, items, strict=True))
