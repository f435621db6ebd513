"""Each step's part in the arithmetic mean of S/S(0), and in the mean of its logarithm.

A row of `weights` describes a class of step by the share of the average that falls on it.
"""

import numpy as np

from vgdist.numerics.elementary import (
    LOG2_E,
    SMALL_ARGUMENT,
    binary_exponent,
    cosh_and_sinh_slope,
    exp,
    exp2_unchecked,
    exp_slope,
    log,
    nearest_power_of_two,
)
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import (
    LANES,
    Lanes,
    absolute,
    bits_mask,
    fma,
    lane_sum,
    mask_bits,
    maximum,
    minimum,
    spread,
    where,
)
from vgdist.numerics.memory import CHUNK, load, store
from vgdist.payoffs.statistic import (
    DISCRETE,
    GEOMETRIC,
    LINEAR,
    LOWER,
    LOWER_STEP,
    MIDPATH,
    TRAPEZOID,
    UPPER,
    UPPER_STEP,
)
from vgdist.samplers.steps import (
    add_four,
    add_to_paths,
    four_per_path,
    prefetch_entries,
    read,
    read_for_exp,
    take_four,
)

# A row of `weights` has six columns, which the kernels call:
#   growth   g, the drift times the step's width
#   inner    the share of the average that lies strictly inside the step
#   atom     the share at the step's end
#   grown    the inner share, weighted by exp(g·f) at the fraction f of the step
#   leaning  the inner share, weighted by f
#   dates    the number of equal dates; 0 in continuous time, and −1 for listed dates
GROWTH, INNER, END = range(3)


@inlined
def log_midpath(up: Lanes, down: Lanes) -> Lanes:
    """log((e^up + e^−down)/2)"""
    return up + log(fma(exp(0.0 - up - down), 0.5, 0.5))


@kernel
def add_arithmetic(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    weights: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    wanted: int,
    scratch: np.ndarray,
    sums: np.ndarray,
    middles: np.ndarray,
) -> None:
    """Most fills are linear in four sums over a run of steps, so only those are scattered.

    Unless the discrete fill alone is wanted, `middles` gets each entry's middle.
    """
    staged, basis = scratch[: 4 * CHUNK], scratch[4 * CHUNK :]
    for run in range(len(runs)):
        kind, first, stop = runs[run]
        growth, inner, atom, _, leaning, dates = weights[kind]
        if wanted == 1 << DISCRETE:
            _add_ends(state, places, dense, first, stop, growth, inner + atom, staged, sums)
            continue
        half_drift = exp(spread(growth / 2))
        # In continuous time, the linear fill is the middle times sinh(h)/h, times this.
        linear = (
            lane_sum(half_drift) / LANES * inner if wanted >> LINEAR & 1 and dates == 0 else 0.0
        )
        for chunk in range(first, stop, CHUNK):
            entries = range(0, min(CHUNK, stop - chunk), LANES)
            small = _stage_halves(state, chunk, entries, growth, staged, middles)
            for k in entries:
                store(middles, chunk + k, exp2_unchecked(load(middles, chunk + k)))
                prefetch_entries(state, chunk + CHUNK + k)
            if small:
                for k in entries:
                    h, middle = load(staged, k), load(middles, chunk + k)
                    cosh, slope = cosh_and_sinh_slope(h)
                    store(staged, k, middle * fma(h, slope, cosh))
                    if linear:
                        add_to_paths(
                            sums, LINEAR, places, dense, chunk + k, middle * slope * linear
                        )
                for k in entries:
                    r, middle = load(staged, CHUNK + k), load(middles, chunk + k)
                    cosh, slope = cosh_and_sinh_slope(r)
                    lower, upper = middle * (cosh - r * slope), middle * (cosh + r * slope)
                    add_four(
                        basis, places, dense, chunk + k, (load(staged, k), lower, upper, middle)
                    )
            else:
                for k in entries:
                    h, r = load(staged, k), load(staged, CHUNK + k)
                    middle, rise, widening = load(middles, chunk + k), exp(h), exp(r)
                    four = middle * rise, middle / widening, middle * widening, middle
                    add_four(basis, places, dense, chunk + k, four)
                    if linear:
                        add_to_paths(
                            sums,
                            LINEAR,
                            places,
                            dense,
                            chunk + k,
                            middle * _sinh_slope(h, rise) * linear,
                        )
            for k in entries if wanted >> TRAPEZOID & 1 else range(0):
                start = exp(load(state, chunk + k))
                add_to_paths(sums, TRAPEZOID, places, dense, chunk + k, start * (inner - leaning))
            for k in entries if wanted >> LINEAR & 1 and dates != 0 else range(0):
                own_fractions = fractions[starts[kind] : starts[kind + 1]]
                value = _linear_on_dates(state, chunk + k, weights[kind], own_fractions)
                add_to_paths(sums, LINEAR, places, dense, chunk + k, value)
        _mix(basis, width, dense, weights[kind], half_drift, sums)


