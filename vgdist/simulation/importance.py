"""A study's twist: the scales of P and N that minimize the payoff's second moment."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from vgdist.contracts import Contract
from vgdist.errors import warn
from vgdist.models import DoubleGamma
from vgdist.points.randomization import Randomization
from vgdist.simulation.passes import Method, Reading, make_pass
from vgdist.simulation.pilot import COARSE_LEVEL, effective_size, rounded, sample
from vgdist.simulation.twist import NO_TWIST, Twist

_PILOT_PATHS, _TRIAL_PATHS = 4096, 2**15
_ENOUGH_PAYING = 128
_ENOUGH_EFFECTIVE = 30  # paths; fewer say nothing about a variance
# Below 3/4 of a scale the weights have no fourth moment, and variance estimates cannot be trusted.
_SMALLEST_TWIST = 0.8
_HEAVY_SCALE = 0.2  # from here on, so nearly has S(T)
_STRENGTHS = (1.0, 0.75, 0.5, 0.25)  # powers of a fitted twist, which may have gone too far
_WORTHWHILE = 1.1  # a twist's effective paths, over the plain ones


@dataclass(frozen=True)
class _Pilot:
    twist: Twist
    payments: np.ndarray  # weighted, of the paths that pay
    totals: np.ndarray  # P(T)/b₊ and N(T)/b₋ of those paths


def study_twist(
    contract: Contract, model: DoubleGamma, seed: int, *, released: bool = False
) -> dict[str, Any]:
    """The fields of a `Twist`, as a store records them.

    With `released` it is the unjudged and undefended fit that format-1 stores were made with.
    """
    if not released:
        return _judged(contract, model, seed)._asdict()
    twist = _fitted(contract, model, seed)
    if twist.changes_the_law and _effective_paths(contract, model, twist, seed) < _ENOUGH_EFFECTIVE:
        warn(
            f"this store's importance weights are degenerate for the {contract.describe()}, so its "
            "intervals there cannot be trusted. Run the study into a new store."
        )
    return twist._asdict()


def share_measure(contract: Contract, model: DoubleGamma) -> Twist:
    """For a heavy upper tail: the scale of P whose weights cancel the growth of S(T)."""
    if not (contract.unbounded and model.scales[0] > _HEAVY_SCALE):
        return NO_TWIST
    return Twist(up=float(min(1 / (1 - model.scales[0]), _largest_twist(model)[0])))


def _largest_twist(model: DoubleGamma) -> np.ndarray:
    """A gamma variate stays below its scale times (shape + 40), and exp(300) is still finite."""
    return np.maximum(300 / (np.array(model.process.shapes) + 40) / np.array(model.scales), 1.0)


@functools.lru_cache(maxsize=1024)
def _judged(contract: Contract, model: DoubleGamma, seed: int) -> Twist:
    """The strength of the fit with the most effective paths, on points that the fit did not see."""
    fitted, base = _fitted(contract, model, seed), share_measure(contract, model)
    candidates = [
        Twist(rounded(base.up * (fitted.up / base.up) ** k), rounded(fitted.down**k), defended=True)
        for k in _STRENGTHS
    ]
    sizes = {twist: _effective_paths(contract, model, twist, seed) for twist in candidates}
    best = max(sizes, key=sizes.__getitem__)
    needed = max(_WORTHWHILE * _effective_paths(contract, model, base, seed), _ENOUGH_EFFECTIVE)
    return best if sizes[best] >= needed else base


def _effective_paths(contract: Contract, model: DoubleGamma, twist: Twist, seed: int) -> float:
    return effective_size(_run(contract, model, twist, seed, "twist trial", _TRIAL_PATHS).payments)


def _run(
    contract: Contract,
    model: DoubleGamma,
    twist: Twist,
    seed: int,
    name: str = "twist pilot",
    count: int = _PILOT_PATHS,
) -> _Pilot:
    reading = Reading(contract, (contract.plain_estimator,), (COARSE_LEVEL,))
    paths = make_pass(model, Method(twist=twist), (reading,), count)
    (payments,), totals = sample(paths, Randomization("sobol", count, seed, name), count)
    paying = payments > 0
    return _Pilot(twist, payments[paying], totals[:, paying] / np.array(model.scales)[:, None])


@functools.lru_cache(maxsize=1024)
def _fitted(contract: Contract, model: DoubleGamma, seed: int) -> Twist:
    """Format-1 stores depend on every detail of this fit."""
    start, most = share_measure(contract, model), _largest_twist(model)
    least = np.array([start.up if start.changes_the_law else _SMALLEST_TWIST, _SMALLEST_TWIST])
    pilot = _run(contract, model, start, seed)
    rare = len(pilot.payments) < _ENOUGH_PAYING
    if rare:
        pilot = _reach_the_payoff(contract, model, pilot, most, seed)
    if not len(pilot.payments):
        return start
    for _ in range(3 if rare else 1):
        twist = _minimize(pilot, np.array(model.process.shapes), np.minimum(least, most), most)
        trial = _run(contract, model, twist, seed)
        pilot = trial if len(trial.payments) else pilot
    return pilot.twist


def _reach_the_payoff(
    contract: Contract, model: DoubleGamma, best: _Pilot, most: np.ndarray, seed: int
) -> _Pilot:
    """Stretch P, N or both by ever more standard deviations, until enough paths pay."""
    start = np.array(best.twist[:2])
    for deviations in 2.0 ** np.arange(8):
        for direction in ((1, 0), (0, 1), (1, 1)):
            stretch = 1 + np.array(direction) * deviations / np.sqrt(model.process.shapes)
            trial = _run(contract, model, Twist(*np.minimum(start * stretch, most).tolist()), seed)
            best = max(best, trial, key=lambda pilot: len(pilot.payments))
        if len(best.payments) >= _ENOUGH_PAYING:
            break
    return best


def _minimize(pilot: _Pilot, shapes: np.ndarray, least: np.ndarray, most: np.ndarray) -> Twist:
    """Newton's method, one scale at a time: the second moment is log-convex in 1/scale."""
    drawn_at = 1 / np.array(pilot.twist[:2])
    rates = drawn_at.copy()
    for side in [0, 1] * 30:
        # Each path's part in the second moment under the twist 1/rates, up to a common factor.
        logs = 2 * np.log(pilot.payments) + ((rates - drawn_at)[:, None] * pilot.totals).sum(axis=0)
        weights, total = np.exp(logs - logs.max()), pilot.totals[side]
        mean = np.average(total, weights=weights)
        spread = np.average((total - mean) ** 2, weights=weights)
        slope, curvature = (
            mean - shapes[side] / rates[side],
            spread + shapes[side] / rates[side] ** 2,
        )
        moved = max(rates[side] - slope / curvature, rates[side] / 2)
        rates[side] = np.clip(moved, 1 / most[side], 1 / least[side])
    return Twist(rounded(1 / rates[0]), rounded(1 / rates[1]))
