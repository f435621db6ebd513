"""The quantile of a symmetric law, as short polynomials in |u − 1/2|.

The argument is y = span − |u − 1/2|, whose leading bits pick the piece. With a span of 1/2, y is
the tail's probability, and the pieces shrink towards the tail. A small span suits a law that does
all its changing near u = 1/2. The error is absolute: below a floor on y the value stays constant.
"""

import functools
import threading
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from vgdist.numerics import chebyshev
from vgdist.numerics.jit import inlined
from vgdist.numerics.lanes import LANES, Lanes, from_bits, maximum, minimum, to_bits
from vgdist.numerics.memory import (
    CHUNK,
    ROW_TERMS,
    TERM_ORDER,
    aligned,
    gather_polynomial,
    load,
    store,
)

# These are the places in a table's header, which fills one row. The first is left to its user.
_SPAN, _FLOOR, _DROPPED_BITS, _FIRST_PIECE = range(1, 5)
_FRACTION_BITS = 52

# The scratch holds each value's row of the table, its y less the row's start, and that squared.
Scratch = tuple[np.ndarray, np.ndarray, np.ndarray]
_threads = threading.local()


def thread_scratch() -> Scratch:
    if not hasattr(_threads, "scratch"):
        _threads.scratch = aligned(CHUNK).view(np.uint64), aligned(CHUNK), aligned(CHUNK)
    return _threads.scratch


def tabulate_half(
    function: Callable[[np.ndarray], np.ndarray], *, span: float, floor: float, piece_bits: int
) -> np.ndarray:
    """Tabulate a function of y from `floor` to `span`, which is a power of 2 from 2^−53 to 1/2.

    There are 2^piece_bits pieces to each power of 2.
    """
    dropped = _FRACTION_BITS - piece_bits
    first, last = np.array([floor, span]).view(np.int64) >> dropped
    edges = (np.arange(first, last + 1) << dropped).view(np.float64)
    starts, widths = edges[:-1, None], np.diff(edges)[:, None]
    values = function(starts + widths * ((chebyshev.nodes(ROW_TERMS) + 1) / 2))
    powers = np.einsum("pk,kj->pj", chebyshev.series(values), _powers_on_the_unit_interval())
    table = aligned((len(edges) + 1) * ROW_TERMS).reshape(-1, ROW_TERMS)
    table[[0, -1]] = 0.0
    table[0, _SPAN : _FIRST_PIECE + 1] = span, edges[0], dropped, first
    table[1:-1] = (powers / widths ** np.arange(ROW_TERMS))[:, TERM_ORDER]
    table[-1, 0] = powers[-1].sum()  # The uniform 1/2 has a row of its own.
    return table.ravel()


@functools.cache
def _powers_on_the_unit_interval() -> np.ndarray:
    """Row k holds the coefficients of T_k(2s − 1) in 1, s, s², …"""
    matrix = np.zeros((ROW_TERMS, ROW_TERMS))
    for degree in range(ROW_TERMS):
        matrix[degree, : degree + 1] = Chebyshev.basis(degree, [0, 1]).convert(kind=Polynomial).coef
    return matrix


@inlined
def locate(u: np.ndarray, start: int, count: int, table: np.ndarray, scratch: Scratch) -> int:
    """Find the pieces of up to CHUNK uniforms. Returns the `origin` for `evaluate`."""
    rows, offsets, squares = scratch
    skipped, floor, dropped = 0.5 - table[_SPAN], table[_FLOOR], np.uint64(table[_DROPPED_BITS])
    leading, to_place = ~np.uint64(0) << dropped, dropped - np.uint64(3)  # A row has 2³ terms.
    for i in range(0, count, LANES):
        v = load(u, start + i)
        y = maximum(minimum(v, 1.0 - v) - skipped, floor)
        piece = to_bits(y) & leading
        store(rows, i, piece >> to_place)
        offset = y - from_bits(piece)
        store(offsets, i, offset)
        store(squares, i, offset * offset)
    return ROW_TERMS * (1 - int(table[_FIRST_PIECE]))


@inlined
def evaluate(table: np.ndarray, origin: int, scratch: Scratch, i: int) -> Lanes:
    """The function at the located uniforms from the i-th on."""
    rows, offsets, squares = scratch
    return gather_polynomial(table, origin, rows, squares, i, load(offsets, i))
