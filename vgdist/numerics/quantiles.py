"""Gamma, inverse Gaussian and normal quantiles. Each overwrites the uniforms that it is given."""

import functools
import math

import numpy as np

from vgdist.numerics.elementary import SMALLEST_UNIFORM, binary_exponent, exp2_unchecked
from vgdist.numerics.inversion import look_up, tabulate
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import LANES, where
from vgdist.numerics.memory import CHUNK, flat, load, prefetch, store
from vgdist.numerics.symmetric import Scratch, evaluate, locate, tabulate_half, thread_scratch


@functools.lru_cache(maxsize=10_001)
def _log_gamma_table(shape: float) -> np.ndarray:
    return tabulate(
        lambda s: shape * (s - np.expm1(s)), mode=math.log(shape), scale=min(1, shape**-0.5)
    )


@functools.cache
def normal_table() -> np.ndarray:
    return tabulate(lambda s: -s * s / 2, mode=0.0, scale=1.0)


@functools.cache
def half_normal_table() -> np.ndarray:
    """For `normal_chunk`. Sixteen pieces to each power of 2 leave an error near 1e-15."""
    return tabulate_half(
        lambda y: -invert(y, normal_table()), span=0.5, floor=SMALLEST_UNIFORM, piece_bits=4
    )


@inlined
def normal_chunk(
    u: np.ndarray, start: int, count: int, table: np.ndarray, scratch: Scratch
) -> None:
    """`to_normal` for up to CHUNK values, inside a kernel."""
    origin = locate(u, start, count, table, scratch)
    for i in range(0, count, LANES):
        size = evaluate(table, origin, scratch, i)
        store(u, start + i, where(load(u, start + i) < 0.5, 0.0 - size, size))
        prefetch(u, start + count + i)


@kernel
def _to_normal(u: np.ndarray, table: np.ndarray, scratch: Scratch) -> None:
    for first in range(0, len(u), CHUNK):
        normal_chunk(u, first, min(CHUNK, len(u) - first), table, scratch)


@functools.lru_cache(maxsize=10_001)
def _log_inverse_gaussian_table(shape: float) -> np.ndarray:
    """The density of the logarithm y goes like exp(−y/2 − shape·cosh y)."""
    mode = -math.asinh(1 / (2 * shape))
    return tabulate(
        lambda s: -s / 2 - 2 * shape * np.sinh(mode + s / 2) * np.sinh(s / 2),
        mode=mode,
        scale=min(1, (shape * math.cosh(mode)) ** -0.5),
    )


@functools.lru_cache(maxsize=256)
def _log_jump_table(smallest: float) -> np.ndarray:
    return tabulate(
        lambda s: -smallest * np.expm1(s),
        mode=math.log(smallest),
        scale=min(1, 1 / smallest),
        truncated=True,
    )


@kernel
def _invert(u: np.ndarray, table: np.ndarray) -> None:
    for i in range(0, len(u), LANES):
        store(u, i, look_up(load(u, i), table, 0))


@kernel
def _invert_logarithm(u: np.ndarray, table: np.ndarray, scale: float) -> None:
    for first in range(0, len(u), CHUNK):
        chunk = range(first, min(first + CHUNK, len(u)), LANES)
        for i in chunk:
            store(u, i, binary_exponent(look_up(load(u, i), table, 0)))
        for i in chunk:
            store(u, i, exp2_unchecked(load(u, i)) * scale)


def invert(u: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The quantiles in a table that `tabulate` made."""
    _invert(flat(u), table)
    return u


def invert_logarithm(u: np.ndarray, table: np.ndarray, scale: float) -> np.ndarray:
    """`scale` times the exponentials of those quantiles."""
    _invert_logarithm(flat(u), table, scale)
    return u


def to_gamma(u: np.ndarray, shape: float, scale: float) -> np.ndarray:
    return invert_logarithm(u, _log_gamma_table(shape), scale)


def to_log_gamma(u: np.ndarray, shape: float) -> np.ndarray:
    """The logarithm of a gamma variate of scale 1, which does not underflow."""
    return invert(u, _log_gamma_table(shape))


def to_inverse_gaussian(u: np.ndarray, shape: float, mean: float) -> np.ndarray:
    """Its variance is mean²/shape."""
    return invert_logarithm(u, _log_inverse_gaussian_table(shape), mean)


def to_normal(u: np.ndarray) -> np.ndarray:
    _to_normal(flat(u), half_normal_table(), thread_scratch())
    return u


def to_jump(u: np.ndarray, smallest: float, scale: float) -> np.ndarray:
    """A gamma process's jump above `smallest`, whose density goes like exp(−x/scale)/x."""
    return invert_logarithm(u, _log_jump_table(smallest / scale), scale)
