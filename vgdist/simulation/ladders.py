"""Ladders: options that differ only in their strikes, for little more than the cost of one.

The *foot* of a ladder is the option that is deepest in the money, and the others are its *rungs*.
On any path a rung pays (the foot's payment − the distance between their strikes)⁺. That map is
increasing, so it also takes the foot's `low` and `high` to the rung's. Only the foot is simulated.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vgdist.contracts import Contract
from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import LANES, fma, lane_numbers, lane_sum, maximum, spread, where
from vgdist.numerics.memory import load
from vgdist.payoffs import STOPPING_LEVEL
from vgdist.simulation.options import Option
from vgdist.simulation.simulator import Output

FEWEST_STRIKES = 8  # fewer gain little, and keep the very bits that each has alone
HIGHEST_STRIKE = 100  # spots; a rung inherits the rounding error of its foot's payment
_BOUNDS = ("low", "high")  # of which `average` is the mean


class Rungs(NamedTuple):
    names: list[str]
    distances: np.ndarray


def fold_ladders(options: Sequence[Option], spot: float) -> tuple[list[Option], dict[str, Rungs]]:
    """The options that must be simulated, and the rungs above those of them that are feet."""
    alike: dict[tuple[Contract, tuple[str, ...]], dict[str, float]] = defaultdict(dict)
    for option in options:
        contract, strike = option.contract, option.contract.strike
        if strike is not None and strike <= HIGHEST_STRIKE * spot and _can_fold(option):
            height = contract.sign * strike
            alike[replace(contract, strike=spot), option.estimators][option.name] = height
    ladders = {}
    for heights in alike.values():
        if len(heights) >= FEWEST_STRIKES:
            foot, *names = sorted(heights, key=heights.__getitem__)
            ladders[foot] = Rungs(names, np.array([heights[n] - heights[foot] for n in names]))
    folded = {name for rungs in ladders.values() for name in rungs.names}
    return [option for option in options if option.name not in folded], ladders


def _can_fold(option: Option) -> bool:
    estimators = set(option.estimators)
    is_fitted = option.control_variates or option.importance_sampling or option.preintegration
    lacks_bounds = "average" in estimators and not estimators.issuperset(_BOUNDS)
    return option.contract.pays_excess and not (
        is_fitted or lacks_bounds or STOPPING_LEVEL in estimators
    )


class RungTallies:
    """The moments of the rungs whose feet are among a simulator's outputs."""

    def __init__(self, outputs: Sequence[Output], ladders: Mapping[str, Rungs]) -> None:
        self._outputs, self._ladders = outputs, ladders
        self._places = {
            (out.payoff, out.estimator, *out.levels): i for i, out in enumerate(outputs)
        }
        # By the place of a foot's output: means and summed squares, as [moment, rung, level].
        self.moments = {
            place: np.zeros((2, len(ladders[output.payoff].names), len(output.levels)))
            for place, output in enumerate(outputs)
            if output.payoff in ladders
        }

    def add(self, values: Sequence[np.ndarray], count: int, before: int) -> None:
        """Pool the first `count` paths of the simulator's `values` with `before` others."""
        tallied: dict[tuple[str, int, int], np.ndarray] = {}
        for place, moments in self.moments.items():
            foot = self._outputs[place].payoff
            first, second = (values[source] for source in self._sources(place))
            shared = tallied.setdefault((foot, id(first), id(second)), moments)
            if shared is moments:
                distances, is_pair = self._ladders[foot].distances, first is not second
                _tally_rungs(first, second, is_pair, distances, count, before, moments)
            else:  # estimators that share their arrays share a tally
                moments[:] = shared

    def _sources(self, place: int) -> list[int]:
        output = self._outputs[place]
        if output.estimator != "average":
            return [place, place]
        return [self._places[output.payoff, bound, *output.levels] for bound in _BOUNDS]


@kernel
def _tally_rungs(
    first: np.ndarray,
    second: np.ndarray,
    is_pair: bool,
    distances: np.ndarray,
    count: int,
    before: int,
    moments: np.ndarray,
) -> None:
    """As `tally`, of (first − distance)⁺, or of its mean with (second − distance)⁺."""
    width = first.shape[1]
    for row in range(len(first)):
        for rung in range(len(distances)):
            distance = distances[rung]
            start = 0.5 * (max(first[row, 0] - distance, 0.0) + max(second[row, 0] - distance, 0.0))
            centre = moments[0, rung, row] if before else start
            sums = squares = spread(0.0)
            for i in range(0, count, LANES):
                payment = maximum(0.0, load(first, row * width + i) - distance)
                if is_pair:
                    other = maximum(0.0, load(second, row * width + i) - distance)
                    payment = (payment + other) * 0.5
                gap = payment - centre
                if i + LANES > count:
                    gap = where(lane_numbers() < count - i, gap, 0.0)
                sums, squares = sums + gap, fma(gap, gap, squares)
            shift = lane_sum(sums) / (before + count)
            moments[0, rung, row] = centre + shift
            moments[1, rung, row] += max(lane_sum(squares) - shift * lane_sum(sums), 0.0)
