"""How many runs an experiment needs."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from altdesign import _limits
from altdesign._errors import ProblemError
from altdesign._presentation import loss_plots
from altdesign._presentation.formatting import counted, html_table, text_table, with_error
from altdesign._problem import Problem

from .arguments import Rng, check_problem, optional_count, seed_from
from .resizing import Resizer
from .result import Result
from .search.find import find_design
from .search.progress import Listener

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import pandas as pd
    from matplotlib.axes import Axes

# A target that this many times the problem's runs cannot reach counts as out of reach.
_MOST_GROWTH = 32
# A loss this close to the target, relatively, differs from it only by rounding.
_TARGET_TOLERANCE = 1e-9
# The sizes tried by default, as multiples of the problem's runs.
_USUAL_MULTIPLES = (0.5, 0.75, 1, 1.25, 1.5, 2)


@dataclass(frozen=True, eq=False, repr=False)
class SizeAdvice:
    """The best loss found for each number of new runs."""

    #: By number of runs, in increasing order.
    results: Mapping[int, Result]
    #: The numbers of runs for which there is no design, with the reason.
    refused: Mapping[int, str]
    target: float | None

    @property
    def fewest_runs(self) -> int | None:
        """The smallest size tried whose estimated loss is at most the target, if there is one."""
        return next((runs for runs, result in self.results.items() if _reaches(result, self.target)), None)

    @property
    def table(self) -> pd.DataFrame:
        """Columns `runs`, `loss` and `standard_error`."""
        import pandas as pd

        rows = [
            (runs, result.loss.value, result.loss.standard_error) for runs, result in self.results.items()
        ]
        return pd.DataFrame(rows, columns=["runs", "loss", "standard_error"])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The loss against the number of runs."""
        results = list(self.results.values())
        losses = [result.loss for result in results]
        return loss_plots.plot_sizes(
            list(self.results), losses, results[0].problem.loss._title, self.target, ax
        )

    def __repr__(self) -> str:
        return "\n\n".join([text_table(self._rows()), *self._remarks()])

    def _repr_html_(self) -> str:
        return html_table(self._rows()) + "".join(f"<p>{escape(remark)}</p>" for remark in self._remarks())

    def _rows(self) -> list[list[str]]:
        groups = [result.problem.groups for result in self.results.values()]
        growing = [name for name in groups[0] if any(own[name] != groups[0][name] for own in groups)]
        rows = [["runs", *(f"groups of {name}" for name in growing), "loss"]]
        for runs, result in self.results.items():
            counts = [str(result.problem.groups[name]) for name in growing]
            rows.append([str(runs), *counts, with_error(result.loss.value, result.loss.standard_error)])
        return rows

    def _remarks(self) -> list[str]:
        sizes = sorted([*self.results, *self.refused])
        # Sizes that are further out than a refused one are refused for the same reason.
        beside = {size for pair in pairwise(sizes) if set(pair) & set(self.results) for size in pair}
        remarks = [
            f"No design with {counted(runs, 'run')}: {reason}"
            for runs, reason in self.refused.items()
            if runs in beside
        ]
        if self.target is not None:
            fewest = self.fewest_runs
            size = "None of these sizes" if fewest is None else f"A design of {counted(fewest, 'run')}"
            remarks.append(f"{size} reaches the target of {self.target:g}.")
        return remarks


def size_advice(
    problem: Problem,
    runs: Iterable[int] | None = None,
    *,
    target: float | None = None,
    method: str = "auto",
    search: str = "auto",
    starts: int | None = None,
    time_limit: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | Listener | None = None,
) -> SizeAdvice:
    """Finds a design for each of several numbers of runs. Blocks grow and shrink in proportion.

    Groups keep their size, so more runs are more subjects or plots, and sizes go by whole groups. A
    grouping keeps its count if it holds other groups, as an arm does, if an expression reads its number, or
    if a factor lists limits for it.

    Args:
        runs: The numbers of new runs to try. Without it, a `target` is sought by bisection, which takes
            it that more runs are never worse; and with neither, the sizes are from half to twice the
            problem's.
        target: The loss to reach, for `fewest_runs`.

    The other arguments are those of `find_design`, and hold for each search. Ctrl-C or a cancelled
    search leaves the later sizes untried.
    """
    check_problem(problem)
    if target is not None and (not isinstance(target, numbers.Real) or not math.isfinite(target)):
        raise ProblemError(f"expected the loss to reach, but got {target!r}.", "target")
    searches = _Searches(
        problem,
        method=method,
        search=search,
        starts=starts,
        time_limit=time_limit,
        rng=seed_from(rng),
        threads=threads,
        executor=executor,
        progress=progress,
    )
    if runs is None and target is not None:
        searches.bisect(target)
    else:
        for size in _checked_sizes(problem, runs, searches.resizer.step):
            searches.find(size)
    if not searches.results:
        raise searches.refusals[max(searches.refusals)]
    refused = {size: str(error) for size, error in sorted(searches.refusals.items())}
    return SizeAdvice(
        dict(sorted(searches.results.items())), refused, None if target is None else float(target)
    )


class _Searches:
    """Calls `find_design` with the same options for several numbers of runs, and keeps what each gave."""

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._problem = problem
        self.resizer = Resizer(problem)
        self._options = options
        self._stopped = False
        self.results: dict[int, Result] = {}
        self.refusals: dict[int, ProblemError] = {}

    def find(self, runs: int) -> Result | None:
        """None if this size is refused, or the user has stopped the searches."""
        if self._stopped:
            return None
        try:
            result = find_design(self.resizer.resized(runs), **self._options)
        except ProblemError as error:
            self.refusals[runs] = error
            return None
        except KeyboardInterrupt:
            if not self.results:
                raise
            self._stopped = True
            return None
        self.results[runs] = result
        self._stopped = result.stopped in ("interrupted", "cancelled", "failed")
        return result

    def bisect(self, target: float) -> None:
        """Doubles the size until it is enough, or more than the region holds, then halves the bracket."""

        def is_short(runs: int) -> bool:
            result = self.find(runs)
            if result is None:
                # A refused size is too small, unless a smaller one had a design.
                return not any(size < runs for size in self.results)
            return not _reaches(result, target)

        short = 0
        enough = self._problem.runs
        while is_short(enough):
            short = enough
            enough *= 2
            if enough > min(_MOST_GROWTH * self._problem.runs, _limits.RUNS):
                return
        step = self.resizer.step
        while enough - short > step:
            middle = (short + enough) // (2 * step) * step
            if is_short(middle):
                short = middle
            else:
                enough = middle


def _reaches(result: Result, target: float | None) -> bool:
    return target is not None and result.loss.value <= target + _TARGET_TOLERANCE * abs(target)


def _checked_sizes(problem: Problem, runs: object, step: int) -> list[int]:
    if runs is None:
        return sorted({step * math.ceil(multiple * problem.runs / step) for multiple in _USUAL_MULTIPLES})
    sizes = [optional_count(size, "runs") for size in runs] if isinstance(runs, Iterable) else []
    if not sizes or None in sizes:
        raise ProblemError(f"expected numbers of runs such as range(8, 21, 2), but got {runs!r}.", "runs")
    return sorted({size for size in sizes if size})
