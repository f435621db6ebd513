"""Each step's part in the arithmetic mean of S/S(0), and in the mean of its logarithm.

A row of `weights` describes a class of step by the share of the average that falls on it.
"""

import numpy as np

from vgdist.numerics.elementary import (
    LOG2_E,
    NEAR_ZERO,
    binary_exponent,
    exp,
    exp2_unchecked,
    exp_near_zero,
    exp_slope,
    log,
    sinh_slope,
)
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import (
    LANES,
    Lanes,
    bits_mask,
    fma,
    from_bits,
    mask_bits,
    maximum,
    minimum,
    spread,
    to_bits,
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

# The columns: g = drift·width; the share strictly inside the step; the share at its end; the
# inner share weighted by exp(g·f), and by f, at the fraction f of the step; the number of
# equal dates, which is 0 in continuous time and −1 for listed dates.
GROWTH, INNER, END = range(3)


@inlined
def log_midpath(up: Lanes, down: Lanes) -> Lanes:
    """log((e^up + e^−down)/2)"""
    return up + log(fma(exp(0.0 - up - down), 0.5, 0.5))


@inlined
def _mean_growth(move: Lanes, ratio: Lanes, dates: float) -> Lanes:
    """The mean of exp(move·f) inside a step, over continuous time or equally spaced dates."""
    whole = exp_slope(move, ratio)
    if dates == 0:
        return whole
    part = move * (1 / dates)
    return (whole / exp_slope(part, exp(part)) * dates - 1.0) * (1 / max(dates - 1, 1.0))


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
) -> None:
    """Most fills are linear in four sums over a run of steps, so only those are scattered."""
    staged, basis = scratch[: 3 * CHUNK], scratch[3 * CHUNK :]
    for run in range(len(runs)):
        kind, first, stop = runs[run]
        growth, inner, atom, _, leaning, dates = weights[kind]
        if wanted == 1 << DISCRETE:
            _add_ends(state, places, dense, first, stop, growth, inner + atom, staged, sums)
            continue
        factor, half_factor = exp(spread(growth)), exp(spread(growth / 2))
        for chunk in range(first, stop, CHUNK):
            entries = range(0, min(CHUNK, stop - chunk), LANES)
            gentle = _stage_exponentials(state, chunk, entries, growth, staged)
            for k in entries:
                start, rise = load(staged, k), load(staged, CHUNK + k)
                fall = load(staged, 2 * CHUNK + k)
                middle, ratio = start * (rise * fall), (rise * fall) * (rise * fall) * factor
                four = start * ratio, start * fall * fall, start * rise * rise, middle
                add_four(basis, places, dense, chunk + k, four)
                store(staged, CHUNK + k, ratio)
                store(staged, 2 * CHUNK + k, middle)
            for k in entries if wanted >> TRAPEZOID & 1 else range(0):
                value = load(staged, k) * (inner - leaning)
                add_to_paths(sums, TRAPEZOID, places, dense, chunk + k, value)
            for k in entries if wanted >> LINEAR & 1 else range(0):
                _, up, down = read_for_exp(state, chunk + k)
                move = growth + (up - down)
                if gentle and dates == 0:  # (e^move − 1)/move, about the step's middle
                    mean = sinh_slope(move * 0.5) * (half_factor * inner)
                    value = load(staged, 2 * CHUNK + k) * mean
                elif dates >= 0:
                    mean = _mean_growth(move, load(staged, CHUNK + k), dates) * inner
                    value = load(staged, k) * mean
                else:
                    mean = spread(0.0)
                    for date in range(starts[kind], starts[kind + 1]):
                        mean += exp(move * fractions[date]) * atom
                    value = load(staged, k) * mean
                add_to_paths(sums, LINEAR, places, dense, chunk + k, value)
        _mix(basis, width, dense, weights[kind], factor, sums)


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


