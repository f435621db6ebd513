"""How far a path reaches: the largest log(S/S(0)), or the largest log(S(0)/S)."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import LANES, fma, mask_bits
from vgdist.payoffs.average_kernels import log_midpath
from vgdist.payoffs.statistic import (
    GEOMETRIC,
    LOWER,
    LOWER_STEP,
    MIDPATH,
    UPPER,
    UPPER_STEP,
    Inside,
    Statistic,
    fill_bits,
)
from vgdist.samplers.jumps import JumpSummary
from vgdist.samplers.steps import Steps, of_paths, per_path, raise_paths, read

# Every other fill reaches exactly as far as the sampled dates do.
_SAMPLED, _OUTER, _OUTER_STEP, _MIDPATH, _GEOMETRIC = _SHAPES = range(5)


class Maximum(Statistic):
    side = 1

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # Each takes the reach at the sampled dates, and returns how far a step must reach to matter.
        self.thresholds: list[Callable[[np.ndarray], np.ndarray]] = []
        outer, outer_step = (UPPER, UPPER_STEP) if self.side > 0 else (LOWER, LOWER_STEP)
        stepped = _OUTER if self.monitoring == "continuous" else _OUTER_STEP
        shapes = {outer: _OUTER, outer_step: stepped, MIDPATH: _MIDPATH, GEOMETRIC: _GEOMETRIC}
        self._shapes = {fill: shapes.get(fill, _SAMPLED) for fill in self.fills}
        self._wanted = fill_bits(self._shapes.values())

    def live_steps(self, depth: int) -> float:
        return self.process.live_for_extreme(self.tree.depths[depth].steps)

    def start(self, width: int, last: np.ndarray) -> None:
        self._recorded = {
            shape: np.empty((len(self.rows), width)) for shape in {*self._shapes.values()}
        }
        self.values = {fill: self._recorded[shape] for fill, shape in self._shapes.items()}
        self._reach = per_path(len(_SHAPES), width)
        self._threshold = per_path(1, width, np.inf)
        self._seen = -1

    def observe(self, steps: Steps, depth: int) -> None:
        self._reach[1:] = 0.0
        self._raise(steps, depth, self._wanted)
        reach = self._reach[:, : steps.width]
        for shape, recorded in self._recorded.items():
            np.maximum(reach[_SAMPLED], reach[shape], out=recorded[self.rows[depth]])

    def vote(self, steps: Steps, depth: int, keep: np.ndarray) -> None:
        if self._seen < depth:
            self._raise(steps, depth, 0)
        sampled = self._reach[_SAMPLED, : steps.width]
        nearest = functools.reduce(np.minimum, (find(sampled) for find in self.thresholds))
        self._threshold[0, : steps.width] = nearest
        _vote(*steps, self._slopes[depth], self.side, self._threshold, keep)

    def of_jumps(self, summary: JumpSummary) -> tuple[np.ndarray, np.ndarray]:
        reach = summary.highest if self.side > 0 else -summary.lowest
        lower = reach - self.side * summary.unplaced_down
        return np.maximum(lower, 0), np.maximum(reach + self.side * summary.unplaced_up, 0)

    def _raise(self, steps: Steps, depth: int, wanted: int) -> None:
        _raise(*steps, self._slopes[depth], self.side, wanted, self._reach)
        self._seen = depth

    @functools.cached_property
    def _slopes(self) -> list[np.ndarray]:
        """Per class: the drift over the step, and its most at a date inside or any time."""
        return [self._slopes_inside(inside) for inside in self.inside]

    def _slopes_inside(self, inside: Inside) -> np.ndarray:
        growths, dates = self.side * inside.growths, inside.dates
        if self.tree.times is None:
            first = np.divide(1, dates, out=np.zeros(len(dates)), where=dates > 0)
            last = 1 - first
        else:
            padded = np.append(inside.fractions, 0.0)
            first, last = padded[inside.starts[:-1]], padded[inside.starts[1:] - 1]
        crests = np.column_stack(
            [growths * np.where(growths > 0, last, first), np.maximum(growths, 0)]
        )
        crests[dates == 1] = -np.inf
        return np.column_stack([growths, crests])


class Minimum(Maximum):
    side = -1


@kernel
def _raise(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    slopes: np.ndarray,
    side: int,
    wanted: int,
    reach: np.ndarray,
) -> None:
    for run in range(len(runs)):
        growth, crest, step_crest = slopes[runs[run, 0]]
        shapes = wanted | 1 << _SAMPLED if crest > -np.inf else 1 << _SAMPLED
        for i in range(runs[run, 1], runs[run, 2], LANES):
            x, up, down = read(state, i)
            start, outward, move = x * side, up if side > 0 else down, (up - down) * side
            for shape in range(len(reach)):
                if not shapes >> shape & 1:
                    continue
                if shape == _SAMPLED:
                    beyond = growth + move
                elif shape == _OUTER:
                    beyond = outward + crest
                elif shape == _OUTER_STEP:
                    beyond = outward + step_crest
                elif shape == _MIDPATH:
                    beyond = fma(log_midpath(up, down), side, crest)
                else:
                    beyond = fma(move, 0.5, crest)
                raise_paths(reach, shape, places, dense, i, start + beyond)


@kernel
def _vote(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    slopes: np.ndarray,
    side: int,
    threshold: np.ndarray,
    keep: np.ndarray,
) -> None:
    for run in range(len(runs)):
        step_crest = slopes[runs[run, 0], 2]
        for i in range(runs[run, 1], runs[run, 2], LANES):
            x, up, down = read(state, i)
            furthest = x * side + ((up if side > 0 else down) + step_crest)
            keep[i // LANES] |= mask_bits(furthest >= of_paths(threshold, places, dense, i))
