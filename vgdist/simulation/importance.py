"""Importance sampling: the scales of P and N that minimize the payoff's second moment."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from vgdist.contracts import Contract
from vgdist.models import DoubleGamma
from vgdist.points.randomization import Randomization
from vgdist.simulation.passes import NO_TWIST, Method, Pass, Request, Twist
from vgdist.simulation.pilot import COARSE_LEVEL, rounded, sample

_PILOT_PATHS = 4096
_ENOUGH_PAYING = 128
# Below 3/4 of a scale the weights have no fourth moment, and variance estimates cannot be trusted.
_SMALLEST_TWIST = 0.8
_HEAVY_SCALE = 0.2  # from here on, so nearly has S(T)


@dataclass(frozen=True)
class FittedTwist:
    twist: Twist
    gain: float  # in variance per independent path, as the pilot saw it
    essential: bool  # without it, the paths that matter are too rare to be seen


@dataclass(frozen=True)
class _Pilot:
    twist: Twist
    payments: np.ndarray  # weighted, of the paths that pay
    totals: np.ndarray  # P(T)/b₊ and N(T)/b₋ of those paths


def _run(contract: Contract, model: DoubleGamma, twist: Twist, seed: int) -> _Pilot:
    request = Request(contract, (contract.plain_estimator,), (COARSE_LEVEL,))
    paths = Pass(model, Method(twist=twist), (request,), _PILOT_PATHS)
    source = Randomization("sobol", _PILOT_PATHS, seed, "twist pilot")
    (payments,), totals = sample(paths, source, _PILOT_PATHS)
    paying = payments > 0
    return _Pilot(twist, payments[paying], totals[:, paying] / np.array(model.scales)[:, None])


@functools.lru_cache(maxsize=1024)
def fit_twist(contract: Contract, model: DoubleGamma, seed: int) -> FittedTwist:
    # Drawing P under the share measure makes the weight cancel the growth of S(T).
    heavy = contract.unbounded and model.scales[0] > _HEAVY_SCALE
    least = np.array([1 / (1 - model.scales[0]) if heavy else _SMALLEST_TWIST, _SMALLEST_TWIST])
    most = np.maximum(300 / (model.shape + 40) / np.array(model.scales), 1.0)  # or S overflows
    start = (min(least[0], most[0]), 1.0) if heavy else NO_TWIST
    pilot = _run(contract, model, start, seed)
    rare = len(pilot.payments) < _ENOUGH_PAYING
    if rare:
        pilot = _reach_the_payoff(contract, model, pilot, most, seed)
    if not len(pilot.payments):
        return FittedTwist(start, 1.0, heavy)
    for _ in range(3 if rare else 1):
        twist = _minimize(pilot, model.shape, np.minimum(least, most), most)
        trial = _run(contract, model, twist, seed)
        pilot = trial if len(trial.payments) else pilot
    return FittedTwist(pilot.twist, _gain(pilot, model.shape), rare or heavy)


def _reach_the_payoff(
    contract: Contract, model: DoubleGamma, best: _Pilot, most: np.ndarray, seed: int
) -> _Pilot:
    """Stretch P, N or both by ever more standard deviations, until enough paths pay."""
    start = np.array(best.twist)
    for deviations in 2.0 ** np.arange(8):
        for direction in ((1, 0), (0, 1), (1, 1)):
            stretch = 1 + np.array(direction) * deviations / math.sqrt(model.shape)
            up, down = np.minimum(start * stretch, most).tolist()
            trial = _run(contract, model, (up, down), seed)
            best = max(best, trial, key=lambda pilot: len(pilot.payments))
        if len(best.payments) >= _ENOUGH_PAYING:
            break
    return best


def _log_terms(pilot: _Pilot, shape: float, rates: np.ndarray) -> np.ndarray:
    """Logarithms of each path's part in the second moment under the twist 1/rates."""
    old = 1 / np.array(pilot.twist)
    change = ((rates - old)[:, None] * pilot.totals).sum(axis=0) - shape * np.log(rates / old).sum()
    return 2 * np.log(pilot.payments) + change


def _minimize(pilot: _Pilot, shape: float, least: np.ndarray, most: np.ndarray) -> Twist:
    """Newton's method, one scale at a time: the second moment is log-convex in 1/scale."""
    rates = 1 / np.array(pilot.twist)
    for side in [0, 1] * 30:
        logs = _log_terms(pilot, shape, rates)
        weights, total = np.exp(logs - logs.max()), pilot.totals[side]
        mean = np.average(total, weights=weights)
        curvature = np.average((total - mean) ** 2, weights=weights) + shape / rates[side] ** 2
        moved = rates[side] - (mean - shape / rates[side]) / curvature
        rates[side] = np.clip(max(moved, rates[side] / 2), 1 / most[side], 1 / least[side])
    return rounded(1 / rates[0]), rounded(1 / rates[1])


def _gain(pilot: _Pilot, shape: float) -> float:
    mean = pilot.payments.sum() / _PILOT_PATHS
    with np.errstate(all="ignore"):
        plain = np.exp(_log_terms(pilot, shape, np.ones(2)) - 2 * np.log(mean)).sum() / _PILOT_PATHS
        twisted = np.square(pilot.payments / mean).sum() / _PILOT_PATHS
        return float(np.nan_to_num((plain - 1) / (twisted - 1)))
