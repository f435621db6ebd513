"""Dividing stable increments between the two parts of a step, by the tables of `stable_table`."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from vgdist.numerics.beta import LEAST_INCREMENT
from vgdist.numerics.elementary import SMALLEST_UNIFORM, exp, exp2_unchecked, log, log2
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import (
    LANES,
    Lanes,
    absolute,
    fma,
    maximum,
    minimum,
    spread,
    sqrt,
    to_bits,
    where,
)
from vgdist.numerics.memory import (
    CHUNK,
    aligned,
    flat,
    gather_four,
    gather_patch,
    gather_polynomial,
    load,
    store,
)
from vgdist.numerics.stable import StableLaw, stable_law
from vgdist.numerics.stable_table import (
    BINS_PER_UNIT,
    COLUMNS,
    HEADER,
    HIGHEST_ROW,
    KNEE,
    LOWEST_ROW,
    PATCH_SIZE,
    SQUEEZE,
    lesser_table,
)
from vgdist.numerics.table_cache import cached_table

_ROUNDER = 1.5 * 2**52  # Adding it leaves the nearest integer in the low bits.
_LEAST_LOG_PART = -1000.0  # A part stops here, short of the slow subnormal numbers.
# Each value of a chunk keeps these in the scratch, between one short loop and the next.
_TOTAL, _PIVOT, _ROW, _ACROSS, _ALONG, _START, _VALUE, _SCRATCH_SIZE = range(0, 8 * CHUNK, CHUNK)

_threads = threading.local()

# A part has its share of the time, the slope and intercept of its score, and its table's start.
Part = tuple[float, float, float, float]


class StableSplit(NamedTuple):
    """All that is needed to divide steps of one width at one place."""

    rises: bool
    tables: np.ndarray
    early: Part
    late: Part

    @classmethod
    def of(cls, law: StableLaw, activity: float, share: float) -> "StableSplit":
        """For a step with this activity, whose earlier part has this share of its time."""
        tables, late_start = _joined_tables(law.index, law.rises, share)
        early = share, *law.frame(activity * share), 0.0
        late = 1 - share, *law.frame(activity * (1 - share)), float(late_start)
        return cls(law.rises, tables, early, late)

    def divide(
        self, totals: np.ndarray, u: np.ndarray, early: np.ndarray, late: np.ndarray
    ) -> None:
        """Write each total's two parts. `early` may be the array of the totals itself."""
        _divide(flat(totals), flat(u), *self, *_scratch(), flat(early), flat(late))

    def divide_rows(self, increments: np.ndarray, splits: np.ndarray, u: np.ndarray) -> None:
        """For each (row of u, left, right): divide row `left`, whose later part goes to `right`."""
        _divide_rows(increments, splits, u, *self, *_scratch())


def _scratch() -> tuple[np.ndarray, np.ndarray]:
    if not hasattr(_threads, "scratch"):
        _threads.scratch = aligned(_SCRATCH_SIZE), aligned(CHUNK).view(np.uint64)
    return _threads.scratch


@functools.lru_cache(maxsize=64)
def _joined_tables(index: float, rises: bool, share: float) -> tuple[np.ndarray, int]:
    """The tables of the earlier and the later part in one array, and where the second starts."""
    law = stable_law(index, rises)
    tables = [
        cached_table(("stable", index, rises, own), functools.partial(lesser_table, law, own))
        for own in dict.fromkeys((share, round(1 - share, 15)))
    ]
    joined = np.concatenate(tables, out=aligned(sum(map(len, tables))))
    return joined, len(joined) - len(tables[-1])


@inlined
def _index(whole_number: Lanes) -> Lanes:
    return to_bits(whole_number + _ROUNDER) & 0xFFFFFFFF


@inlined
def _floor(x: Lanes) -> Lanes:
    """At a whole number it may give the one below, where either piece of a table will do."""
    return ((x - 0.5) + _ROUNDER) - _ROUNDER


@inlined
def _choose(is_early: Lanes, early: Part, late: Part, field: int) -> Lanes:
    return where(is_early, early[field], late[field])


@inlined
def _locate_rows(
    chunk: range,
    u: np.ndarray,
    first: int,
    rises: bool,
    tables: np.ndarray,
    early: Part,
    late: Part,
    scratch: np.ndarray,
    patches: np.ndarray,
) -> None:
    """Find the lesser part's row, its place across its strip, and the start of that strip."""
    for i in chunk:
        is_early = load(u, first + i) <= load(scratch, _PIVOT + i)
        store(scratch, _ROW + i, load(scratch, _TOTAL + i) * _choose(is_early, early, late, 0))
    for i in chunk if rises else range(0):
        store(scratch, _ROW + i, log2(load(scratch, _ROW + i)))
    for i in chunk:
        is_early = load(u, first + i) <= load(scratch, _PIVOT + i)
        slope, intercept = _choose(is_early, early, late, 1), _choose(is_early, early, late, 2)
        score = fma(load(scratch, _ROW + i), slope, intercept)
        store(scratch, _ROW + i, score)
        store(scratch, _ACROSS + i, absolute(score) + sqrt(fma(score, score, 1.0)))
    for i in chunk:
        store(scratch, _ACROSS + i, log(load(scratch, _ACROSS + i)))
    lowest, highest, bins_per_unit = tables[LOWEST_ROW], tables[HIGHEST_ROW], tables[BINS_PER_UNIT]
    for i in chunk:
        origin = _choose(load(u, first + i) <= load(scratch, _PIVOT + i), early, late, 3)
        size = load(scratch, _ACROSS + i)
        row = where(load(scratch, _ROW + i) < 0.0, 0.0 - size, size)
        row = minimum(maximum(row, lowest), highest)
        place = (row - lowest) * bins_per_unit
        store(scratch, _ROW + i, row)
        store(scratch, _ACROSS + i, place)
        store(scratch, _START + i, origin)
        store(patches, i, _index(fma(_floor(place), 4.0, origin)))
    for i in chunk:
        start, middle, stretch, _ = gather_four(tables, HEADER, load(patches, i))
        store(scratch, _ACROSS + i, (load(scratch, _ACROSS + i) - middle) * stretch)
        store(scratch, _START + i, start + load(scratch, _START + i))


