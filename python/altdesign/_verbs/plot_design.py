"""`plot_design`: one design, or several, beside the curves that the data may come from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from altdesign._errors import ProblemError
from altdesign._io.tables.source import is_selection
from altdesign._presentation.design_plots import plot_runs
from altdesign._problem import Problem
from altdesign._problem.design_arrays import Design, to_array
from altdesign._problem.factors import chosen

from .arguments import Rng, check_problem, seed_from

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_design(
    problem: Problem,
    design: Design | Mapping[str, Design],
    *,
    factor: str | None = None,
    response: str | None = None,
    rng: Rng = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draws of the designer's curves, and under them the runs of a design, sized by replicates.

    Args:
        design: One design, or a dict of named designs, which get a row each.
        factor: The factor along the axis; by default the first numeric one, or with groups the first
            that varies within them. The others are held at the design's most central run.
        response: The name of the response to draw, where a run has several; by default the first.
    """
    check_problem(problem)
    several = isinstance(design, Mapping) and not (
        set(chosen(problem.factors)) <= set(design) or is_selection(design)
    )
    named = design if several else {"runs": design}
    arrays = {str(name): to_array(problem, each) for name, each in named.items()}
    if not arrays:
        raise ProblemError("there is nothing to draw. Give at least one design.", "design")
    return plot_runs(problem, arrays, factor, response, seed_from(rng), ax)
