"""Plots of designs, searches and comparisons. Each draws on `ax`, or else on a new pyplot figure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from altdesign._errors import ProblemError, did_you_mean
from altdesign._problem import Problem, lower
from altdesign._problem.factors import Levels, Range, labels_of
from altdesign._problem.spec import Floats

from .formatting import as_percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_GREY = "#7a7a7a"
_CURVES = 40
_CURVE_POINTS = 150
_MOST_PAIRED = 6
# About as many as fit side by side under a small panel.
_AXIS_CHARACTERS = 24
# As a fraction of an axis.
_TOUCHING = 0.016


class Measured(Protocol):
    """A value with its standard error, such as an `Estimate`."""

    @property
    def value(self) -> float: ...

    @property
    def standard_error(self) -> float: ...


def plot_runs(
    problem: Problem,
    arrays: Mapping[str, Floats],
    factor: str | None,
    response: str | None,
    seed: int,
    ax: Axes | None,
) -> Axes:
    """Draws of the designer's curves along one factor, and under them a row for each named design."""
    names = list(problem.factors)
    factor = factor or next((name for name in names if not labels_of(problem.factors[name])), names[0])
    column = _column(problem, factor, "factor")
    ax = ax or _new_figure().subplots()

    drawn = _draw_curves(ax, problem, next(iter(arrays.values())), column, response, seed)
    _label_axis(ax, "x", problem, factor)
    old = _existing_count(problem)
    rows = [(name, array[old:], colour) for (name, array), colour in zip(arrays.items(), cycle(_COLOURS))]
    if old:
        rows.append(("existing", next(iter(arrays.values()))[:old], _GREY))
    # The runs get a strip of their own below the curves, so they take none of the curves' scale.
    strip = min(0.11 * len(rows) + 0.02, 0.5) if drawn else 1.0
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if drawn and low <= tick <= high]
    ax.set_yticks(ticks)
    ax.set_ylim(low - (high - low) * strip / (1 - strip) if drawn else low, high)
    ax.axhspan(ax.get_ylim()[0], low if drawn else high, color="#f3f3f3", zorder=0)
    for row, (name, array, colour) in enumerate(rows):
        values, counts = _gather(ax, array[:, [column]])
        height = strip * (1 - (row + 0.5) / len(rows))
        _draw_runs(ax, values[:, 0], np.full(len(values), height), counts, colour, ax.get_xaxis_transform())
        ax.text(-0.01, height, _literal(name), transform=ax.transAxes, ha="right", va="center", color=colour)
    return ax


def _draw_curves(
    ax: Axes, problem: Problem, runs: Floats, column: int, response: str | None, seed: int
) -> bool:
    """False where the designer has no curves: it only simulates, or its coefficients have no prior."""
    lowered = lower(problem)
    responses = (lowered.designer or lowered.fitted)[0].response_names
    if response is not None and response not in responses:
        advice = did_you_mean(response, responses) if responses[0] else "The only one has no name."
        raise ProblemError(f"there is no response {response!r}. {advice}", "response")
    response = response or responses[0]
    if not has_curves(problem):
        return False
    factor = list(problem.factors.values())[column]
    grid = (
        np.array(factor.codes)
        if isinstance(factor, Levels)
        else factor.spread(np.linspace(0, 1, _CURVE_POINTS))
    )
    distances = ((runs - runs.mean(axis=0)) / (np.ptp(runs, axis=0) + np.finfo(float).tiny)) ** 2
    points = np.tile(runs[np.delete(distances, column, axis=1).sum(axis=1).argmin()], (len(grid), 1))
    points[:, column] = grid
    try:
        curves = lowered.engine.curves(points, True, _CURVES, seed)[:, :, responses.index(response)]
    except ProblemError:  # The mean need not be defined along a line that leaves a constrained region.
        ax.set_title("The mean is not defined along the whole range", fontsize="small", loc="left")
        return False
    ax.plot(grid, curves.T, color=_GREY, alpha=0.4, linewidth=0.8, marker="." if len(grid) < 10 else "")
    ax.set_ylabel(_literal(f"mean {response or 'response'}"), loc="top")
    held = [
        f"{name} = {labels_of(other)[int(value)] if labels_of(other) else format(value, '.4g')}"
        for index, ((name, other), value) in enumerate(zip(problem.factors.items(), points[0], strict=False))
        if index != column
    ]
    where = f" at {', '.join(held[:4])}{', ...' if held[4:] else ''}" if held else ""
    ax.set_title(_literal(f"Curves that the data may come from{where}"), fontsize="small", loc="left")
    return True


