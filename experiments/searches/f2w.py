"""Print the parameters of `f2w`: the best of many random primitive recurrences for each size.

docs/point-searches.md states the criterion.
"""

import argparse
import bisect
import json
import math
import random
from collections.abc import Iterator
from dataclasses import asdict
from functools import cache
from itertools import combinations, islice
from operator import itemgetter

import numba
import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from vgdist.points.f2w import Recurrence

# Coordinates j, j + a, … are distributed as 0, a, …, so every projection starts at 0.
PROJECTIONS = [
    *((0, lag) for lag in range(1, 128)),
    *((0, *rest) for rest in combinations(range(1, 16), 2)),
    *((0, *rest) for rest in combinations(range(1, 8), 3)),
    *(tuple(range(count)) for count in (5, 6)),
]
MEMBERS = np.array([[*projection, *[-1] * (6 - len(projection))] for projection in PROJECTIONS])
WEIGHTS = np.array([8.0 ** (2 - len(each)) / each[-1] ** 1.5 for each in PROJECTIONS])
FINALISTS = 200
MAX_FIRST_PAIR_T = 2  # that pair sets the terminal value, and with it most of the variance
WALSH_KERNEL = 2 - 3 / 2.0 ** np.arange(65)  # by the number of leading zero digits


@cache
def prime_factors(number: int) -> set[int]:
    factor = next((p for p in range(2, math.isqrt(number) + 1) if number % p == 0), None)
    return {number} if factor is None else {factor} | prime_factors(number // factor)


def is_primitive(recurrence: Recurrence) -> bool:
    period, identity = 2 ** (recurrence.r * recurrence.w) - 1, recurrence.advance(0)
    return np.array_equal(recurrence.advance(period), identity) and not any(
        np.array_equal(recurrence.advance(period // p), identity) for p in prime_factors(period)
    )


def random_modulus(w: int, rng: random.Random) -> int:
    while True:
        mod_q = rng.randrange(2 ** (w - 1), 2**w)
        if is_primitive(Recurrence(w, 1, mod_q, 1, (2 ** (w - 2),), (0,))):
            return mod_q


def candidates(bits: int, rng: random.Random) -> Iterator[Recurrence]:
    widths = [w for w in range(3, bits + 1) if bits % w == 0]
    fields = [(w, random_modulus(w, rng)) for w in widths for _ in range(32)]
    while True:
        w, mod_q = rng.choice(fields)
        r, step = bits // w, rng.randrange(1, 2**bits - 1)
        index = (0, rng.randrange(1, r)) if r > 1 else (0,)
        coeff = tuple(rng.randrange(1, 2**w) for _ in index)
        recurrence = Recurrence(w, r, mod_q, step, coeff, index)
        if math.gcd(step, 2**bits - 1) == 1 and is_primitive(recurrence):
            yield recurrence


@numba.njit
def strength(rows: np.ndarray, basis: np.ndarray, size: int, best: int) -> int:
    """The largest q ≤ best such that any q leading digits of these coordinates are independent.

    `basis[:size]` holds the digits already taken from earlier coordinates.
    """
    for digit in range(rows.shape[1]):
        if len(rows) > 1:
            best = strength(rows[1:], basis, size, best)
        if size >= best:
            break
        row = rows[0, digit]
        for earlier in basis[:size]:
            row = min(row, row ^ earlier)
        if row == 0:
            return size
        basis[size] = row
        size += 1
    return best


@numba.njit
def penalty(columns: np.ndarray, limit: float) -> float:
    """Σ weight·4^t over the projections, abandoned once it passes `limit`."""
    bits, total = columns.shape[1], 0.0
    rows, basis = np.zeros(columns.shape, np.int64), np.zeros(bits, np.int64)
    for j, digit, c in np.ndindex(len(columns), bits, bits):
        rows[j, digit] |= np.int64(columns[j, c] >> np.uint64(63 - digit) & np.uint64(1)) << c
    if bits - strength(rows[:2], basis, np.int64(0), bits) > MAX_FIRST_PAIR_T:
        return math.inf
    for members, weight in zip(MEMBERS, WEIGHTS):  # noqa: B905 (numba's zip has no `strict`)
        t = bits - strength(rows[members[members >= 0]], basis, np.int64(0), bits)
        total += weight * 4.0**t
        if total >= limit:
            break
    return total


@numba.njit
def walsh_error(columns: np.ndarray) -> float:
    """The squared worst-case error in a weighted Walsh space (Dick and Pillichshammer 2005).

    It sees projections of every order, which matter more as n grows.
    """
    dimension, bits = columns.shape
    weights = 0.25 / (np.arange(dimension) // 2 + 1) ** 1.5
    point, total = np.zeros(dimension, np.uint64), np.prod(1 + 2 * weights) - 1
    for i in range(1, 2**bits):  # in Gray code order
        product, c = 1.0, trailing_zeros(i)
        for j in range(dimension):
            point[j] ^= columns[j, c]
            product *= 1 + weights[j] * WALSH_KERNEL[leading_zeros(point[j])]
        total += product - 1
    return total / 2**bits


def search(bits: int, count: int) -> Recurrence:
    finalists: list[tuple[float, Recurrence]] = []
    for recurrence in islice(candidates(bits, random.Random(bits)), count):
        limit = finalists[-1][0] if len(finalists) == FINALISTS else math.inf
        score = penalty(recurrence.columns(MEMBERS.max() + 1), limit)
        if score < limit:
            bisect.insort(finalists, (score, recurrence), key=itemgetter(0))
            del finalists[FINALISTS:]
    return min((each for _, each in finalists), key=lambda each: walsh_error(each.columns(32)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--candidates", type=int, default=4000, help="for each size")
    parser.add_argument("--bits", type=int, nargs="+", default=range(10, 21))
    options = parser.parse_args()
    found = {bits: asdict(search(bits, options.candidates)) for bits in options.bits}
    lines = (f'  "{bits}": {json.dumps(parameters)}' for bits, parameters in found.items())
    print("{\n" + ",\n".join(lines) + "\n}")


if __name__ == "__main__":
    main()
