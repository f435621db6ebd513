"""The beta quantile, as the two shares into which it divides an increment.

For shapes a, b ≤ 1 and x ≤ 1/2, put z = (u/u₀)^(1/a), where u₀ is the probability of x ≤ 1/2.
Then x = z·h(z) with h smooth on [0, 1], however small the shapes are: one polynomial for each
side. Larger shapes use a table of log(x/(1 − x)). The smaller share is computed directly, so it
keeps its digits.
"""

import functools
import math

import numpy as np

from vgdist.numerics import chebyshev
from vgdist.numerics.elementary import exp2_unchecked, log2
from vgdist.numerics.inversion import look_up, tabulate
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import (
    LANES,
    Lanes,
    absolute,
    fma,
    from_bits,
    maximum,
    minimum,
    spread,
    to_bits,
    where,
)
from vgdist.numerics.memory import load, prefetch, store

# Shares stop at 2^−400 and increments at 2^−600, so no product is a slow subnormal number.
_LEAST_EXPONENT = -400.0
_LEAST_INCREMENT = 2.0**-600

_SIGN_BIT = np.uint64(1 << 63)
_SYMMETRIC, _ASYMMETRIC, _TABULATED = 0.0, 1.0, 2.0
# A table starts with: method, terms, u₀, 1/u₀, 1/(1 − u₀), 1/a, 1/b.
_HEADER = 8
_FIT_NODES = 28
_FIT_TOLERANCE = 2e-13


@functools.lru_cache(maxsize=10_001)
def beta_table(a: float, b: float) -> np.ndarray:
    header = np.zeros(_HEADER)
    if max(a, b) > 1:
        header[0] = _TABULATED
        return np.concatenate([header, _logit_table(a, b) / math.log(2)])
    lower, upper = _fit(a, b), _fit(b, a)
    significant = np.flatnonzero(np.maximum(abs(lower), abs(upper)) > _FIT_TOLERANCE)
    terms = significant[-1] // 2 * 2 + 2
    half = np.array([0.5])
    below = 2**-a * (1 / a + _series(half, a, b)[0])
    above = 2**-b * (1 / b + _series(half, b, a)[0])
    pivot = below / (below + above)
    method = _SYMMETRIC if a == b else _ASYMMETRIC
    header[:7] = method, terms, pivot, 1 / pivot, 1 / (1 - pivot), 1 / a, 1 / b
    return np.concatenate([header, *chebyshev.to_powers(np.array([lower, upper])[:, :terms])])


def _logit_table(a: float, b: float) -> np.ndarray:
    small, large = sorted((a, b))
    side, mean = (1 if a <= b else -1), small / (a + b)

    def log_density(s: np.ndarray) -> np.ndarray:
        near = np.minimum(side * s, 500)  # further out the logarithm is a straight line
        return small * near - (a + b) * np.log1p(mean * np.expm1(near)) - large * (side * s - near)

    return tabulate(log_density, mode=math.log(a / b), scale=min(1, math.sqrt(1 / a + 1 / b)))


def _series(x: np.ndarray, a: float, b: float) -> np.ndarray:
    """S(x), where the incomplete beta integral is x^a·(1/a + S(x)) (DLMF 8.17.7)."""
    n = np.arange(1, 56)
    return (np.cumprod((n - b) / n * x[:, None], axis=1) / (a + n)).sum(axis=1)


def _fit(a: float, b: float) -> np.ndarray:
    """The Chebyshev series of h. Solving in z, not in u, keeps the digits of tiny shapes."""
    z = (chebyshev.nodes(_FIT_NODES) + 1) / 2
    at_half = np.log1p(a * _series(np.array([0.5]), a, b))
    x = z / 2
    for _ in range(7):
        excess = a * _series(x, a, b)
        error = np.log(2 * x / z) + (np.log1p(excess) - at_half) / a
        x = np.minimum(x * np.exp(-error * (1 + excess) * (1 - x) ** (1 - b)), 0.5)
    return chebyshev.series(x / z)


