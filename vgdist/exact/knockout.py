"""Backward induction for a barrier, in x = log(S/barrier).

When a step's gamma shape is small, most paths cross it by drift alone. The value is then nearly a
staircase, with a stair at each x from which the drift reaches the barrier exactly on a date.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vgdist.exact.mesh import Focus, Mesh
from vgdist.exact.refinement import Resolution, refine
from vgdist.exact.transition import (
    SMOOTH_SHAPE,
    Transition,
    generator,
    likeliest_slope,
    reach,
    repeat,
    smooth_scale,
)
from vgdist.models.double_gamma import GammaLaw


@dataclass(frozen=True)
class Knockout:
    """Pays (1 − exp(−sign·(x − strike)))⁺ if side·x is negative on every date."""

    process: GammaLaw
    steps: int
    side: int
    sign: int
    spot: float
    strike: float

    @property
    def has_stairs(self) -> bool:
        """Whether the drift alone comes near the barrier, in steps that hold few jumps."""
        comes_near = self.side * (self.spot + 1.3 * self.process.drift) > 0
        return comes_near and self.process.shape < 2 * self.steps

    def payoff(self, mesh: Mesh, shift: float = 0.0) -> np.ndarray:
        kink = self.strike - shift
        return mesh.project(lambda x: -np.expm1(-np.maximum(self.sign * (x - kink), 0)), kink)

    def alive(self, mesh: Mesh, barrier: float = 0.0) -> np.ndarray:
        middles = mesh.edges[:-1] + mesh.widths / 2
        return np.repeat(self.side * (middles - barrier) < 0, mesh.terms)


def with_moving_barrier(problem: Knockout) -> tuple[float, float]:
    """Remove the drift, so that the stairs and the strike stay at edges of the mesh."""
    process, steps, spot = replace(problem.process, drift=0.0), problem.steps, problem.spot
    stair, spread = abs(problem.process.drift) / steps, smooth_scale(process)
    barriers = -problem.process.drift * np.arange(1, steps + 1) / steps
    strike = problem.strike - problem.process.drift
    blur = 1e-9 * min(stair, spread)
    clearance = max(min(*abs(barriers - spot), abs(strike - spot), spread), blur)

    def mesh_at(level: Resolution) -> Mesh:
        at_stairs = min(stair, 2 * spread) * max(steps / 24, 0.2) ** 2 / level.fineness
        foci = [
            *(Focus(barrier, barrier, at_stairs) for barrier in barriers),
            Focus(strike, strike, spread / (4 * level.fineness)),
            Focus(spot, spot, clearance * level.growth),
            Focus(spot, spot + process.mean, spread),
        ]
        return level.mesh((spot - reach(process), spot + reach(process)), [*barriers, strike], foci)

    def solve(mesh: Mesh) -> tuple[float, float]:
        transition = Transition(generator(process, mesh), 1 / steps)
        value = problem.payoff(mesh, problem.process.drift)
        for barrier in barriers[::-1]:
            value = transition.apply(1 / steps, value * problem.alive(mesh, barrier))
        around = mesh.evaluate(value, spot + blur * np.array([0, -2, 2]))
        return around[0], np.ptp(around)

    value, error = refine(mesh_at, solve)
    return value, 3 * error  # with one panel per stair only the degree rises, and that gains slowly


def with_fixed_barrier(problem: Knockout, *, knock_in: bool) -> tuple[float, float]:
    """Every step is then the same matrix, so the cost grows with the logarithm of their number."""
    process, steps, spot = problem.process, problem.steps, problem.spot

    def solve(mesh: Mesh) -> tuple[float, float]:
        payoff, alive = problem.payoff(mesh), problem.alive(mesh)
        change = Transition(generator(process, mesh), 1 / steps).step_change
        value = np.zeros_like(payoff)
        value[alive] = repeat(change[np.ix_(alive, alive)], steps, payoff[alive])
        here, stair_back = mesh.evaluate(value, np.array([spot, spot - process.drift / steps]))
        unresolved = abs(here - stair_back) * _stair_sharpness(problem)
        if knock_in:
            here = mesh.evaluate(repeat(change, steps, payoff), np.array([spot]))[0] - here
        return here, unresolved

    return refine(lambda level: _fixed_mesh(problem, level), solve)


def _stair_sharpness(problem: Knockout) -> float:
    """How much of the staircase's first harmonic survives the jumps on the way to the spot."""
    process = problem.process
    reaches = problem.side * (problem.spot + process.drift * (1 + 1 / problem.steps)) > 0
    if not (reaches and problem.has_stairs):
        return 0.0
    frequency = 2 * math.pi * problem.steps / process.drift
    time = max(-problem.spot / process.drift, 1 / problem.steps)
    sides = zip(process.shapes, process.scales, strict=True)
    return math.prod(math.hypot(1, frequency * scale) ** -(shape * time) for shape, scale in sides)


def _fixed_mesh(problem: Knockout, level: Resolution) -> Mesh:
    process, steps, spot, strike = problem.process, problem.steps, problem.spot, problem.strike
    slope, spread = likeliest_slope(process), smooth_scale(process)
    layer = max(abs(slope) / steps, spread / math.sqrt(steps), 1e-3 * spread)
    layer = min(layer, spread, abs(spot))
    foci = []
    if process.shape < SMOOTH_SHAPE:
        gap = min(abs(spot), abs(spot + slope)) if spot * (spot + slope) > 0 else 0.0
        corridor = max(min(gap / 2, spread), abs(slope) / 12, 1e-6 * spread)
        if 0 < gap < 8 * abs(slope) and spot * slope < 0:
            # Ripples run ahead of the stairs, and it takes several panels to damp them.
            foci.append(Focus(spot, 0, abs(spot) / 8 * level.growth))
        layer /= 8
    else:
        corridor = max(spread, abs(slope) / 40)
    foci += [
        Focus(0, 0, max(layer / (8 * level.fineness), 1e-9 * spread)),
        Focus(strike, strike, spread * level.growth / 2),
        Focus(spot, spot + slope, corridor * level.growth),
    ]
    return level.mesh((spot - reach(process), spot + reach(process)), [0.0, strike], foci)
