"""The look that all figures share."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from vgdist.analysis.axis import Axis, spelt
from vgdist.display import printable
from vgdist.report.plots.legend import place_legend
from vgdist.vocabulary import of_dimension

# This is Okabe and Ito's palette for colour-blind readers. In grey print, curves also differ in
# their markers and dashes.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, BLACK, GREY = "#56B4E9", "#CC79A7", "#000000", "#777777"
SIZE = (5.2, 3.9)  # In inches, this is legible at a phone's width and in one column of a paper.
MOST_TICKS = 9
LONGEST_LABEL = 46  # This many characters fit along an axis or in a legend.

Look = dict[str, Any]  # These are matplotlib's keywords for one curve.

_GREEK = re.compile(r"\b(nu|theta|sigma|alpha|beta|delta|epsilon)(?= = |$)")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SOLID, _DASHED, _DASH_DOT, _LONG = "-", (0, (4, 1.5)), (0, (5, 1.3, 1, 1.3)), (0, (9, 2))
# Successive curves alternate between dark and light colours.
_CURVES = (
    (BLACK, "o", _SOLID),
    (ORANGE, "s", _DASHED),
    (BLUE, "^", _DASH_DOT),
    (SKY, "D", _LONG),
    (VERMILION, "v", _SOLID),
    (GREEN, "<", _DASHED),
    (PURPLE, ">", _DASH_DOT),
    (GREY, "P", _LONG),
)
_ESTIMATORS = {
    "low": (BLUE, "v", _DASH_DOT),
    "high": (VERMILION, "^", _LONG),
    "low-step": (SKY, "<", _DASH_DOT),
    "high-step": (ORANGE, ">", _LONG),
    "average": (GREEN, "s", _DASHED),
    "midpath": (GREEN, "D", _LONG),
    "discrete": (BLACK, "o", _SOLID),
    "trapezoid": (ORANGE, "P", _DASHED),
    "geometric": (PURPLE, "X", _DASH_DOT),
    "linear": (SKY, "p", _LONG),
}
_SAMPLING_WORDS = {
    "m": "time steps $m$",
    "n": "points $n$",
    "epsilon": r"threshold $\epsilon$",
    "qmc_dimensions": "quasi-random coordinates",
}


@contextmanager
def rendering(settings: dict[Any, Any]) -> Iterator[None]:
    """Under these of matplotlib's settings, and with no random names in an SVG."""
    with matplotlib.rc_context(settings | {"svg.hashsalt": "vgdist"}), warnings.catch_warnings():
        # A user's label may hold any character.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def look_of(estimator: str) -> Look:
    """An estimator looks the same in every figure."""
    return _look(*_ESTIMATORS.get(estimator, (GREY, "o", _SOLID)))


def nth_look(position: int) -> Look:
    return _look(*_CURVES[position % len(_CURVES)])


def varied(look: Look, **changes: Any) -> Look:
    return look | changes


def _look(colour: str, marker: str, dashes: Any) -> Look:
    return {
        "color": colour,
        "marker": marker,
        "markersize": 4.5,
        "linestyle": dashes,
        "linewidth": 1,
    }


def literal(text: str) -> str:
    """A user's text, which matplotlib must neither read as mathematics nor hide; "nu" becomes ν."""
    shown = printable(text).replace("$", r"\$")
    if text.startswith("_"):  # A legend leaves out a label that starts so.
        shown = "\u200b" + shown
    return _GREEK.sub(r"$\\\1$", shown) if "$" not in text and "\\" not in shown else shown


def key_in_words(key: str, is_ours: bool = True) -> str:
    """An axis label for a swept key. A user's own key keeps its name."""
    if is_ours and key in _SAMPLING_WORDS:
        return _SAMPLING_WORDS[key]
    words = of_dimension(key) if is_ours else None
    if words is None or len(words.long_name) > LONGEST_LABEL:
        return literal(key)
    return f"{words.long_name}, {literal(key)}" if _GREEK.fullmatch(key) else words.long_name