@inlined
def _middle_exponent(x: Lanes, up: Lanes, down: Lanes) -> Lanes:
    """A step's *middle* is S/S(0) at its start, moved by half of both increments."""
    return binary_exponent(fma(up - down, 0.5, x))


@inlined
def _stage_halves(
    state: np.ndarray,
    chunk: int,
    entries: range,
    growth: float,
    staged: np.ndarray,
    middles: np.ndarray,
) -> bool:
    """Two rows: h, half of each step's move with its drift, and r, half of its bounds' gap.

    Returns whether all of them are small, as is usual except on the coarsest steps.
    """
    largest = spread(0.0)
    for k in entries:
        x, up, down = read_for_exp(state, chunk + k)
        half_gap = (up + down) * 0.5
        largest = maximum(largest, half_gap)
        store(middles, chunk + k, _middle_exponent(x, up, down))
        store(staged, k, fma(up - down, 0.5, growth / 2))
        store(staged, CHUNK + k, half_gap)
    return not mask_bits(largest + abs(growth) / 2 > SMALL_ARGUMENT)


@inlined
def _sinh_slope(x: Lanes, exp_x: Lanes) -> Lanes:
    """sinh(x)/x for any x, given e^x."""
    larger = maximum(exp_x, 1.0 / exp_x)
    return larger * exp_slope(absolute(x) * -2.0, 1.0 / (larger * larger))


@inlined
def _linear_on_dates(
    state: np.ndarray, i: int, weights: np.ndarray, fractions: np.ndarray
) -> Lanes:
    """The part of the unsampled dates, with log S interpolated."""
    growth, inner, atom, _, _, dates = weights
    x, up, down = read_for_exp(state, i)
    move = growth + (up - down)
    if dates > 0:  # Equal dates give a geometric series.
        part = move * (1 / dates)
        series = exp_slope(move, exp(move)) / exp_slope(part, exp(part)) * dates - 1.0
        return exp(x) * series * (inner / max(dates - 1, 1.0))
    series = spread(0.0)
    for date in range(len(fractions)):
        series += exp(move * fractions[date])
    return exp(x) * series * atom