def has_curves(problem: Problem) -> bool:
    plan = lower(problem).plan
    return not any(
        member["mean"]["kind"] == "absent"
        or any(
            prior["law"]["kind"] == "flat" and set(prior["parameters"]) & set(member["interest"])
            for prior in member["priors"]
        )
        for member in plan["designer"] or plan["fitted"]
    )


def plot_pairs(problem: Problem, runs: Floats, x: str | None, y: str | None, ax: Axes | None) -> Axes:
    names = list(problem.factors)
    if len(names) < 2:
        raise ProblemError("A plot of pairs needs two factors. Use `plot` for one.", code="not_applicable")
    if ax is None and x is None and y is None:
        return draw_all_pairs(problem, runs, _new_figure())
    x = x or next(name for name in names if name != y)
    y = y or next(name for name in names if name != x)
    columns = [_column(problem, x, "x"), _column(problem, y, "y")]
    ax = ax or _new_figure().subplots()
    _label_axis(ax, "x", problem, x)
    _label_axis(ax, "y", problem, y)
    old = _existing_count(problem)
    points, counts = _gather(ax, runs[old:, columns])
    _draw_runs(ax, points[:, 0], points[:, 1], counts, _COLOURS[0], ax.transData)
    if old:
        across, up = runs[:old, columns].T
        ax.scatter(across, up, 170, marker="s", facecolors="none", edgecolors=_GREY)
        ax.set_title("Squares are existing runs", fontsize="x-small", loc="left", color=_GREY)
    return ax


def draw_all_pairs(problem: Problem, runs: Floats, figure: Figure) -> Axes:
    """A triangle of panels for the first few factors. Returns the last panel."""
    names = list(problem.factors)[:_MOST_PAIRED]
    side = len(names) - 1
    figure.set_size_inches(2.4 + 1.7 * side, 2.0 + 1.6 * side)
    if len(names) < len(problem.factors):
        figure.suptitle(f"The first {len(names)} of {len(problem.factors)} factors", fontsize="small")
    grid = figure.add_gridspec(side, side)
    for row in range(side):
        for column in range(row + 1):
            ax = plot_pairs(
                problem, runs, names[column], names[row + 1], figure.add_subplot(grid[row, column])
            )
            ax.label_outer()
            if row:
                ax.set_title("", loc="left")
    return ax


def plot_trace(
    trace: Sequence[tuple[int, float, float]], final: Measured, loss: str, ax: Axes | None
) -> Axes:
    ax = ax or _new_figure().subplots()
    seconds, losses = [step[1] for step in trace], [step[2] for step in trace]
    ax.plot(
        seconds,
        losses,
        drawstyle="steps-post",
        marker=".",
        color=_COLOURS[0],
        label="on the search's own draws" if final.standard_error else "best so far",
    )
    if math.isfinite(final.value):
        ax.axhline(final.value, color=_COLOURS[1], linestyle="--", label="final design, scored afresh")
        margin = 2 * final.standard_error
        ax.axhspan(final.value - margin, final.value + margin, color=_COLOURS[1], alpha=0.12, linewidth=0)
    ax.set(xlabel="seconds", ylabel=f"expected loss\n({loss})")
    ax.set_xlim(0, 1.05 * max(seconds, default=0) or 1)
    # A search that was right at once must not have its rounding errors magnified.
    low, high = ax.get_ylim()
    padding = max(1e-3 * abs(high) - (high - low), 0)
    ax.set_ylim(low - padding, high + padding)
    ax.ticklabel_format(useOffset=False)
    ax.legend(frameon=False)
    return ax


def plot_efficiencies(
    designs: Sequence[str], problems: Sequence[str], efficiencies: Floats, errors: Floats, ax: Axes | None
) -> Axes:
    """A group of bars for each problem, with a bar for each design, and two standard errors each way."""
    ax = ax or _new_figure().subplots()
    thickness = 0.8 / len(designs)
    for row, design in enumerate(designs):
        bars = ax.barh(
            np.arange(len(problems)) + (row + 0.5) * thickness - 0.4,
            100 * np.nan_to_num(efficiencies[row]),
            0.9 * thickness,
            xerr=200 * np.nan_to_num(errors[row]) if errors[row].any() else None,
            color=_COLOURS[row % len(_COLOURS)],
            label=_literal(design),
        )
        ax.bar_label(bars, [as_percent(value, 0) for value in efficiencies[row]], padding=3, fontsize="small")
    ax.set_yticks(range(len(problems)), [_literal(name) for name in problems])
    ax.set(xlim=(0, 116), ylim=(len(problems) - 0.5, -0.5), xticks=range(0, 101, 20))
    ax.set_xlabel("efficiency (% of the best design shown)")
    ax.legend(
        frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=min(len(designs), 3), fontsize="small"
    )
    return ax


