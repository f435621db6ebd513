"""Black–Scholes paths, X = σW. Each step takes one coordinate."""

import math
from collections.abc import Sequence

import numpy as np

from vgdist.numerics.elementary import log
from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import LANES, fma, sqrt
from vgdist.numerics.memory import load, store
from vgdist.numerics.quantiles import to_normal
from vgdist.samplers.base import Increments, Sampler, Uniforms, signed_parts
from vgdist.samplers.continuous import ExtremeSampler


class Stepwise(Sampler):
    """`sequential`"""

    @property
    def dimension(self) -> int:
        return len(self.grid)

    def increments(self, uniforms: Uniforms) -> Increments:
        return signed_parts(self.moves(to_normal(uniforms.coordinates(self.dimension))))

    def moves(self, z: np.ndarray) -> np.ndarray:
        """The increments of X, from normals that may be overwritten."""
        z *= self.process.sigma * np.sqrt(self.grid.widths)[:, None]
        return z


class Bridge(Stepwise):
    """`bridge`: W(T), W(T/2), W(T/4), W(3T/4), …"""

    def moves(self, z: np.ndarray) -> np.ndarray:
        moves, sigma = np.empty(z.shape), self.process.sigma
        moves[0] = z[0] * (sigma * math.sqrt(self.process.maturity))
        for early, late, splits in self.grid.rounds:
            share = early / (early + late)
            _divide_rows(moves, splits, z, share, sigma * math.sqrt(share * late))
        return moves


@kernel
def _divide_rows(
    moves: np.ndarray, splits: np.ndarray, z: np.ndarray, share: float, deviation: float
) -> None:
    width = moves.shape[1]
    for k in range(len(splits)):
        source, left, right = splits[k, 0] * width, splits[k, 1] * width, splits[k, 2] * width
        for i in range(0, width, LANES):
            whole = load(moves, left + i)
            early = fma(whole, share, load(z, source + i) * deviation)
            store(moves, left + i, early)
            store(moves, right + i, whole - early)


class ExactExtreme(ExtremeSampler):
    """W(T), and then the extreme of the Brownian bridge, by inverting its law."""

    exact = True

    def draw(
        self, uniforms: Uniforms, side: int, depths: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        u, model = uniforms.coordinates(2), self.model
        x = to_normal(u[0]) * (model.sigma * math.sqrt(model.maturity))
        end = side * (x + model.drift * model.maturity)
        _bridge_maximum(end, model.sigma**2 * model.maturity, u[1])
        return x, np.tile(u[1], (len(depths), 1))


@kernel
def _bridge_maximum(end: np.ndarray, variance: float, u: np.ndarray) -> None:
    """Solve P(maximum > y) = exp(−2y(y − end)/variance) = 1 − u for y, in place."""
    for i in range(0, len(u), LANES):
        x = load(end, i)
        store(u, i, (x + sqrt(fma(log(1.0 - load(u, i)), -2 * variance, x * x))) * 0.5)
