"""The table of a stable bridge: how a total divides between two parts of a step.

Given the total, call a part *lesser* if it gets less than its share of the time would give it.
Just one of the two is. A large total is one jump, in either part, so the law of a part has two
peaks, and its quantile all but jumps between them. Given that it is the lesser, it has one. So a
table holds the chance that a part is the lesser, and its quantiles if it is.

A table's *row* is ρ = asinh of the score that the part would have if the split were even. Its
*column* is a squeezed logit of the uniform. Its value is log₂(ρ − asinh ξ), for the part's score ξ.
That is nearly straight both for large shapes, where the law is narrow, and for large totals.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev as chebyshev_series
from scipy import special

from vgdist.numerics import chebyshev
from vgdist.numerics.memory import ROW_TERMS, TERM_ORDER
from vgdist.numerics.stable import StableLaw

# A uniform with the log₂ odds L has the column SQUEEZE·L/(|L| + KNEE), so patches widen in the
# tails, where an error is worth little probability. 2^−53 and its mirror image fall just inside.
SQUEEZE, KNEE, COLUMNS = 27.0, 19.0, 40
PATCH_SIZE = ROW_TERMS * ROW_TERMS
# A table starts with these numbers. Then each bin of ρ has four, which `_bins` lists. Then each
# strip of rows has its patches, and last the polynomial of its chance.
LOWEST_ROW, HIGHEST_ROW, BINS_PER_UNIT = range(3)
HEADER = 8

# The rows run from four times the largest shape that a model may have, to a total so large that
# the lesser part no longer feels it.
_EXTREME_SHAPES = np.array([4e5, math.exp(-42)])
_WIDEST_STRIP, _BINS_PER_STRIP = 1.0, 64
# A strip is halved while its last Chebyshev term is worth more probability than this, which leaves
# an error ten or more times smaller.
_TOLERANCE = {True: 5e-10, False: 2e-8}
_PANELS, _PANEL_TERMS = 96, 12  # A row's density is integrated on these, to about 1e-13.
_NEGLIGIBLE = -52.0  # Beyond this log density lies a small part of the smallest uniform.
_NEWTON_STEPS = 5


class _Rows(NamedTuple):
    """The table at some rows."""

    chances: np.ndarray  # [row]
    values: np.ndarray  # [row, column node]
    densities: np.ndarray  # [row, column node]: the probability for each unit of the value


def lesser_table(law: StableLaw, share: float) -> np.ndarray:
    """The table for a part that has this share of the step's time."""
    lowest, highest = np.arcsinh(law.score_of_shape(_EXTREME_SHAPES))
    bins = math.ceil((highest - lowest) / _WIDEST_STRIP) * _BINS_PER_STRIP
    unit = (highest - lowest) / bins
    strips: list[tuple[int, int, np.ndarray]] = []
    pending = [(first, _BINS_PER_STRIP) for first in range(0, bins, _BINS_PER_STRIP)]
    while pending:
        first, count = pending.pop()
        rows = lowest + unit * (first + count * (chebyshev.nodes(ROW_TERMS) + 1) / 2)
        coefficients, error = _fit_strip(_solve(law, share, rows))
        if error > _TOLERANCE[law.rises] and count > 1:
            pending += [(first, count // 2), (first + count // 2, count // 2)]
        else:
            strips.append((first, count, coefficients))
    strips.sort(key=lambda strip: strip[0])
    header = np.zeros(HEADER)
    header[[LOWEST_ROW, HIGHEST_ROW, BINS_PER_UNIT]] = lowest, highest - unit * 1e-9, 1 / unit
    return np.concatenate([header, _bins(strips, bins), *(strip[2] for strip in strips)])


def _bins(strips: list[tuple[int, int, np.ndarray]], bins: int) -> np.ndarray:
    """For each bin: where its strip starts in the table, and the map of ρ's place onto [−1, 1]."""
    found, start = np.zeros((bins, 4)), HEADER + 4 * bins
    for first, count, coefficients in strips:
        found[first : first + count, :3] = start, first + count / 2, 2 / count
        start += len(coefficients)
    return found.ravel()


def _fit_strip(rows: _Rows) -> tuple[np.ndarray, float]:
    """Coefficients as [column, power of the row, power of the column], and their error."""
    by_row = chebyshev.series(rows.values.T)
    chance = chebyshev.series(rows.chances)
    error = max((abs(by_row[:, -1]) * rows.densities.max(axis=0)).max(), abs(chance[-1]))
    by_column = chebyshev.to_powers(by_row).reshape(COLUMNS, ROW_TERMS, ROW_TERMS).swapaxes(1, 2)
    patches = chebyshev.to_powers(chebyshev.series(by_column))
    return np.append(patches, chebyshev.to_powers(chance)[TERM_ORDER]), float(error)


@functools.cache
def _column_logits() -> np.ndarray:
    columns = np.arange(COLUMNS)[:, None] - COLUMNS / 2 + (chebyshev.nodes(ROW_TERMS) + 1) / 2
    return (math.log(2) * KNEE * columns / (SQUEEZE - abs(columns))).ravel()


def _log_density(law: StableLaw, share: float, rows: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The log density of the gap ρ − asinh ξ, as [row, gap]."""
    rho = rows[:, None]
    change = -2 * np.cosh(rho - gaps / 2) * np.sinh(gaps / 2)
    of_score = law.log_split_density(share, np.sinh(rho), np.sinh(rho - gaps), change)
    return of_score + np.log(np.cosh(rho - gaps))


def _panel_edges(law: StableLaw, share: float, rows: np.ndarray) -> np.ndarray:
    """Gaps from 0 to where the mass ends, spaced so that the density bends alike in each panel."""
    near_even = np.tile(np.append(0, np.geomspace(1e-8, 64, 120)), (len(rows), 1))
    near_the_peak = np.maximum(rows[:, None] - np.sinh(np.linspace(-3, 4.5, 150)), 0)
    gaps = np.sort(np.hstack([near_even, near_the_peak]))
    heights = _log_density(law, share, rows, gaps)
    depths = np.sqrt(np.minimum(heights.max(axis=1, keepdims=True) - heights, -_NEGLIGIBLE + 8))
    # The other part changes fastest near an even split, over about this gap.
    finest = min(law.index, 1.0) / np.cosh(rows[:, None]) if law.rises else 1.0
    scales = np.array(
        [2 * depths, 1.5 * np.log(gaps + finest), 5 * np.arcsinh(rows[:, None] - gaps)]
    )
    bending = abs(np.diff(scales, prepend=scales[..., :1])).sum(axis=0).cumsum(axis=1)
    edges = np.empty((len(rows), _PANELS + 1))
    for row in range(len(rows)):
        stop = np.flatnonzero(depths[row] ** 2 < -_NEGLIGIBLE)[-1] + 2
        wanted = np.linspace(0, bending[row, :stop][-1], _PANELS + 1)
        edges[row] = np.interp(wanted, bending[row, :stop], gaps[row, :stop])
    return edges


@functools.cache
def _mean_from_the_edge() -> np.ndarray:
    """Row k holds, in powers of t, the mean of the Chebyshev polynomial T_k from −1 to t."""
    matrix = np.zeros((_PANEL_TERMS, _PANEL_TERMS))
    for degree, unit in enumerate(np.eye(_PANEL_TERMS)):
        mean = chebyshev_series.chebdiv(chebyshev_series.chebint(unit, lbnd=-1), [1, 1])[0]
        matrix[degree, : degree + 1] = chebyshev_series.cheb2poly(mean)
    return matrix


def _solve(law: StableLaw, share: float, rows: np.ndarray) -> _Rows:
    """Integrate each row's density panel by panel, and invert that at every column's node."""
    edges = _panel_edges(law, share, rows)
    widths = np.diff(edges)
    nodes = edges[:, :-1, None] + widths[..., None] * (chebyshev.nodes(_PANEL_TERMS) + 1) / 2
    heights = _log_density(law, share, rows, nodes.reshape(len(rows), -1)).reshape(nodes.shape)
    series = chebyshev.series(np.exp(heights) * widths[..., None])
    means = np.einsum("rpk,kj->jrp", series, _mean_from_the_edge())
    masses = means.sum(axis=0)

    # A low uniform is a wide gap. Each tail is summed from its own end, so that nothing cancels.
    logits = _column_logits()
    is_wide = logits < 0
    panels, wanted = np.empty((len(rows), len(logits)), int), np.empty((len(rows), len(logits)))
    for row, mass in enumerate(masses):
        tails = mass.sum() * special.expit(-abs(logits))
        inner, outer = np.append(0, mass.cumsum()), np.append(0, mass[::-1].cumsum())
        from_inner, from_outer = np.searchsorted(inner, tails) - 1, np.searchsorted(outer, tails)
        panels[row] = np.where(is_wide, _PANELS - from_outer, from_inner)
        wanted[row] = np.where(is_wide, outer[from_outer] - tails, tails - inner[from_inner])

    at = np.arange(len(rows))[:, None], panels
    fractions, slopes = _invert_panels(means[:, *at], wanted)
    gaps = edges[at] + widths[at] * fractions
    return _Rows(masses.sum(axis=1), np.log2(gaps), slopes / widths[at] * gaps * math.log(2))


def _invert_panels(means: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fraction f of each panel with the `wanted` mass f·mean(2f − 1), and the slope there."""
    fractions = wanted / means.sum(axis=0)
    for _ in range(_NEWTON_STEPS):
        t, mean, derivative = 2 * fractions - 1, means[-1], np.zeros(wanted.shape)
        for coefficient in means[-2::-1]:
            mean, derivative = mean * t + coefficient, derivative * t + mean
        slopes = mean + 2 * fractions * derivative
        fractions = np.clip(fractions - (fractions * mean - wanted) / slopes, fractions / 4, 1)
    return fractions, slopes
