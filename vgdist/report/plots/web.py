"""Figures as SVG for a page, in which the browser sets the text.

Measuring labels and tracing their glyphs takes matplotlib half of its time. Here a label is
measured once for all figures, and is written as text. Files for papers keep their glyphs.
"""

import functools
import io
import re

from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from vgdist.report.plots import style

_POINTS_PER_INCH = 72  # An SVG's unit is the point.


def blank_figure() -> Figure:
    return _Canvas(Figure(style.SIZE, dpi=_POINTS_PER_INCH)).figure


def as_svg(figure: Figure) -> bytes:
    """The same bytes for the same figure, which came from `blank_figure`."""
    for ax in figure.axes:  # Starting the typesetter for one italic letter costs two figures' time.
        ax.xaxis.label.set_text(re.sub(r" \$([a-z])\$$", r" \1", ax.get_xlabel()))
    text = io.StringIO()
    with style.rendering({"svg.fonttype": "none"}):
        renderer = _renderer(figure, text)
        figure.draw(renderer)
        renderer.finalize()
    return text.getvalue().encode()


class _Renderer(RendererSVG):
    """Remembers the size of each label."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: bool | str
    ) -> tuple[float, float, float]:
        return _measured(s, prop.copy(), ismath)


class _Canvas(FigureCanvasSVG):
    """Measures a legend with the renderer that will draw it."""

    @functools.cached_property
    def _measurer(self) -> RendererSVG:
        return _renderer(self.figure, io.StringIO())

    def get_renderer(self) -> RendererSVG:
        return self._measurer


def _renderer(figure: Figure, output: io.StringIO) -> RendererSVG:
    return _Renderer(*figure.bbox.size, output, metadata={"Date": None})


@functools.lru_cache(maxsize=4096)
def _measured(text: str, font: FontProperties, is_math: bool) -> tuple[float, float, float]:
    return TextToPath().get_text_width_height_descent(text, font, is_math)
