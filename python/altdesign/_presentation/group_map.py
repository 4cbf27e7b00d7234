"""A map of a plate or a split plot: a line for each group, and in it a cell for each run."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from altdesign._problem import Problem
from altdesign._problem.factor_columns import Columns
from altdesign._problem.factors import Factor, Levels, labels_of
from altdesign._problem.groups import Numbers, positions_in
from altdesign._problem.layout import combined
from altdesign._problem.spec import Floats

from .group_labels import as_label, band_name, groups_name, outer_columns, write_settings
from .grouping import unit_of
from .plot_style import COLOURS, GREY, literal
from .schedules import Schedule, distinct_schedules, each_group

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Lines that get a label each. With more groups, those that have the same runs share a line.
_MOST_LINES = 32
# Columns that get a tick each and borders, and those whose cells have room for their values.
_MOST_COLUMNS = 24
_MOST_WRITTEN_COLUMNS = 12
# The characters that fit across the map.
_CHARACTERS_ACROSS = 72
# Levels that get a colour and a tick each.
_MOST_LEVELS = 12
# A cell that is darker than this, in the usual weights of red, green and blue, gets white text.
_DARK = 0.5
_LUMINANCE = (0.299, 0.587, 0.114)
# Inches for the axes' labels and the colour bar, and for each line.
_MARGIN_HEIGHT = 1.7
_LINE_HEIGHT = 0.3


class _Colouring(NamedTuple):
    #: For each run, the number that is given its colour.
    values: Floats
    cmap: Any
    norm: Any
    #: Those of the levels, where the values are their indices.
    labels: list[str]


class GroupMap:
    """`design` has the columns of the array `runs` as users see them."""

    caption = "The runs of each group, coloured by a factor"

    def __init__(self, problem: Problem, design: Columns, runs: Floats, factor: str) -> None:
        self._problem = problem
        self._design = design
        self._factor = factor
        self._values = runs[:, list(problem.factors).index(factor)]
        self._unit = unit = unit_of(problem)
        self._outer = outer_columns(problem, design, unit) if unit else []
        self._lines = [Schedule([], list(range(len(runs))))]
        if unit:
            lines = each_group(design, unit)
            lines = distinct_schedules(design, unit) if len(lines) > _MOST_LINES else lines
            self._lines = sorted(lines, key=lambda line: [design[name][line.rows[0]] for name in self._outer])

    @property
    def height(self) -> float:
        """In inches."""
        return _MARGIN_HEIGHT + _LINE_HEIGHT * min(max(len(self._lines), 2), _MOST_LINES)

    def draw(self, ax: Axes) -> None:
        across, places = self._places()
        colouring = _colouring(self._problem.factors[self._factor], self._values)
        cells = np.full((len(self._lines), places.max()), np.nan)
        for height, line in enumerate(self._lines):
            cells[height, places[line.rows] - 1] = colouring.values[line.rows]
        lines, columns = cells.shape
        has_borders = columns <= _MOST_COLUMNS and lines <= _MOST_LINES
        # Not an image, which Matplotlib's global settings could keep out of a report.
        mesh = ax.pcolormesh(
            np.arange(columns + 1) + 0.5,
            np.arange(lines + 1) - 0.5,
            cells,
            cmap=colouring.cmap,
            norm=colouring.norm,
            edgecolors="white" if has_borders else "none",
            linewidth=0.8,
        )
        ax.set(xlim=(0.5, columns + 0.5), ylim=(lines - 0.5, -0.5))
        ax.set_xlabel(literal(across))
        ax.locator_params(axis="x", integer=True)
        ax.tick_params(length=0, labelsize="small")
        ax.spines[:].set_visible(False)
        if columns <= _MOST_COLUMNS:
            ax.set_xticks(range(1, columns + 1))
        if has_borders and columns <= _MOST_WRITTEN_COLUMNS:
            self._write_values(ax, places, colouring)
        self._label_lines(ax)
        _add_colour_bar(ax, mesh, colouring, self._factor)

    def _places(self) -> tuple[str, Numbers]:
        """The name of the columns, and each run's: its position, or a grouping that crosses the units."""
        design = self._design
        layout = self._problem._layout
        if self._unit is None:
            return "run", np.arange(1, len(self._values) + 1)
        units = design[self._unit]
        for name in self._problem.groups:
            is_across = name != self._unit and not layout.is_run_order(name)
            if is_across and len(np.unique(combined([units, design[name]]))) == len(units):
                return name, design[name]
        return f"run in its {self._unit}", positions_in(units)

    def _write_values(self, ax: Axes, places: Numbers, colouring: _Colouring) -> None:
        most = _CHARACTERS_ACROSS // places.max()
        is_dark = colouring.cmap(colouring.norm(colouring.values))[:, :3] @ _LUMINANCE < _DARK
        style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "fontsize": 7, "in_layout": False}
        for height, line in enumerate(self._lines):
            for row in line.rows:
                value = self._design[self._factor][row]
                text = _cut(value, most) if isinstance(value, str) else _short(value, most)
                ax.text(places[row], height, text, color="white" if is_dark[row] else "black", **style)

    def _label_lines(self, ax: Axes) -> None:
        """Each band of an outer grouping is named at its first line, and set off from the one before."""
        if self._unit is None:
            ax.set_yticks([])
            return
        stride = math.ceil(len(self._lines) / _MOST_LINES)
        bands = [band_name(self._design, self._outer, line) for line in self._lines]
        heights = range(0, len(bands), stride)
        labels = []
        for height in heights:
            is_first = bands[height] and (height == 0 or bands[height] != bands[height - stride])
            band = f"{bands[height]}:  " if is_first else ""
            labels.append(literal(band + groups_name(self._unit, self._lines[height])))
        ax.set_yticks(heights, labels)
        edges = [height - 0.5 for height in range(1, len(bands)) if bands[height] != bands[height - 1]]
        if len(edges) < _MOST_LINES:
            ax.hlines(edges, *ax.get_xlim(), color="white", linewidth=5)
        if stride == 1:
            write_settings(ax, self._problem, self._design, self._unit, self._lines)


