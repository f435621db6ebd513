"""Fit c·(a^-γ − b^-γ) to noisy differences between levels a and b, many series at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vgdist.analysis.intervals import Array, quiet, student
from vgdist.analysis.replicates import Jackknife

SIGNAL = 4.0  # standard errors; below this, the logarithm of a mean is far from normal
SAME_RATE = 0.01  # two rates that differ by less are not told apart
NEXT_WINDOW, ANY_WINDOW = 0.95, 0.9995  # confidence; many comparisons need a stricter test
DRIFT_MARGIN = 1.25
BEST_PRECISION = 1e-3  # relative; caps the weight of one level
MAX_ITERATIONS = 30


@dataclass(frozen=True)
class Differences:
    """Arrays over (series, difference), and what a fit needs of their noise."""

    coarse: Array
    fine: Array  # infinite for a bias against the continuous limit
    mean: Array
    standard_error: Array
    groups: Array
    log_spread: Array  # of log|mean| under the jackknife, with a last axis of groups

    @classmethod
    @quiet
    def of(cls, values: Array, coarse: Array, fine: Array) -> "Differences":
        sample = Jackknife(values)
        spread = sample.spread(np.log(np.abs(sample.means())))
        spread = np.nan_to_num(spread, nan=0, posinf=0, neginf=0)
        return cls(
            coarse, fine, sample.full.mean, sample.full.standard_error, sample.groups, spread
        )

    @classmethod
    @quiet
    def of_variances(cls, values: Array, coarse: Array, fine: Array) -> "Differences":
        """The variances of nested levels' differences add up, and so have the same form."""
        sample = Jackknife(values)
        spread = sample.spread(np.log(sample.variances()))
        spread = np.nan_to_num(spread, nan=0, posinf=0, neginf=0)
        variance = sample.full.variance
        error = variance * np.linalg.norm(spread, axis=-1)
        return cls(coarse, fine, variance, error, sample.groups, spread)

    def clear_of_noise(self, rounding: Array) -> Array:
        threshold = np.maximum(SIGNAL, student(self.groups, 0.99)) * self.standard_error
        return (self.groups >= 3) & (np.abs(self.mean) > np.maximum(threshold, rounding))


class Fit(NamedTuple):
    """Arrays over (series, window)."""

    rate: Array
    constant: Array  # |c|
    spread: Array  # of the rate under the jackknife, with a last axis of groups

    @property
    def standard_error(self) -> Array:
        return np.linalg.norm(self.spread, axis=-1)


@quiet
def fit_windows(data: Differences, weights: Array) -> Fit:
    """Gauss–Newton on log|difference|, with `weights` over (series, window, difference).

    With h = log(b/a), a^-γ − b^-γ = γh·(ab)^(-γ/2)·sinh(γh/2)/(γh/2): a straight line in the
    logarithms when the levels have a constant ratio, and nearly one otherwise.
    """
    bounded = np.isfinite(data.fine)
    width = np.where(bounded, np.log(data.fine / data.coarse), 0)
    centre = np.log(data.coarse) + width / 2
    heights = np.log(np.abs(data.mean) / np.where(bounded, width, 1))
    heights = np.where(np.isfinite(heights), heights, 0)[:, None]
    weights = weights / weights.sum(-1, keepdims=True)
    if straight := np.ptp(width) < 1e-12:
        width = width[:1]

    rate = np.zeros((*weights.shape[:-1], 1))
    for _ in range(1 if straight else MAX_ITERATIONS):
        bend, bend_slope = _log_sinhc(rate * width / 2)
        slope = bend_slope * width / 2 - centre
        slope = slope - (weights * slope).sum(-1, keepdims=True)
        influence = weights * slope / (weights * slope**2).sum(-1, keepdims=True)
        step = (influence * (heights + rate * centre - bend)).sum(-1, keepdims=True)
        rate = rate + step
        if not (np.abs(step) > 1e-9).any():
            break
    intercept = (weights * (heights + rate * centre - _log_sinhc(rate * width / 2)[0])).sum(-1)
    rate = np.where((weights > 0).sum(-1) >= 2, rate[..., 0], np.nan)
    constant = np.exp(intercept) / (np.abs(rate) if bounded.all() else 1)
    return Fit(rate, constant, influence @ data.log_spread)


