"""Normal inverse Gaussian paths: a clock G, and then θG + σW(G), with interleaved coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vgdist.numerics.inverse_gaussian import clock_shares, skewed_score
from vgdist.numerics.inversion import look_up
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import LANES, Lanes, fma, maximum, spread, sqrt
from vgdist.numerics.memory import load, store
from vgdist.numerics.quantiles import normal_table, to_inverse_gaussian, to_normal
from vgdist.samplers.base import Increments, Sampler, Uniforms, signed_parts
from vgdist.samplers.continuous import ExtremeSampler

_LEAST = 1e-100  # of a clock's increment or a stick, so that no product is a slow subnormal number


def _one_step(model: Any, width: float, for_clock: np.ndarray, for_motion: np.ndarray) -> None:
    """Overwrite uniforms with the increments of G and of X."""
    clock = to_inverse_gaussian(for_clock, width / model.nu, width)
    for_motion[...] = model.theta * clock + model.sigma * np.sqrt(clock) * to_normal(for_motion)


class Stepwise(Sampler):
    """`sequential`"""

    def increments(self, uniforms: Uniforms) -> Increments:
        u = uniforms.coordinates(self.dimension)
        moves = np.empty((len(self.grid), u.shape[1]))
        for width, rows in self.grid.rows_by_width:
            part = u[2 * rows + 1]
            _one_step(self.process, width, u[2 * rows], part)
            moves[rows] = part
        return signed_parts(moves)


class Bridge(Sampler):
    """`bridge`: G(T), X(T), G(T/2), X(T/2), …"""

    def increments(self, uniforms: Uniforms) -> Increments:
        u, model = uniforms.coordinates(self.dimension), self.process
        _one_step(model, model.maturity, u[0], u[1])
        clock, moves = np.empty((2, len(self.grid), u.shape[1]))
        clock[0], moves[0] = u[:2]
        for early, late, splits in self.grid.rounds:
            _divide_rows(
                clock, moves, splits, u, early, late, model.nu, model.sigma, normal_table()
            )
        return signed_parts(moves)


@inlined
def _early_move(move: Lanes, clock: Lanes, early: Lanes, late: Lanes, noise: Lanes) -> Lanes:
    """The Brownian bridge in the clock's time, given the clock's two shares. θ cancels."""
    return fma(move, early, sqrt(clock * early * late) * noise)


@kernel
def _divide_rows(
    clock: np.ndarray,
    moves: np.ndarray,
    splits: np.ndarray,
    u: np.ndarray,
    a: float,
    b: float,
    nu: float,
    sigma: float,
    normals: np.ndarray,
) -> None:
    """Split steps into parts of the widths a and b. Short loops overlap better than a long one."""
    width, skew = moves.shape[1], (b - a) / (a + b)
    for k in range(len(splits)):
        source, left, right = 2 * splits[k, 0] * width, splits[k, 1] * width, splits[k, 2] * width
        for i in range(source + (width if abs(skew) > 1e-14 else 0), source + 2 * width, LANES):
            store(u, i, look_up(load(u, i), normals, 0))
        for i in range(0, width if abs(skew) > 1e-14 else 0, LANES):
            stiffness = (4 * a * b / nu) / maximum(load(clock, left + i), _LEAST)
            store(
                u, source + i, skewed_score(load(u, source + i), spread(skew), stiffness, normals)
            )
        for i in range(0, width, LANES):
            whole, move = maximum(load(clock, left + i), _LEAST), load(moves, left + i)
            stiffness = (4 * a * b / nu) / whole
            early, late = clock_shares(load(u, source + i), spread(a), spread(b), stiffness)
            first = _early_move(move, whole, early, late, load(u, source + width + i) * sigma)
            store(clock, left + i, whole * early)
            store(clock, right + i, whole * late)
            store(moves, left + i, first)
            store(moves, right + i, move - first)


class StickExtreme(ExtremeSampler):
    """The maximum is the sum of the rises over sticks that break [0, T] at uniform places.

    González Cázares, Mijatović and Uribe Bravo (2022). Here X(T) comes first, and each stick is
    bridged off what is left, which suits quasi-random points.
    """

    @staticmethod
    def sticks(depth: int) -> int:
        return 4 * depth // 3

    def dimension(self, depth: int) -> int:
        return 2 + 3 * self.sticks(depth)

    def draw(
        self, uniforms: Uniforms, side: int, depths: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        u, model = uniforms.coordinates(self.dimension(depths[-1])), self.model
        _one_step(model, model.maturity, u[0], u[1])
        x, time_left = u[1].copy(), np.full(u.shape[1], model.maturity)
        u[1] = side * (x + model.drift * model.maturity)
        rises, reaches, done = np.zeros(len(x)), [], 0
        law = side * model.drift, model.nu, side * model.sigma
        for count in map(self.sticks, depths):
            _break_off(u, done, count, time_left, *law, normal_table(), rises)
            reaches.append(rises + np.maximum(u[1], 0))
            done = count
        return x, np.array(reaches)


@kernel
def _break_off(
    u: np.ndarray,
    first: int,
    stop: int,
    time_left: np.ndarray,
    drift: float,
    nu: float,
    sigma: float,
    normals: np.ndarray,
    rises: np.ndarray,
) -> None:
    """Rows 0 and 1 of u hold what is left of the clock and of the move."""
    width = u.shape[1]
    for stick in range(first, stop):
        row = (2 + 3 * stick) * width
        for i in range(0, width, LANES):
            time, clock = maximum(load(time_left, i), _LEAST), maximum(load(u, i), _LEAST)
            fraction = load(u, row + i)
            a, b = time * fraction, time * (1.0 - fraction)
            stiffness = a * b * (4 / nu) / clock
            score = skewed_score(load(u, row + width + i), 1.0 - fraction * 2.0, stiffness, normals)
            early, late = clock_shares(score, a, b, stiffness)
            noise = look_up(load(u, row + 2 * width + i), normals, 0) * sigma
            move = load(u, width + i)
            piece = _early_move(move - time * drift, clock, early, late, noise) + a * drift
            store(rises, i, load(rises, i) + maximum(piece, 0.0))
            store(u, width + i, move - piece)
            store(u, i, clock * late)
            store(time_left, i, b)