@inlined
def _power_share(z: Lanes, table: np.ndarray, start: int, terms: int) -> Lanes:
    t = fma(z, 2.0, -1.0)
    square = t * t
    top = np.uint64(start + terms)
    odd, even = spread(table[top - np.uint64(1)]), spread(table[top - np.uint64(2)])
    for done in range(2, terms, 2):
        odd = fma(odd, square, table[top - np.uint64(done + 1)])
        even = fma(even, square, table[top - np.uint64(done + 2)])
    return z * fma(odd, t, even)


@kernel
def signed_shares(
    u: np.ndarray,
    start: int,
    count: int,
    table: np.ndarray,
    out: np.ndarray,
    to: int,
    soon: np.ndarray,
    places: tuple[int, int, int],
) -> None:
    """x if the quantile x is below 1/2, and x − 1 otherwise, from u[start:] to out[to:].

    Short loops over a cached chunk beat one long loop, whose dependency chain the CPU cannot
    overlap with the next. Meanwhile `soon` is fetched from each of `places` on, for the caller.
    """
    source, terms, pivot = start - to, int(table[1]), table[2]
    chunk = range(to, to + count, LANES)
    if table[0] == _TABULATED:
        for i in chunk:
            store(out, i, look_up(load(u, source + i), table, _HEADER))
        for i in chunk:
            logit = load(out, i)
            odds = exp2_unchecked(maximum(0.0 - absolute(logit), _LEAST_EXPONENT))
            store(out, i, _with_sign(odds / (odds + 1.0), 0.0 - logit))
        return
    if table[0] == _SYMMETRIC:
        for i in chunk:
            v = load(u, source + i)
            store(out, i, log2(minimum(v, 1.0 - v) * 2.0) * table[5])
            prefetch(soon, places[0] + i - to)
    else:
        for i in chunk:
            v = load(u, source + i)
            ratio = minimum(minimum(v * table[3], (1.0 - v) * table[4]), 1.0)
            store(out, i, log2(ratio) * where(v <= pivot, table[5], table[6]))
    for i in chunk:
        store(out, i, exp2_unchecked(maximum(load(out, i), _LEAST_EXPONENT)))
        prefetch(soon, places[1] + i - to)
        prefetch(u, source + count + i)
    if table[0] == _SYMMETRIC:
        for i in chunk:
            prefetch(soon, places[2] + i - to)
            share = _power_share(load(out, i), table, _HEADER, terms)
            store(out, i, _with_sign(share, pivot - load(u, source + i)))
    else:
        for i in chunk:
            lower = _power_share(load(out, i), table, _HEADER, terms)
            upper = _power_share(load(out, i), table, _HEADER + terms, terms)
            store(out, i, where(load(u, source + i) <= pivot, lower, 0.0 - upper))


@inlined
def _with_sign(size: Lanes, sign: Lanes) -> Lanes:
    return from_bits(to_bits(size) | (to_bits(sign) & _SIGN_BIT))


@inlined
def divide(increment: Lanes, signed_share: Lanes) -> tuple[Lanes, Lanes]:
    """The earlier and the later part of a gamma increment."""
    whole = maximum(increment, _LEAST_INCREMENT)
    small = whole * absolute(signed_share)
    early = signed_share > 0.0
    return where(early, small, whole - small), where(early, whole - small, small)


@kernel
def divide_rows(
    increments: np.ndarray, splits: np.ndarray, u: np.ndarray, table: np.ndarray
) -> None:
    """For each (row of u, left, right): divide row `left`, and put its later part in `right`."""
    width = increments.shape[1]
    for k in range(len(splits)):
        source, left, right = splits[k, 0] * width, splits[k, 1] * width, splits[k, 2] * width
        signed_shares(u, source, width, table, increments, right, increments, (left, left, left))
        for i in range(0, width, LANES):
            early, late = divide(load(increments, left + i), load(increments, right + i))
            store(increments, left + i, early)
            store(increments, right + i, late)
