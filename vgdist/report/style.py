"""The look that all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from vgdist.display import printable

# Okabe and Ito's palette for colour-blind readers. Markers differ too, for print in grey.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, BLACK, GREY = "#56B4E9", "#CC79A7", "#000000", "#777777"
SIZE = (7.2, 4.2)  # inches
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


def finish(ax: Axes, title: str, x: str, y: str, legend: str | None = None) -> None:
    ax.set_title(printable(title)[:90], loc="left", fontsize=11, parse_math=False)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    bottom, top = ax.get_ylim()
    if ax.get_yscale() == "log" and top > 300 * bottom:
        ax.yaxis.set_minor_locator(NullLocator())
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
        ax.legend(
            **place, frameon=False, fontsize=8.5, title=legend, title_fontsize=8.5, alignment="left"
        )


def doubling_axis(ax: Axes, values: Any) -> None:
    """A logarithmic x axis with ticks at the values that were run."""
    values = np.asarray(values)
    ax.set_xscale("log", base=2)
    ax.set_xticks(values[:: -(-len(values) // 11)])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(_count))


def _count(value: float, _: int) -> str:
    count = round(value)
    power_of_two = count & (count - 1) == 0
    return f"$2^{{{count.bit_length() - 1}}}$" if count > 4096 and power_of_two else str(count)
