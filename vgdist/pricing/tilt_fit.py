"""Fitting a tilt to a payoff by the cross-entropy method (Rubinstein and Kroese 2004).

The best density of the scores goes like |payment − centre| times their own, where the centre is
the median payment. So a rare loss is sought out just as a rare payment is.
"""

from dataclasses import dataclass, replace

import numpy as np

from vgdist.pricing.summands import Summand, pilot
from vgdist.pricing.tilt import Tilt, log_ratios
from vgdist.simulation.pilot import effective_size, rounded
from vgdist.simulation.twist import SLOTS

_MOST_COORDINATES = 16
_PATHS, _MOST_PATHS, _ROUNDS = 2**12, 2**17, 8
# The first round explores. Each slot widens so many of the first coordinates by so much.
_EXPLORING = ((0, 1.0), (2, 2.0), (2, 3.0), (4, 2.0), (4, 3.0), (8, 1.5), (8, 2.5), (16, 1.8))
# Slot 0 always stays this wide in S(T). That bounds every weight by SLOTS times its square, and
# keeps rare jumps of either sign in the sample, whatever the fit has found.
_GUARD_SCALE = 2.2
_FEWEST_FOUND, _FIT_SIZE, _SETTLED_SIZE = 24, 100, 300  # in effective paths
_RESAMPLED, _ITERATIONS = 1024, 16
_SIGNIFICANT = 2.0  # standard errors; a smaller mean is noise, and is set to 0


@dataclass(frozen=True)
class Fit:
    summand: Summand  # with its tilt and centre
    rarity: float  # untilted, about one path in this many would make up the variance


def _coordinates(summand: Summand) -> tuple[np.ndarray, np.ndarray]:
    """Which of the first coordinates the payoff reads, and which of those give S(T)."""
    places, each = np.arange(_MOST_COORDINATES), summand.model.step_coordinates
    steps = 1 if summand.contract.reads == "final" else summand.levels[0] + 1
    integrated = {0: None, 1: 0, -1: 1}[summand.method.integrated]
    read = (places < each * steps) & (places != integrated)
    return read, read & (places < each)


def fit_tilt(summand: Summand, seed: int) -> Fit:
    read, terminal = _coordinates(summand)
    scales = np.ones((SLOTS, _MOST_COORDINATES))
    for slot, (count, scale) in enumerate(_EXPLORING):
        scales[slot, :count] = np.where(read[:count], scale, 1)
    summand, n, rarity = replace(summand, tilt=_tilt(0 * scales, scales)), _PATHS, np.inf
    fits = 0
    for attempt in range(_ROUNDS):
        found = pilot(summand, n, [f"tilt {attempt}"], seed)
        payments, weights = found.rows[0, 0], found.weights[0]
        if not fits:
            summand = replace(summand, centre=_median(payments, weights))
        gaps = abs(payments - summand.centre)
        gaps = np.where(gaps > summand.rounding, gaps, 0)
        gaps /= gaps.max() or 1
        if np.count_nonzero(gaps) < _FEWEST_FOUND and n < _MOST_PATHS:
            n = min(8 * n, _MOST_PATHS)
            continue
        if not 0 < gaps.sum() < np.inf:
            break
        target = gaps * weights
        rarity = np.mean(weights * gaps**4) / np.mean(weights * gaps**2) ** 2
        means, scales = np.zeros(scales.shape), np.ones(scales.shape)
        means[1:, read] = _mixture_means(found.scores[0][read], _tempered(target))
        scales[0, terminal] = _GUARD_SCALE
        summand = replace(summand, tilt=_tilt(means, scales))
        fits, n = fits + 1, _PATHS
        if fits > 1 and effective_size(target) > _SETTLED_SIZE:
            break
    return Fit(replace(summand, tilt=_trimmed(summand.tilt)), float(rarity))


def _tilt(means: np.ndarray, scales: np.ndarray) -> Tilt:
    """Rounded, so that the fit's last bits do not reach the price."""
    return Tilt(*(tuple(map(tuple, table.round(2).tolist())) for table in (means, scales)))


def _trimmed(tilt: Tilt | None) -> Tilt:
    """Without the last coordinates, if it leaves them alone."""
    assert tilt is not None
    means, scales = np.array(tilt.means), np.array(tilt.scales)
    last = np.flatnonzero(((means != 0) | (scales != 1)).any(axis=0))[-1]
    count = last // 2 * 2 + 2
    return _tilt(means[:, :count], scales[:, :count])


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """An atom's value is kept to the last bit, so that its paths add no noise."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    median = float(values[order[np.searchsorted(below, below[-1] / 2)]])
    return median if np.count_nonzero(values == median) > 1 else rounded(median)


def _tempered(target: np.ndarray) -> np.ndarray:
    """A power of the weights that leaves enough effective paths to fit to."""
    wanted = min(_FIT_SIZE, np.count_nonzero(target) / 3)
    while effective_size(target) < wanted:
        target = target**0.8
    return target / target.sum()


def _mixture_means(scores: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The means of equally likely normal laws, by expectation maximization."""
    components = SLOTS - 1
    picks = np.searchsorted(np.cumsum(shares), (np.arange(_RESAMPLED) + 0.5) / _RESAMPLED)
    points = np.ascontiguousarray(scores[:, picks])
    middle = points.mean(axis=1)
    # Started close together, the means part only where the points really do.
    starts = points[:, (2 * np.arange(components) + 1) * _RESAMPLED // (2 * components)]
    means = middle + 0.2 * (np.ascontiguousarray(starts.T) - middle)
    for _ in range(_ITERATIONS):
        logs = log_ratios(means, np.ones(means.shape), points)
        belonging = np.exp(logs - logs.max(axis=0))
        belonging = belonging / belonging.sum(axis=0) + 1e-12
        means = np.einsum("kp,cp->kc", belonging, points) / belonging.sum(axis=1)[:, None]
    sizes = min(effective_size(shares), _RESAMPLED) * belonging.mean(axis=1, keepdims=True)
    shared = np.where(middle**2 * sizes.sum() > _SIGNIFICANT**2, middle, 0)
    own = (means - shared) ** 2 * np.maximum(sizes, _FEWEST_FOUND) > _SIGNIFICANT**2
    return np.where(own, means, shared)