def plot_sizes(
    runs: Sequence[int], losses: Sequence[Measured], loss: str, target: float | None, ax: Axes | None
) -> Axes:
    """The best loss against the number of runs, with two standard errors each way."""
    ax = ax or _new_figure().subplots()
    finite = [(count, each) for count, each in zip(runs, losses, strict=True) if math.isfinite(each.value)]
    ax.errorbar(
        [count for count, _ in finite],
        [each.value for _, each in finite],
        [2 * each.standard_error for _, each in finite],
        marker="o",
        color=_COLOURS[0],
        label="best design found",
    )
    if target is not None:
        ax.axhline(target, color=_COLOURS[1], linestyle="--", label="target")
        ax.legend(frameon=False)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="runs", ylabel=f"expected loss\n({loss})")
    return ax


def _new_figure() -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained")


def _literal(text: str) -> str:
    """Keeps matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _column(problem: Problem, name: str, key: str) -> int:
    if name not in problem.factors:
        raise ProblemError(f"there is no factor {name!r}. {did_you_mean(name, problem.factors)}", key)
    return list(problem.factors).index(name)


def _existing_count(problem: Problem) -> int:
    return len(problem.existing) if problem.existing else 0


def _gather(ax: Axes, runs: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """Points to draw and the runs at each. Runs whose marks would hide each other join the commonest."""
    points, counts = np.unique(runs, axis=0, return_counts=True)
    places = points.copy()
    for place, axis in zip(places.T, (ax.xaxis, ax.yaxis), strict=False):
        stretch = axis.get_transform().transform
        place[:] = stretch(place) / np.ptp(stretch(axis.get_view_interval()))
    totals = np.zeros(len(points), dtype=np.int64)
    for index in np.argsort(-counts, kind="stable"):
        if counts[index]:
            near = np.abs(places - places[index]).max(axis=1) < _TOUCHING
            totals[index], counts[near] = counts[near].sum(), 0
    return points[totals > 0], totals[totals > 0]


def _draw_runs(
    ax: Axes, x: Floats, y: Floats, counts: NDArray[np.int64], colour: str, transform: Any
) -> None:
    areas = 28 + 330 * (counts - 1) / max(counts.max() - 1, 8) + 75 * (counts > 1)
    ax.scatter(x, y, areas, color=colour, edgecolors="white", linewidths=0.5, transform=transform, zorder=3)
    for place in np.flatnonzero(counts > 1):
        style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "color": "white", "fontsize": 7}
        ax.text(x[place], y[place], str(counts[place]), transform=transform, zorder=4, **style)


def _label_axis(ax: Axes, axis: str, problem: Problem, name: str) -> None:
    """Shows the factor's whole range and any existing runs beyond it, on its own scale, with its labels."""
    factor, column, existing = (
        problem.factors[name],
        list(problem.factors).index(name),
        lower(problem).existing,
    )
    line, set_scale = (ax.xaxis, ax.set_xscale) if axis == "x" else (ax.yaxis, ax.set_yscale)
    settings = factor.codes if isinstance(factor, Levels) else [factor.low, factor.high]
    shown = np.unique(np.append(settings, [] if existing is None else existing[:, column]))
    if factor.scale == "log" and shown[0] <= 0:
        # A control lies one average step below a series, or else a decade. Matplotlib divides this by 0.9.
        series = shown[shown > 0]
        is_series = isinstance(factor, Levels) and len(series) > 1
        step = math.log10(series[-1] / series[0]) / (len(series) - 1) if is_series else 1
        set_scale("symlog", linthresh=series[0], linscale=0.9 * step)
    else:
        set_scale(factor.scale)
    if isinstance(factor, Levels) and len(factor.levels) <= 12:
        labels = [_literal(label) for label in labels_of(factor)] or [f"{code:.4g}" for code in factor.codes]
        is_crowded = axis == "x" and len(labels) * max(map(len, labels)) > _AXIS_CHARACTERS
        slanted: dict[str, Any] = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        )
        line.set_ticks(factor.codes, labels, **slanted)
        line.set_ticks([], minor=True)
    places = line.get_transform().transform(shown)
    ends = np.array([places.min(), places.max()])
    ends += np.array([-1, 1]) * np.ptp(ends) * (0.05 if axis == "x" and isinstance(factor, Range) else 0.14)
    limits = line.get_transform().inverted().transform(ends)
    ax.set(**{f"{axis}label": _literal(name), f"{axis}lim": limits})
