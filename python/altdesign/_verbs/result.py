"""What a search returns, and the ways to read, keep and use it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np

from altdesign._core import __version__
from altdesign._errors import ProblemError
from altdesign._io.result_file import FORMAT, FORMAT_VERSION
from altdesign._io.strict_json import exact_in_json, to_json
from altdesign._io.tables.cells import unused_header
from altdesign._io.tables.filled_sheet import keep_if_filled_in
from altdesign._io.tables.to_file import write_table
from altdesign._io.writing import PathLike, check_spares, write_atomically
from altdesign._presentation import design_plots, group_plots, loss_plots
from altdesign._presentation.display import MOST_ROWS, Heading, Part, Table
from altdesign._presentation.formatting import as_cost, counted
from altdesign._presentation.group_text import label_key
from altdesign._presentation.grouping import factors_within, ode_member, time_factor
from altdesign._presentation.result_tables import distinct_runs, error_rows, run_rows, schedule_rows
from altdesign._problem import Problem, lower
from altdesign._problem.design_arrays import design_cost, to_array, to_frame
from altdesign._problem.factor_columns import Columns, HoldsDesign
from altdesign._problem.groups import Numbers
from altdesign._problem.layout import nests
from altdesign._problem.troughs import pre_dose_header

from .arguments import Rng, seed_from
from .estimate import REMARKS, Estimate
from .plot_design import plot_design
from .remedies import ignored_designer
from .returned import Returned
from .weights import Bound, bound_on_efficiency

if TYPE_CHECKING:
    from pathlib import Path

    import pandas as pd
    from matplotlib.axes import Axes

Stopped = Literal["converged", "time_limit", "interrupted", "cancelled", "failed"]
#: The key in a result's diagnostics that says that its runs are to be made in the order of its design.
ORDER_MATTERS = "order_matters"

#: Each way of stopping, as the end of a sentence about the search.
ENDINGS = {
    "converged": "converged",
    "time_limit": "reached its time limit",
    "interrupted": "was interrupted",
    "cancelled": "was cancelled",
    "failed": "lost its executor",
}


class Step(NamedTuple):
    """The best loss so far, on the search's own draws."""

    evaluations: int
    seconds: float
    loss: float