def _log_sinhc(z: Array) -> tuple[Array, Array]:
    """log(sinh(z)/z) and its derivative."""
    size = np.maximum(np.abs(z), 1e-6)
    value = size + np.log(-np.expm1(-2 * size) / (2 * size))
    return value, np.sign(z) * (1 / np.tanh(size) - 1 / size)


def deepest_run(clear: Array, sign: Array) -> Array:
    """Mark the deepest stretch of two or more clear differences of one sign."""
    linked = clear[:, 1:] & clear[:, :-1] & (sign[:, 1:] == sign[:, :-1])
    index = np.arange(linked.shape[1])
    last = np.where(linked, index, -1).max(-1, keepdims=True)
    first = np.where(~linked & (index < last), index, -1).max(-1, keepdims=True) + 1
    position = np.arange(clear.shape[1])
    return (last >= 0) & (position >= first) & (position <= last + 1)


def _precision(data: Differences, run: Array) -> Array:
    """Weights from a line through the log variances: raw ones would favour lucky levels."""
    heights = np.log((data.standard_error / data.mean) ** 2 + BEST_PRECISION**2)

    def average(values: Array) -> Array:
        return np.where(run, values, 0).sum(-1, keepdims=True) / run.sum(-1, keepdims=True)

    offsets = np.log(data.coarse) - average(np.log(data.coarse))
    return np.exp(-offsets * average(offsets * heights) / average(offsets**2))


class Asymptote(NamedTuple):
    """Arrays over series."""

    rate: Array
    noise: Array
    half_width: Array
    constant: Array
    used: Array  # over (series, difference)
    fits: Array


@quiet
def fit_asymptote(data: Differences, run: Array, confidence: float) -> Asymptote:
    """Fit the longest end of `run` whose rate agrees with that of every shorter end.

    Dropping coarse levels shows that the rate drifts, and widens the interval. A drift that halves
    with each level has no more to come than the distance to the last dropped level's own rate,
    nor than twice the change that dropping it made.
    """
    count = run.shape[1]
    starts = np.arange(count - 1)
    windows = run[:, None] & (np.arange(count) >= starts[:, None])
    fit = fit_windows(data, np.where(windows, _precision(data, run)[:, None], 0))
    groups = np.where(run, data.groups, data.groups.max(-1, keepdims=True)).min(-1)

    covariance = fit.spread @ fit.spread.swapaxes(-1, -2)
    variance = np.einsum("sww->sw", covariance)
    gap_error = np.sqrt(np.maximum(variance[:, :, None] + variance[:, None] - 2 * covariance, 0))
    near, far = (student(groups, level)[:, None, None] for level in (NEXT_WINDOW, ANY_WINDOW))
    allowed = np.where(starts == starts[:, None] + 1, near, far) * gap_error
    excess = np.abs(fit.rate[:, :, None] - fit.rate[:, None]) - allowed
    start = np.argmin(np.triu(excess > SAME_RATE).any(-1), axis=-1)

    series = np.arange(len(run))
    rate, used = fit.rate[series, start], windows[series, start]
    dropped = np.maximum(start - 1, 0)
    pair = np.isin(np.arange(count) - dropped[:, None, None], (0, 1))
    own_rate = fit_windows(data, pair.astype(float)).rate[:, 0]
    drift = np.fmin(np.abs(rate - own_rate), 2 * np.abs(rate - fit.rate[series, dropped]))
    inflation = 1 + 2 / groups  # the jackknife holds the weights and levels fixed, but they vary
    noise = student(groups, confidence) * inflation * fit.standard_error[series, start]
    kept, offered = used.sum(-1), run.sum(-1)
    fits = ~(drift > 4 * SAME_RATE) | ((kept > 2) & (2 * kept >= offered))
    tolerated = np.fmax.reduce(np.triu(excess)[series, start], axis=-1, initial=0)
    half_width = noise + np.where(kept < offered, DRIFT_MARGIN * drift + SAME_RATE, 2 * tolerated)
    return Asymptote(rate, noise, half_width, fit.constant[series, start], used, fits)
