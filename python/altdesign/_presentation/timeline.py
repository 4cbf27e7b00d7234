"""A timeline for each schedule that some subjects follow, with its samples and its doses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from altdesign._problem import Problem
from altdesign._problem.expressions import run
from altdesign._problem.factor_columns import Columns
from altdesign._problem.spec import Floats
from altdesign._problem.troughs import pre_dose_header

from .group_labels import as_label, band_name, groups_name, outer_columns, write_settings
from .grouping import ode_member
from .marks import Marks, draw_marks, gather
from .plot_style import COLOURS, GREY, literal
from .schedules import Schedule, distinct_schedules
from .time_axis import set_time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of more schedules, only the commonest are drawn.
_MOST_LINES = 16
# Inches for the axis and the legend, and for each line.
_MARGIN_HEIGHT = 1.1
_LINE_HEIGHT = 0.62
# Doses stand above their line, and troughs and written times below it, by this share of the lines' spacing.
_OFFSET = 0.3
# The share of the axis that a written time takes.
_WRITTEN_WIDTH = 0.06


class _Kind(NamedTuple):
    """Of mark."""

    name: str
    colour: str
    marker: str
    offset: float


_SAMPLE = _Kind("sample", COLOURS[0], "o", 0)
_TROUGH = _Kind("pre-dose sample", COLOURS[1], "s", _OFFSET)
_DOSE = _Kind("dose", COLOURS[2], "v", -_OFFSET)


class Timeline:
    """`design` has the columns of the array `runs` as users see them."""

    caption = "The times at which each group is sampled; a number counts a group's runs at or near one time"

    def __init__(self, problem: Problem, design: Columns, runs: Floats, unit: str, time: str) -> None:
        self._problem = problem
        self._design = design
        self._runs = runs
        self._unit = unit
        self._time = time
        self._outer = outer_columns(problem, design, unit)
        # Which position a time has, or where it comes in the run order, makes no other schedule.
        unseen = [name for name in problem.groups if name not in self._outer]
        schedules = distinct_schedules(design, unit, unseen)
        if len(schedules) > _MOST_LINES:
            self._outer = []
            schedules = distinct_schedules(design, unit, [*problem.groups, *["block"] * bool(problem.blocks)])
        self._count = len(schedules)
        self._lines = sorted(sorted(schedules, key=lambda line: -len(line.groups))[:_MOST_LINES])

    @property
    def height(self) -> float:
        """In inches."""
        return _MARGIN_HEIGHT + _LINE_HEIGHT * max(len(self._lines), 1.5)

    def draw(self, ax: Axes) -> None:
        times = self._design[self._time]
        is_trough = self._design.get(pre_dose_header(self._problem.factors), np.zeros(len(times), np.bool_))
        shown = np.concatenate([times[line.rows] for line in self._lines])
        doses = [own[own <= shown.max()] for own in map(self._dose_times, self._lines)]
        first_doses = [own.min() for own in doses if len(own)]
        set_time_axis(ax, np.append(shown, first_doses), self._problem.factors[self._time].scale)
        ax.set(xlabel=literal(self._time), ylim=(len(self._lines) - 0.4, -0.6))
        kinds = []
        for height, line in enumerate(self._lines):
            ax.axhline(height, color=GREY, linewidth=0.8)
            rows = np.array(line.rows)
            troughs = times[rows[is_trough[rows]]]
            samples = times[rows[~is_trough[rows]]]
            for kind, own in {_SAMPLE: samples, _TROUGH: troughs, _DOSE: doses[height]}.items():
                if len(own):
                    _draw_times(ax, kind, own, height)
                    kinds.append(kind)
            _write_times(ax, samples, troughs, height)
        self._label_lines(ax)
        _add_legend(ax, list(dict.fromkeys(kinds)))

    def _label_lines(self, ax: Axes) -> None:
        labels = [
            f"{band_name(self._design, self._outer, line)}\n{groups_name(self._unit, line)}".lstrip("\n")
            for line in self._lines
        ]
        ax.set_yticks(range(len(labels)), list(map(literal, labels)), fontsize="small")
        ax.tick_params(axis="y", length=0)
        ax.spines[["left", "right", "top"]].set_visible(False)
        write_settings(ax, self._problem, self._design, self._unit, self._lines)
        if len(self._lines) < self._count:
            title = f"The {len(self._lines)} commonest of {self._count:,} schedules"
            ax.set_title(title, fontsize="small", loc="left")

    def _dose_times(self, line: Schedule) -> Floats:
        """Without doses of nothing. Parameters, such as a lag, stand at their typical values."""
        member = ode_member(self._problem)
        if member is None or not member.mean["doses"]:
            return np.empty(0)
        typical = [member.typical_value(name) for name in member.parameters[: member.mean_parameters]]
        inputs = [*self._runs[line.rows].T, *typical]
        given = []
        for dose in member.mean["doses"]:
            when = dose["time"]
            times = when["fixed"] if "fixed" in when else run(when["computed"], inputs)[0]
            times, amounts = np.broadcast_arrays(times, np.atleast_1d(run(dose["amount"], inputs)[0]))
            given.append(times[amounts != 0])
        return np.unique(np.concatenate(given))


def _draw_times(ax: Axes, kind: _Kind, times: Floats, height: int) -> None:
    column = times[:, np.newaxis]
    # A number on a dose's mark would read as that of samples.
    marks = Marks(column, np.ones(len(times), np.int64)) if kind is _DOSE else gather(ax, column)
    points = np.column_stack([marks.points, np.full(len(marks.points), height + kind.offset)])
    draw_marks(ax, Marks(points, marks.counts), kind.colour, ax.transData, kind.marker)


def _write_times(ax: Axes, samples: Floats, troughs: Floats, height: int) -> None:
    """Under each sample, where there is room beside the troughs and the times before it."""
    stretch = ax.xaxis.get_transform().transform
    room = _WRITTEN_WIDTH * np.ptp(stretch(ax.get_xlim()))
    taken = stretch(troughs)
    times = np.unique(samples)
    for time, place in zip(times, stretch(times), strict=True):
        if (np.abs(taken - place) > room).all():
            ax.text(time, height + _OFFSET, as_label(time), ha="center", va="center", fontsize=7, color=GREY)
            taken = np.append(taken, place)


def _add_legend(ax: Axes, kinds: list[_Kind]) -> None:
    """Samples alone need none."""
    from matplotlib.lines import Line2D

    if kinds == [_SAMPLE]:
        return
    handles = [Line2D([], [], color=own.colour, marker=own.marker, ls="", label=own.name) for own in kinds]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handletextpad": 0.1, "borderaxespad": 0}
    ax.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(kinds), **style)
