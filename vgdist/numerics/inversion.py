"""The quantile function of any log-concave density, as a table of polynomials.

The bits of v = min(u, 1 − u) pick the piece: four to each power of 2, on each side. The pieces
shrink towards the tails as fast as the quantile steepens, so one layout suits every shape.
"""

from collections.abc import Callable

import numpy as np

from vgdist.numerics import chebyshev
from vgdist.numerics.elementary import SMALLEST_UNIFORM
from vgdist.numerics.jit import inlined
from vgdist.numerics.lanes import Lanes, fma, from_bits, maximum, minimum, to_bits, where
from vgdist.numerics.memory import gather_four

LogDensity = Callable[[np.ndarray], np.ndarray]

_TERMS = 12
_PIECES = 4 * 52  # Each side has four for each power of 2 in a uniform.
_FIRST_PIECE = 4 * (1023 - 53)
_BELOW_HALF = 0.5 - 2.0**-54
_NEGLIGIBLE = -80.0  # Beyond this log density lies 1e-19 of the smallest uniform.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@inlined
def look_up(u: Lanes, table: np.ndarray, start: int) -> Lanes:
    """The quantile at u, from the table that begins at `start`."""
    bits = to_bits(maximum(minimum(minimum(u, 1.0 - u), _BELOW_HALF), SMALLEST_UNIFORM))
    piece = (bits >> 50) - _FIRST_PIECE
    row = where(u > 0.5, piece + _PIECES, piece) * _TERMS
    t = from_bits(((bits << 2) & (2**52 - 1)) | 0x4000000000000000) - 3.0
    # Estrin's scheme has a short chain, so that the CPU can overlap one vector with the next.
    square = t * t
    fourth = square * square
    total = _cubic(table, start + 8, row, t, square)
    total = fma(total, fourth, _cubic(table, start + 4, row, t, square))
    return fma(total, fourth, _cubic(table, start, row, t, square))


@inlined
def _cubic(table: np.ndarray, start: int, row: Lanes, t: Lanes, square: Lanes) -> Lanes:
    c0, c1, c2, c3 = gather_four(table, start, row)
    return fma(fma(c3, t, c2), square, fma(c1, t, c0))


def tabulate(
    log_density: LogDensity, *, mode: float, scale: float, truncated: bool = False
) -> np.ndarray:
    """Tabulate the quantile of y, given the log density of y − mode, which is 0 at 0.

    `scale` is no larger than the width of the peak. Elsewhere the density may bend on a scale of
    1 for |y| < 45, and only slowly beyond. If `truncated`, y is never below the mode.
    """
    with np.errstate(over="ignore", under="ignore"):
        knots = _knots(log_density, mode, scale, truncated)
        lower = _invert_tail(log_density, knots)
        upper = -_invert_tail(lambda s: log_density(-s), -knots[::-1])
    coefficients = chebyshev.to_powers(chebyshev.series(np.concatenate([lower, upper])))
    coefficients[:, 0] += mode
    return coefficients.ravel()


def _knots(log_density: LogDensity, mode: float, scale: float, truncated: bool) -> np.ndarray:
    """Panels over each of which the density changes by a factor of e at most."""
    outward = scale * 2.0 ** np.arange(80)
    knots = np.unique(np.concatenate([-outward, [0.0], outward, np.arange(-45, 46) - mode]))
    knots = knots[knots >= 0] if truncated else knots
    while True:
        heights = log_density(knots)
        inside = np.flatnonzero(heights > _NEGLIGIBLE)
        kept = slice(max(inside[0] - 1, 0), inside[-1] + 2)
        knots, steep = knots[kept], ~(np.abs(np.diff(heights[kept])) <= 1)
        if not steep.any():
            return knots
        knots = np.sort(np.concatenate([knots, (knots[:-1] + knots[1:])[steep] / 2]))


def _mass(log_density: LogDensity, start: np.ndarray, width: np.ndarray) -> np.ndarray:
    points = start[..., None] + width[..., None] * ((_POINTS + 1) / 2)
    return np.einsum("...k,k->...", np.exp(log_density(points)), _WEIGHTS) * (width / 2)


def _invert_tail(log_density: LogDensity, knots: np.ndarray) -> np.ndarray:
    """Lower quantiles at the nodes of every piece, by Newton's method within a panel."""
    octave, quarter = np.divmod(np.arange(_PIECES)[:, None], 4)
    tails = np.ldexp(1 + (quarter + (chebyshev.nodes(_TERMS) + 1) / 2) / 4, octave - 53)
    widths = np.diff(knots)
    masses = _mass(log_density, knots[:-1], widths)
    below = np.concatenate([[0.0], np.cumsum(masses)])
    panel = np.searchsorted(below, tails * below[-1]) - 1
    start, wanted = knots[panel], tails * below[-1] - below[panel]
    width = widths[panel] * wanted / masses[panel]
    for _ in range(5):
        width -= (_mass(log_density, start, width) - wanted) / np.exp(log_density(start + width))
    return start + width