def finish(ax: Axes, title: str, x: str, y: str, legend: str | None = None) -> None:
    """Label the axes, once everything is drawn."""
    lines = textwrap.fill(printable(title), 54, max_lines=2, placeholder=" …")
    ax.set_title(lines, loc="left", fontsize=10.5, parse_math=False, y=1.0)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        place_legend(ax, legend)
    if ax.get_yscale() == "log":
        _decade_ticks(ax)
    else:
        ax.ticklabel_format(axis="y", scilimits=(-3, 4))


def log_heights(ax: Axes, heights: Sequence[float]) -> None:
    """A logarithmic y axis that holds these heights, and not the far ends of their error bars."""
    ax.set_yscale("log")
    margin = max(1.5, (max(heights) / min(heights)) ** 0.06)
    ax.set_ylim(min(heights) / margin**2, max(heights) * margin)


def _decade_ticks(ax: Axes) -> None:
    """Powers of ten in plain characters, since typesetting them took most of a figure's time."""
    low, high = np.log10(ax.get_ylim())
    stride = math.ceil((high - low) / MOST_TICKS)
    powers = 10.0 ** np.arange(math.floor(low / stride) * stride, high + 1, stride)
    ticks = np.outer(powers, (1, 2, 5) if high - low < 2 else (1,)).ravel()
    ax.yaxis.set_major_locator(
        FixedLocator(ticks[(ticks >= 10**low) & (ticks <= 10**high)].tolist())
    )
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _power_of_ten(value)))


def _power_of_ten(value: float) -> str:
    digit, _, exponent = f"{value:.0e}".partition("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if digit == "1" else f"{digit}×{power}"


def level_axis(ax: Axes, values: Sequence[float]) -> None:
    """A logarithmic x axis with ticks at the values that were run."""
    distinct = np.unique(values)
    whole = (distinct % 1 == 0).all()
    least_ratio = (distinct[-1] / distinct[0]) ** (1 / (MOST_TICKS if whole else MOST_TICKS - 3))
    ticks = [distinct[0]]
    for value in distinct[1:]:
        if value >= least_ratio * ticks[-1]:
            ticks.append(value)
    ax.set_xscale("log", base=2)
    ax.set_xticks(ticks, [_level(tick) for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())


def _level(value: float) -> str:
    if value > 4096 and (exponent := math.log2(value)).is_integer():
        return "2" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return spelt(value) if value % 1 == 0 and value < 1e6 else f"{value:.3g}"


def error_bars(ax: Axes, x: Any, y: Any, half_width: Any, **look: Any) -> None:
    """For a logarithmic axis, on which a bar that would reach zero stops two decades down."""
    below = np.minimum(half_width, 0.99 * y)
    ax.errorbar(x, y, yerr=np.nan_to_num([below, half_width]), elinewidth=0.8, **look)


def reference_slope(ax: Axes, axis: Axis, x: Any, y: Any, rate: float) -> None:
    """A labelled line that falls at `rate` toward the limit, a little below the points (x, y)."""
    levels, heights = np.log(axis.levels(x)), np.log(y)
    ends = levels.min() + np.ptp(levels) * np.array([0.3, 0.6])
    near = (levels >= levels[levels <= ends[0]].max()) & (levels <= levels[levels >= ends[1]].min())
    gap = max(0.5, 0.07 * np.ptp(heights))
    line = np.exp((heights + rate * levels)[near].min() - gap - rate * ends)
    values = axis.levels(np.exp(ends))
    ax.plot(values, line, color=GREY, linewidth=0.9, gid="reference slope")
    ax.annotate(
        f"slope {rate if axis.falls else -rate:.3g}".replace("-", "−"),
        (np.sqrt(values.prod()), np.sqrt(line.prod())),
        xytext=(3 if axis.falls else -3, -2),
        textcoords="offset points",
        ha="left" if axis.falls else "right",
        va="top",
        color="#555555",
        fontsize=8.5,
    )
    ax.set_ylim(bottom=min(ax.get_ylim()[0], line.min() / 1.5))