@inlined
def _locate_columns(
    chunk: range, u: np.ndarray, first: int, scratch: np.ndarray, patches: np.ndarray
) -> None:
    """Rescale each uniform to its side of the pivot, and find its patch and its place along it."""
    for i in chunk:
        uniform, pivot = load(u, first + i), load(scratch, _PIVOT + i)
        tail = where(uniform <= pivot, uniform, 1.0 - uniform)
        store(
            scratch, _ALONG + i, log2(tail / maximum(absolute(pivot - uniform), SMALLEST_UNIFORM))
        )
    for i in chunk:
        logit = load(scratch, _ALONG + i)
        column = fma(logit / (absolute(logit) + KNEE), SQUEEZE, COLUMNS / 2)
        patch = _floor(column)
        store(scratch, _ALONG + i, fma(column - patch, 2.0, -1.0))
        store(patches, i, _index(fma(patch, PATCH_SIZE, load(scratch, _START + i))))


@inlined
def _evaluate(chunk: range, tables: np.ndarray, scratch: np.ndarray, patches: np.ndarray) -> None:
    """Leave the lesser part's score as the value."""
    for i in chunk:
        across, along = load(scratch, _ACROSS + i), load(scratch, _ALONG + i)
        store(scratch, _VALUE + i, gather_patch(tables, patches, i, across, along))
    for i in chunk:
        gap = exp2_unchecked(load(scratch, _VALUE + i))
        store(scratch, _VALUE + i, load(scratch, _ROW + i) - gap)
    for i in chunk:
        growth = exp(load(scratch, _VALUE + i))
        store(scratch, _VALUE + i, (growth - 1.0 / growth) * 0.5)


@kernel
def _divide(
    totals: np.ndarray,
    u: np.ndarray,
    rises: bool,
    tables: np.ndarray,
    early: Part,
    late: Part,
    scratch: np.ndarray,
    patches: np.ndarray,
    early_out: np.ndarray,
    late_out: np.ndarray,
) -> None:
    """The earlier part is the lesser if the uniform is at most the *pivot*, its chance to be so."""
    is_halving, squares = early[0] == late[0], scratch[_VALUE:]
    for first in range(0, len(totals), CHUNK):
        chunk = range(0, min(CHUNK, len(totals) - first), LANES)
        for i in chunk:
            total = load(totals, first + i)
            store(scratch, _TOTAL + i, maximum(total, LEAST_INCREMENT) if rises else total)
            store(scratch, _PIVOT + i, spread(0.5 if is_halving else 1.0))
        if not is_halving:  # With the pivot at 1, this finds the earlier part's rows.
            _locate_rows(chunk, u, first, rises, tables, early, late, scratch, patches)
            for i in chunk:
                store(patches, i, _index(load(scratch, _START + i)))
                store(squares, i, load(scratch, _ACROSS + i) * load(scratch, _ACROSS + i))
            for i in chunk:
                origin, across = COLUMNS * PATCH_SIZE, load(scratch, _ACROSS + i)
                chance = gather_polynomial(tables, origin, patches, squares, i, across)
                store(scratch, _PIVOT + i, chance)
        _locate_rows(chunk, u, first, rises, tables, early, late, scratch, patches)
        _locate_columns(chunk, u, first, scratch, patches)
        _evaluate(chunk, tables, scratch, patches)
        for i in chunk:
            is_early, total = (
                load(u, first + i) <= load(scratch, _PIVOT + i),
                load(scratch, _TOTAL + i),
            )
            lesser = (load(scratch, _VALUE + i) - _choose(is_early, early, late, 2)) / _choose(
                is_early, early, late, 1
            )
            if rises:
                lesser = exp2_unchecked(minimum(maximum(lesser, _LEAST_LOG_PART), 1023.0))
            lesser = minimum(lesser, total * _choose(is_early, early, late, 0))
            store(early_out, first + i, where(is_early, lesser, total - lesser))
            store(late_out, first + i, where(is_early, total - lesser, lesser))


@kernel
def _divide_rows(
    increments: np.ndarray,
    splits: np.ndarray,
    u: np.ndarray,
    rises: bool,
    tables: np.ndarray,
    early: Part,
    late: Part,
    scratch: np.ndarray,
    patches: np.ndarray,
) -> None:
    for k in range(len(splits)):
        uniforms, left, right = u[splits[k, 0]], increments[splits[k, 1]], increments[splits[k, 2]]
        _divide(left, uniforms, rises, tables, early, late, scratch, patches, left, right)