@inlined
def _stage_exponentials(
    state: np.ndarray, chunk: int, entries: range, growth: float, staged: np.ndarray
) -> bool:
    """Fill three rows with e^x, e^(up/2) and e^(−down/2).

    Returns whether half of every step's move, with its drift, is near zero, as is usual.
    """
    largest = spread(0.0)
    for k in entries:
        x, up, down = read_for_exp(state, chunk + k)
        largest = maximum(largest, maximum(up, down))
        store(staged, k, binary_exponent(x))
        store(staged, CHUNK + k, up * 0.5)
        store(staged, 2 * CHUNK + k, down * -0.5)
    for k in entries:
        store(staged, k, exp2_unchecked(load(staged, k)))
        prefetch_entries(state, chunk + CHUNK + k)
    gentle = not mask_bits(largest + abs(growth) >= 2 * NEAR_ZERO)
    for row in (CHUNK, 2 * CHUNK):
        for k in entries if gentle else range(0):
            store(staged, row + k, exp_near_zero(load(staged, row + k)))
        for k in range(0) if gentle else entries:
            store(staged, row + k, exp(load(staged, row + k)))
    return gentle


@inlined
def _mix(
    basis: np.ndarray, width: int, dense: bool, weights: np.ndarray, factor: Lanes, sums: np.ndarray
) -> None:
    """Add a run's four sums to every fill, and clear them for the next run."""
    _, inner, atom, grown, leaning, _ = weights
    for i in range(0, width, LANES):
        end, lower, upper, middle = take_four(basis, dense, i, 0.0)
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
        )  # in the order of FILLS
        for fill in range(len(parts)):
            at = fill * sums.shape[1] + i
            store(sums, at, load(sums, at) + fma(end, atom, parts[fill]))


def scratch_for(width: int) -> np.ndarray:
    """What the two `add` kernels need. They leave it ready for the next call."""
    return np.concatenate([np.zeros(3 * CHUNK), four_per_path(width)])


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
    scratch: np.ndarray,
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
def vote(
    state: np.ndarray, runs: np.ndarray, weights: np.ndarray, negligible: float, keep: np.ndarray
) -> None:
    for run in range(len(runs)):
        kind = runs[run, 0]
        limit = negligible / (weights[kind, INNER] + weights[kind, END])
        for i in range(runs[run, 1], runs[run, 2], LANES):
            x, up, down = read(state, i)
            # The power of 2 nearest to max(S/S(0), 1), built from its bits.
            exponent = minimum(maximum(x * LOG2_E, 0.0), 900.0) + (1.5 * 2**52 + 1023)
            size = from_bits(to_bits(exponent) << 52)
            keep[i // LANES] |= mask_bits((up + down) * size > limit)


@kernel
def retire(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    keep: np.ndarray,
    logarithmic: bool,
    scratch: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Per class, sum S/S(0) over the dropped steps; or sum its logarithm, and count them."""
    for run in range(len(runs)):
        kind = runs[run, 0]
        for chunk in range(runs[run, 1], runs[run, 2], CHUNK):
            entries = range(0, min(CHUNK, runs[run, 2] - chunk), LANES)
            for k in entries:
                x, up, down = read(state, chunk + k)
                level = fma(up - down, 0.5, x)
                store(scratch, k, level if logarithmic else binary_exponent(level))
            for k in range(0) if logarithmic else entries:
                store(scratch, k, exp2_unchecked(load(scratch, k)))
            for k in entries:
                i, row = chunk + k, 2 * kind if logarithmic else kind
                kept = bits_mask(keep[i // LANES])
                add_to_paths(totals, row, places, dense, i, where(kept, 0.0, load(scratch, k)))
                if logarithmic:
                    add_to_paths(totals, row + 1, places, dense, i, where(kept, 0.0, 1.0))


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
    """The totals of `retire`, over the stretch of still steps before each entry."""
    per_step = 1.0 / exp_slope(spread(growth), exp(spread(growth)))
    for i in range(0, runs[0, 2], LANES):
        x, count = load(state, i), load(still, i)
        if logarithmic:
            add_to_paths(totals, 0, places, dense, i, count * (x - (count + 1.0) * (growth / 2)))
            add_to_paths(totals, 1, places, dense, i, count)
        else:  # a geometric series, from the stretch's higher end so that nothing overflows
            top, fall = x - count * min(growth, 0.0), count * -abs(growth)
            series = exp(top) * exp_slope(fall, exp(fall)) * (count * per_step)
            add_to_paths(totals, 0, places, dense, i, series)