def _add_colour_bar(ax: Axes, mesh: Any, colouring: _Colouring, factor: str) -> None:
    """A control at 0, which a log scale has no place for, is the bar's arrow."""
    has_control = colouring.values.min() < colouring.norm.vmin
    extend = "min" if has_control else "neither"
    bar = ax.figure.colorbar(mesh, ax=ax, location="top", aspect=45, pad=0.03, extend=extend)
    bar.set_label(literal(factor) + (" (0 is grey)" if has_control else ""))
    bar.ax.tick_params(which="both", labelsize="small")
    if colouring.labels:
        most = _CHARACTERS_ACROSS // len(colouring.labels)
        bar.set_ticks(range(len(colouring.labels)), labels=[_cut(own, most) for own in colouring.labels])
        bar.minorticks_off()


def _colouring(factor: Factor, values: Floats) -> _Colouring:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, LogNorm, Normalize

    ordered = colormaps["viridis"]
    if isinstance(factor, Levels):
        labels = list(labels_of(factor)) or [as_label(code) for code in factor.codes]
        count = len(labels)
        if factor.is_text or (count <= _MOST_LEVELS and np.isin(values, factor.codes).all()):
            is_named = factor.is_text and count <= len(COLOURS)
            cmap = ListedColormap(list(COLOURS[:count])) if is_named else ordered.resampled(count)
            indices = np.searchsorted(factor.codes, values).astype(float)
            return _Colouring(indices, cmap, Normalize(-0.5, count - 0.5), labels)
    is_log = factor.scale == "log" and (values > 0).any()
    shown = values[values > 0] if is_log else values
    low = shown.min()
    high = shown.max()
    if low == high:
        # One value gives no scale, so it is seen against the factor's range.
        low = min(low, factor.low) if factor.low > 0 or not is_log else low / 10
        high = max(high, factor.high)
    if is_log:
        return _Colouring(
            np.maximum(values, low / 2), ordered.with_extremes(under=GREY), LogNorm(low, high), []
        )
    return _Colouring(values, ordered, Normalize(low, high), [])


def _short(value: float, most: int) -> str:
    """To three digits, or to as many as fit in `most` characters."""
    texts = [f"{float(f'{value:.{digits}g}'):g}".replace("e-0", "e-") for digits in (3, 2, 1)]
    return next((text for text in texts if len(text) <= most), texts[-1])


def _cut(text: str, most: int) -> str:
    """A label that has no room for two characters is left out."""
    if len(text) > most:
        text = text[: most - 1] + "…" if most > 1 else ""
    return literal(text)
