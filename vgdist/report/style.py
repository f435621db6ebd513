"""The look that all figures share."""

import re
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from vgdist.display import printable

# Okabe and Ito's palette for colour-blind readers. Markers differ too, for print in grey.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, BLACK, GREY = "#56B4E9", "#CC79A7", "#000000", "#777777"
SIZE = (5.2, 3.9)  # inches; legible at a phone's width, and in one column of a paper
MOST_TICKS = 9
_GREEK = re.compile(r"\b(nu|theta|sigma|alpha|beta|delta)(?= = |$)")
_CURVES = tuple(
    zip((BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY), "os^Dv<>P", strict=True)
)
_ESTIMATORS = {
    "low": (BLUE, "v", True),
    "high": (VERMILION, "^", True),
    "low-step": (BLUE, "<", False),
    "high-step": (VERMILION, ">", False),
    "average": (GREEN, "s", True),
    "midpath": (GREEN, "D", False),
    "discrete": (BLACK, "o", True),
    "trapezoid": (ORANGE, "P", True),
    "geometric": (PURPLE, "X", True),
    "linear": (SKY, "o", False),
}


def marks(estimator: str) -> dict[str, Any]:
    colour, marker, filled = _ESTIMATORS.get(estimator, (GREY, "o", True))
    face = colour if filled else "none"
    return {"color": colour, "marker": marker, "markerfacecolor": face, "markersize": 5}


def nth_marks(position: int) -> dict[str, Any]:
    colour, marker = _CURVES[position % len(_CURVES)]
    return {"color": colour, "marker": marker, "markersize": 4.5}


def literal(text: str) -> str:
    """A user's text, which matplotlib must neither read as mathematics nor hide; "nu" becomes ν."""
    shown = printable(text).replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))
    return _GREEK.sub(r"$\\\1$", shown) if "$" not in text and "\\" not in shown else shown


def finish(ax: Axes, title: str, x: str, y: str, legend: str | None = None) -> None:
    lines = textwrap.fill(printable(title), 54, max_lines=2, placeholder=" …")
    ax.set_title(lines, loc="left", fontsize=10.5, parse_math=False)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    bottom, top = ax.get_ylim()
    if ax.get_yscale() == "log" and top > 300 * bottom:
        ax.yaxis.set_minor_locator(NullLocator())
    if ax.get_legend_handles_labels()[0]:
        box = ax.legend(fontsize=8.5, title=legend, title_fontsize=8.5, alignment="left")
        box.get_frame().set(linewidth=0, alpha=0.75)


def doubling_axis(ax: Axes, values: Any) -> None:
    """A logarithmic x axis with ticks at the values that were run."""
    values = np.asarray(values)
    ticks, least_ratio = [values[0]], (values[-1] / values[0]) ** (1 / MOST_TICKS)
    for value in values[1:]:
        if value >= least_ratio * ticks[-1]:
            ticks.append(value)
    ax.set_xscale("log", base=2)
    ax.set_xticks(ticks)
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(_count))


def _count(value: float, _: int) -> str:
    count = round(value)
    power_of_two = count & (count - 1) == 0
    return f"$2^{{{count.bit_length() - 1}}}$" if count > 4096 and power_of_two else str(count)