@dataclass(frozen=True, eq=False, repr=False)
class Result(Returned, HoldsDesign):
    """A design with its loss and what is needed to repeat the search, as `find_design` returns it.

    A result can be given wherever a design is expected.

    Attributes:
        problem: The problem that was searched.
        design: A frame with a row for each run. Its columns are the factors, then any `pre_dose`, groups,
            `block` and `existing`, and with `max_uses` the other columns of `candidates`.
        loss: The design's expected loss, on draws that the search did not see.
        trace: The search's steps. Each has the `evaluations` and `seconds` so far, and the best `loss` on the
            search's own draws.
        stopped: Why the search ended: "converged", "time_limit", "interrupted" by Ctrl-C, "cancelled" by the
            `progress` function, or "failed" with its executor.
        seed: The search's seed.
        search: The algorithm, "exchange" or "ace".
        settings: The search's keywords. `find_design(problem, rng=seed, **settings)` repeats it, unless it
            was cut short.
        seconds: How long the search took.
        version: The version of altdesign that made the result.

    Examples:
        >>> import altdesign as ad
        >>> fitted = ad.LinearModel("quadratic")
        >>> problem = ad.Problem(factors={"dose": (0, 10)}, runs=6, loss="D", fitted=fitted)
        >>> result = ad.find_design(problem, starts=4, rng=1)
        >>> result.stopped, round(result.efficiency_bound, 3)
        ('converged', 1.0)
        >>> list(result.run_sheet("sheet.csv").columns)
        ['run', 'dose', 'response']
    """

    problem: Problem
    design: pd.DataFrame
    loss: Estimate
    trace: tuple[Step, ...]
    stopped: Stopped
    seed: int
    search: str
    settings: Mapping[str, Any]
    seconds: float
    version: str = field(default=__version__)

    def __post_init__(self) -> None:
        steps = tuple(Step(int(count), float(seconds), float(loss)) for count, seconds, loss in self.trace)
        object.__setattr__(self, "trace", steps)

    def _parts(self) -> list[Part]:
        runs = Table(self._run_rows(MOST_ROWS))
        return [Heading(self._heading()), runs, *self._findings(), *self._label_keys(), self._ending()]

    def _findings(self) -> list[Part]:
        errors = Table(error_rows(self.problem, self.loss.diagnostics), named_rows=True)
        return [self._verdict(), errors, *ignored_designer(self.problem)]

    @property
    def cost(self) -> float | None:
        """What the new runs and their groups cost; None if the problem has no `budget`."""
        if self.problem.budget is None:
            return None
        return design_cost(self.problem, to_array(self.problem, self._columns))

    def _spending(self) -> str:
        """As in "96 of the budget of 100". It is empty without one."""
        cost = self.cost
        budget = self.problem.budget
        return "" if cost is None or budget is None else f"{as_cost(cost)} of the budget of {as_cost(budget)}"

    @property
    def efficiency_bound(self) -> float | None:
        """The least that the design's efficiency can be against any other of its size, from 0 to 1.

        It is computed when first asked for. It is None for losses other than `D`, `A` and `I`, and where no
        optimal weights are defined.
        """
        return None if self._bound is None else self._bound.value

    @property
    def bound_is_proven(self) -> bool:
        """Whether `efficiency_bound` is proven, and rests on no search of the region or draws of a prior."""
        return self._bound is not None and self._bound.is_proven

    @cached_property
    def _bound(self) -> Bound | None:
        # The weights are those of the linearised information.
        if self.loss.method == "marginal" and lower(self.problem).obstacles["exact"]:
            return None
        bound = bound_on_efficiency(self.problem, to_array(self.problem, self._columns), None)
        # The draws behind the loss can have met a singular information that those of the bound did not.
        return bound._replace(value=0.0) if bound and self.loss.value == np.inf else bound

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_bound"}

    def _label_keys(self) -> list[str]:
        keys = {name: label_key(self.problem, name) for name in self.problem.groups}
        return [f"The numbers of {name} stand for {key}." for name, key in keys.items() if key]

    @property
    def _columns(self) -> Columns:
        """All that text and files read of the design, so that `find_unframed` need not import pandas."""
        return dict(self.design)

    @property
    def _run_count(self) -> int:
        return len(next(iter(self._columns.values())))

    @property
    def _settings_columns(self) -> list[str]:
        """Those that say how a run is made."""
        header = pre_dose_header(self.problem.factors)
        return [*self.problem.factors, *([header] if header in self._columns else [])]

    def _heading(self) -> str:
        design = self._columns
        settings = distinct_runs({name: design[name] for name in self._settings_columns})
        order = ", to be made in this order" if self._is_ordered else ""
        cost = f", costing {spending}" if (spending := self._spending()) else ""
        return f"Design of {counted(self._run_count, 'run')}, {len(settings):,} distinct{cost}{order}"

    @property
    def _order_matters(self) -> bool:
        return bool(self.loss.diagnostics.get(ORDER_MATTERS))

    @property
    def _is_ordered(self) -> bool:
        """Whether no two of its runs may change places."""
        return self._order_matters or any(map(self.problem._layout.is_run_order, self.problem.groups))

    def _run_rows(self, most: int | None = None) -> list[list[str]]:
        schedules = [] if self._order_matters else schedule_rows(self.problem, self._columns, most)
        return schedules or run_rows(self._columns, most, in_order=self._order_matters)

    def _verdict(self) -> str:
        return f"Expected loss ({self.problem.loss._title}): {self.loss}"

    def _ending(self) -> str:
        ending = ENDINGS[self.stopped]
        return f"The search ({self.search}, seed {self.seed}) {ending} after {self.seconds:.1f} s."

    def run_sheet(self, path: PathLike | None = None, *, rng: Rng = None) -> pd.DataFrame:
        """Gives the new runs in the order in which to make them, numbered, with empty columns for responses.

        The order is random within blocks and groups, but the samples of a subject or a batch are in order of
        time. If the loss depends on the order of the runs, as a simulator's may, or if a grouping counts
        them, they keep the order that the search chose.

        Args:
            path: A CSV, TSV or xlsx file to write the sheet to; by default none. If a filled-in sheet
                is there, a copy of that is kept beside it, with a warning.
            rng: A seed or a NumPy generator; by default the result's seed, so that the order repeats.

        Returns:
            The sheet. Once it is filled in, `Problem.observe` reads it.
        """
        import pandas as pd

        sheet = self._sheet(rng)
        if path is not None:
            self._write_run_sheet(path, sheet)
        return pd.DataFrame(sheet).reset_index(drop=True)

    @property
    def _new_rows(self) -> Numbers:
        rows = np.arange(self._run_count)
        return rows if self.problem._earlier is None else rows[~np.asarray(self._columns["existing"])]

    @property
    def _new_groups(self) -> dict[str, Numbers]:
        """The new runs' block and groups."""
        names = [*["block"] * lower(self.problem).has_blocks, *self.problem.groups]
        return {name: np.asarray(self._columns[name])[self._new_rows] for name in names}

    def _stretches(self) -> Numbers | None:
        """A number that those new runs share which may be made in any order; None if no two may."""
        if self._order_matters:
            return None
        ordered = lower(self.problem).ordered_groups
        return self.problem._layout.stretches(ordered, self._new_groups, len(self._new_rows))

    @property
    def _sampling_time(self) -> str | None:
        """The factor of time, if a group's runs are samples of one course that differ in nothing else."""
        problem = self.problem
        time = time_factor(problem)
        if time is None or factors_within(problem) != [time]:
            return None
        # A name proves nothing: bakes of different lengths must stay in random order.
        has_own_curves = any(member.random and not member.has_terms for member in lower(problem).fitted)
        return time if ode_member(problem) or problem.factors[time].gap_within or has_own_curves else None

    def _order_in_words(self) -> str:
        """What the run sheet does, as the end of "Make the runs in"."""
        stretches = self._stretches()
        if stretches is None:
            return "the order shown" if self._order_matters else "the order of the run sheet"
        kept = [name for name, numbers in self._new_groups.items() if nests(stretches, numbers)]
        order = "random order" if self._sampling_time is None else "order of time"
        return order + (f" within each {' and '.join(kept)}" if kept else "")

    def _sheet(self, rng: Rng = None) -> Columns:
        """The columns of the run sheet."""
        design = self._columns
        rows = self._new_rows
        order = np.random.default_rng(self.seed if rng is None else seed_from(rng)).permutation(len(rows))
        if (stretches := self._stretches()) is not None:
            time = self._sampling_time
            times = np.zeros(len(rows)) if time is None else np.asarray(design[time])[rows]
            rows = rows[order[np.lexsort((times[order], stretches[order]))]]
        names = [*self._new_groups, *self.problem._carried.values(), *self._settings_columns]
        sheet = {name: design[name].take(rows) for name in names}
        for name in self._new_groups:
            sheet[name] = sheet[name] + self.problem._skipped_numbers(name)
        sheet = {unused_header("run", sheet): np.arange(1, len(rows) + 1), **sheet}
        for header in self.problem._sheet.responses:
            sheet[unused_header(header, sheet)] = np.full(len(rows), np.nan)
        return sheet

    def _write_run_sheet(self, path: PathLike, sheet: Columns | None = None) -> None:
        self._write_table(sheet or self._sheet(), path)

    def write_design(self, path: PathLike) -> None:
        """Writes `design` as a table.

        Args:
            path: A CSV, TSV or xlsx file. Its suffix decides the format.
        """
        self._write_table(self._columns, path)

    def _write_table(self, columns: Columns, path: PathLike) -> None:
        check_spares(path, self._inputs())
        own = [unused_header("run", self._columns), *self._settings_columns, *self._columns, "existing"]
        keep_if_filled_in(path, list(dict.fromkeys(own)))
        write_table(columns, path)

    def _inputs(self) -> list[Path]:
        """The files that no output may replace."""
        return self.problem._files()

    def _record(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "design": {name: column.tolist() for name, column in self._columns.items()},
            "loss": asdict(self.loss),
            "stopped": self.stopped,
            "seed": exact_in_json(self.seed),
            "search": self.search,
            "settings": self.settings,
            "seconds": self.seconds,
            "problem": self.problem.to_dict(),
            "trace": self.trace,
        }

    def to_json(self) -> str:
        """Gives the result, with its problem, as JSON.

        Returns:
            The text that `save` writes.

        Raises:
            ProblemError: The problem holds Python functions. Pickle such a result instead.
        """
        record = self._record()
        try:
            return to_json(record)
        except TypeError as error:
            raise ProblemError(
                f"This result's problem holds Python objects, which JSON cannot ({error}). Pickle it instead."
            ) from None

    def save(self, path: PathLike) -> None:
        """Writes the result, with its problem, as JSON that `load_result` reads.

        Args:
            path: The file to write.

        Raises:
            ProblemError: The file cannot be written, or the problem holds Python functions.
        """
        check_spares(path, self._inputs())
        write_atomically(path, self.to_json())

    def plot(self, *, factor: str | None = None, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Draws the runs along one factor, under some of the designer's curves, as `plot_design` does.

        Args:
            factor: The factor along the axis; by default the time, or else the first numeric factor.
            response: The name of the response to draw, where a run has several; by default the first.
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        return plot_design(self.problem, self.design, factor=factor, response=response, rng=self.seed, ax=ax)

    def plot_pairs(self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draws the runs on two factors, sized by their replicates.

        With no arguments it draws a figure of every pair among the first six factors.

        Args:
            x: The name of the factor across; by default the first.
            y: The name of the factor upwards; by default the first other one.
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        return design_plots.plot_pairs(self.problem, to_array(self.problem, self.design), x, y, ax)

    def plot_groups(self, *, factor: str | None = None, ax: Axes | None = None) -> Axes:
        """Draws the groups: a timeline for each schedule of samples, or else a map with a cell for each run.

        Args:
            factor: The name of the factor that colours the map. By default it is the time, which gives the
                timeline, and without one the first factor that varies within the groups.
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        return group_plots.plot_groups(self.problem, to_array(self.problem, self.design), factor, ax)

    def plot_trace(self, *, ax: Axes | None = None) -> Axes:
        """Draws the best loss so far against the search's time.

        Args:
            ax: The Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.
        """
        seconds = [step.seconds for step in self.trace]
        losses = [step.loss for step in self.trace]
        return loss_plots.plot_trace(seconds, losses, self.loss, self.problem.loss._title, ax)


def framed(result: Result) -> Result:
    """A result of `find_unframed` as users get it, with its design in a frame."""
    import pandas as pd

    return replace(result, design=pd.DataFrame(result.design, copy=False))


def estimate_from(loss: Mapping[str, Any]) -> Estimate:
    """From its entry in a saved result."""
    gain = loss["information_gain"]
    diagnostics = {
        key: float(figure) if isinstance(figure, str) and key not in REMARKS else figure
        for key, figure in loss["diagnostics"].items()
    }
    value = float(loss["value"])
    error = float(loss["standard_error"])
    return Estimate(value, error, str(loss["method"]), diagnostics, None if gain is None else float(gain))


def result_from(record: Mapping[str, Any]) -> Result:
    problem = Problem.from_dict(record["problem"])
    loss = estimate_from(record["loss"])
    if record["stopped"] not in get_args(Stopped):
        raise ValueError(f"a search cannot have stopped as {record['stopped']!r}")
    return Result(
        problem=problem,
        design=to_frame(problem, to_array(problem, dict(record["design"]))),
        loss=loss,
        trace=record["trace"],
        stopped=record["stopped"],
        seed=int(record["seed"]),
        search=str(record["search"]),
        settings=dict(record["settings"]),
        seconds=float(record["seconds"]),
        version=str(record["version"]),
    )
