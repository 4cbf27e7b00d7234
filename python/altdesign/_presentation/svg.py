"""Figures as SVG whose text is left to the browser, which has fonts for every script.

Matplotlib offers that only through its global settings, which belong to the host program.
"""

from __future__ import annotations

import io
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

# SVG is measured in points.
_POINTS_PER_INCH = 72
# About as wide as a character of Chinese or Japanese.
_STAND_IN = "M"


class _Renderer(RendererSVG):
    def _draw_text_as_path(self, *arguments: Any, **keys: Any) -> None:
        self._draw_text_as_text(*arguments, **keys)  # type: ignore[no-untyped-call]

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        """Matplotlib would warn of each character that its own font lacks."""
        font = get_font(findfont(prop))
        known = "".join(letter if font.get_char_index(ord(letter)) else _STAND_IN for letter in s)
        return super().get_text_width_height_descent(known, prop, ismath)  # type: ignore[no-untyped-call]


class SvgCanvas(FigureCanvasBase):
    """A new `figure` of this size in inches, which `to_svg` draws once. Pyplot does not know of it."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(Figure(figsize=(width, height), dpi=_POINTS_PER_INCH, layout="constrained"))
        self._text = io.StringIO()
        metadata: dict[str, Any] = dict.fromkeys(["Date", "Creator", "Type", "Format"])
        self._renderer = _Renderer(  # type: ignore[no-untyped-call]
            width * _POINTS_PER_INCH, height * _POINTS_PER_INCH, self._text, metadata=metadata
        )

    def get_renderer(self) -> RendererSVG:
        """The layout measures text with it."""
        return self._renderer

    def to_svg(self) -> str:
        self.figure.draw(self._renderer)
        self._renderer.finalize()  # type: ignore[no-untyped-call]
        return self._text.getvalue()