@inlined
def _add_ends(
    state: np.ndarray,
    places: np.ndarray,
    dense: bool,
    first: int,
    stop: int,
    growth: float,
    share: float,
    staged: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The discrete fill alone, which needs one exponential for each step."""
    for chunk in range(first, stop, CHUNK):
        entries = range(0, min(CHUNK, stop - chunk), LANES)
        for k in entries:
            x, up, down = read(state, chunk + k)
            store(staged, k, binary_exponent(x + (growth + (up - down))))
        for k in entries:
            end = exp2_unchecked(load(staged, k))
            add_to_paths(sums, DISCRETE, places, dense, chunk + k, end * share)
            prefetch_entries(state, chunk + CHUNK + k)


@kernel
def add_starts(starts: np.ndarray, entries: int, scratch: np.ndarray, sums: np.ndarray) -> None:
    """Add up S/S(0) at the starts of dense steps, for each path.

    Steps that are half a queue apart are neighbours in time. Two starts that close need only one
    exponential, since e^a + e^b = 2·e^((a + b)/2)·cosh((a − b)/2).
    """
    width = len(sums)
    half = entries // (2 * width) * width
    for row in range(0, half, width):
        for first in range(0, width, CHUNK):
            chunk, early = range(0, min(CHUNK, width - first), LANES), row + first
            widest = spread(0.0)
            for k in chunk:
                a, b = load(starts, early + k), load(starts, half + early + k)
                gap = (a - b) * 0.5
                widest = maximum(widest, gap * gap)
                store(scratch, k, binary_exponent(b + gap))
                store(scratch, CHUNK + k, cosh_and_sinh_slope(gap)[0] * 2.0)
            if mask_bits(widest > SMALL_ARGUMENT**2):
                for k in chunk:
                    both = exp(load(starts, early + k)) + exp(load(starts, half + early + k))
                    store(sums, first + k, load(sums, first + k) + both)
                continue
            for k in chunk:
                middle, factor = exp2_unchecked(load(scratch, k)), load(scratch, CHUNK + k)
                store(sums, first + k, fma(middle, factor, load(sums, first + k)))
    for i in range(0, entries - 2 * half, LANES):
        store(sums, i, load(sums, i) + exp(load(starts, 2 * half + i)))


@kernel
def shift_ends(
    sums: np.ndarray, scale: float, last: np.ndarray, share: float, out: np.ndarray
) -> None:
    """out = scale·sums + share·(1 − last)"""
    for i in range(0, len(out), LANES):
        store(out, i, fma(1.0 - load(last, i), share, load(sums, i) * scale))


@inlined
def _mix(
    basis: np.ndarray,
    width: int,
    dense: bool,
    weights: np.ndarray,
    half_drift: Lanes,
    sums: np.ndarray,
) -> None:
    """Add a run's four sums to every fill, and clear them for the next run."""
    (_, inner, atom, grown, leaning, _), factor = weights, half_drift * half_drift
    for i in range(0, width, LANES):
        end, lower, upper, middle = take_four(basis, dense, i, 0.0)
        end *= half_drift
        parts = (
            lower * grown,
            upper * grown,
            lower * minimum(factor, 1.0) * inner,
            upper * maximum(factor, 1.0) * inner,
            (lower + upper) * (grown / 2),
            end * inner,
            end * leaning,
            spread(0.0),
            middle * grown,
        )  # These are in the order of FILLS.
        for fill in range(len(parts)):
            at = fill * sums.shape[1] + i
            store(sums, at, load(sums, at) + fma(end, atom, parts[fill]))


def scratch_for(width: int) -> np.ndarray:
    """What `add_arithmetic` needs. It leaves it ready for the next call."""
    return np.concatenate([np.zeros(4 * CHUNK), four_per_path(width)])


@kernel
def add_logarithmic(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    weights: np.ndarray,
    starts: np.ndarray,
    fractions: np.ndarray,
    wanted: int,
    sums: np.ndarray,
) -> None:
    for run in range(len(runs)):
        kind, first, stop = runs[run]
        growth, inner, atom, _, leaning, dates = weights[kind]
        for fill in range(len(sums)):
            if not wanted >> fill & 1:
                continue
            curved = fill == MIDPATH or (fill == TRAPEZOID and dates != 0)
            of_up, of_down, of_growth = _log_weights(fill, curved, growth, inner, leaning)
            constant = growth * (of_growth + atom)
            for i in range(first, stop, LANES):
                x, up, down = read_for_exp(state, i)
                part = fma(up, of_up + atom, fma(down, -of_down - atom, constant))
                if curved and fill == MIDPATH:
                    part = fma(log_midpath(up, down), inner, part)
                elif curved:
                    ratio = exp(growth + (up - down))
                    for k in range(starts[kind], starts[kind + 1]):
                        part += log(fma(ratio, fractions[k], 1 - fractions[k])) * atom
                add_to_paths(sums, fill, places, dense, i, fma(x, inner + atom, part))


@inlined
def _log_weights(
    fill: int, curved: bool, growth: float, inner: float, leaning: float
) -> tuple[float, float, float]:
    """How much of P's increment, of N's and of the drift a fill shows inside a step."""
    if fill == LOWER:
        return 0.0, inner, leaning
    if fill == UPPER:
        return inner, 0.0, leaning
    if fill == LOWER_STEP:
        return 0.0, inner, inner * (growth < 0)
    if fill == UPPER_STEP:
        return inner, 0.0, inner * (growth > 0)
    if fill == DISCRETE:
        return inner, inner, inner
    if fill == GEOMETRIC:
        return inner / 2, inner / 2, leaning
    if curved:
        return 0.0, 0.0, leaning * (fill == MIDPATH)
    return leaning, leaning, leaning


@kernel
def mark_splits(
    state: np.ndarray, runs: np.ndarray, weights: np.ndarray, negligible: float, keep: np.ndarray
) -> None:
    """Mark a step if its increments, times its share of the average, are not negligible."""
    for run in range(len(runs)):
        kind = runs[run, 0]
        limit = negligible / (weights[kind, INNER] + weights[kind, END])
        for i in range(runs[run, 1], runs[run, 2], LANES):
            x, up, down = read(state, i)
            # The size is about max(S/S(0), 1), without the cost of an exponential.
            size = nearest_power_of_two(minimum(maximum(x * LOG2_E, 0.0), 1023.0))
            keep[i // LANES] |= mask_bits((up + down) * size > limit)


@kernel
def find_middles(state: np.ndarray, entries: int, middles: np.ndarray) -> None:
    for chunk in range(0, entries, CHUNK):
        vectors = range(chunk, min(chunk + CHUNK, entries), LANES)
        for i in vectors:
            x, up, down = read(state, i)
            store(middles, i, _middle_exponent(x, up, down))
        for i in vectors:
            store(middles, i, exp2_unchecked(load(middles, i)))


@kernel
def drop_arithmetic(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    keep: np.ndarray,
    middles: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Per class, sum S/S(0) over the dropped steps."""
    for run in range(len(runs)):
        kind = runs[run, 0]
        for i in range(runs[run, 1], runs[run, 2], LANES):
            dropped = where(bits_mask(keep[i // LANES]), 0.0, load(middles, i))
            add_to_paths(totals, kind, places, dense, i, dropped)


@kernel
def drop_logarithmic(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    keep: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Per class, sum log(S/S(0)) over the dropped steps, and count them."""
    for run in range(len(runs)):
        kind = runs[run, 0]
        for i in range(runs[run, 1], runs[run, 2], LANES):
            x, up, down = read(state, i)
            level, kept = fma(up - down, 0.5, x), bits_mask(keep[i // LANES])
            add_to_paths(totals, 2 * kind, places, dense, i, where(kept, 0.0, level))
            add_to_paths(totals, 2 * kind + 1, places, dense, i, where(kept, 0.0, 1.0))


@kernel
def total_stretches(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    still: np.ndarray,
    growth: float,
    logarithmic: bool,
    totals: np.ndarray,
) -> None:
    """The totals of `drop`, over the stretch of still steps before each entry."""
    per_step = 1.0 / exp_slope(spread(growth), exp(spread(growth)))
    for i in range(0, runs[0, 2], LANES):
        x, count = load(state, i), load(still, i)
        if logarithmic:
            add_to_paths(totals, 0, places, dense, i, count * (x - (count + 1.0) * (growth / 2)))
            add_to_paths(totals, 1, places, dense, i, count)
        else:  # This geometric series starts at the higher end, so that nothing overflows.
            top, fall = x - count * min(growth, 0.0), count * -abs(growth)
            series = exp(top) * exp_slope(fall, exp(fall)) * (count * per_step)
            add_to_paths(totals, 0, places, dense, i, series)
