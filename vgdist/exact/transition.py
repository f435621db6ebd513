"""The operator f ↦ E[f(x + Y(t))] on a mesh, for a difference of gamma processes with drift.

A gamma process of scale b has the generator −log(1 − b·d/dx) per unit of shape. Replacing d/dx by
its upwind discontinuous Galerkin matrix gives a stable scheme of high order that never meets the
singular density. Functions count as 0 beyond the mesh. Time is in maturities.
"""

import math
from dataclasses import dataclass

import numpy as np

from vgdist.exact.mesh import Mesh
from vgdist.exact.quadrature import composite_rule
from vgdist.model import Model

TAYLOR_RADIUS, TAYLOR_TERMS = 2.0**-6, 7
CHEAP_PRODUCTS = 128  # this many products with a vector cost less than one with a matrix
SMOOTH_SHAPE = 4  # from this T/ν on, paths with next to no jumps carry little weight
NEGLIGIBLE = 1e-100  # dropped from matrices, since subnormal numbers slow products down


@dataclass(frozen=True)
class Process:
    """Y(t) = drift·t + up·Γ(shape·t) − down·Γ′(shape·t)."""

    drift: float
    up: float
    down: float
    shape: float

    @classmethod
    def of(cls, model: Model) -> "Process":
        """log(S/S(0)) under the pricing measure."""
        return cls(model.drift * model.maturity, *model.scales, model.shape)

    @classmethod
    def in_asset_units(cls, model: Model) -> "Process":
        """The same under the measure that weights each path by S(T)."""
        plain = cls.of(model)
        # (1 − b₊)(1 + b₋), in the form that the drift uses: 1 − b₊ itself can round to 0.
        product = 1 - (model.theta + model.sigma**2 / 2) * model.nu
        up, down = plain.up * (1 + plain.down) / product, plain.down / (1 + plain.down)
        return cls(plain.drift, up, down, plain.shape)

    @property
    def mean(self) -> float:
        return self.drift + self.shape * (self.up - self.down)

    @property
    def deviation(self) -> float:
        return math.sqrt(self.shape) * math.hypot(self.up, self.down)

    @property
    def spread(self) -> float:
        """The scale on which a smoothed payoff varies."""
        return min(self.deviation, 1.0)

    @property
    def likeliest_slope(self) -> float:
        return self.drift if self.shape < SMOOTH_SHAPE else self.mean

    @property
    def reach(self) -> float:
        """A distance that |Y| exceeds before time 1 with probability below 1e-15."""
        return abs(self.mean) + 9 * self.deviation + 36 * max(self.up, self.down)


def generator(process: Process, mesh: Mesh) -> np.ndarray:
    """Moves to the left are the transposes of moves to the right."""
    jumps = _gamma_generator(process.up, mesh) + _gamma_generator(process.down, mesh).T
    slope = _resolvent_sum(np.zeros(1), np.ones(1), mesh)
    return process.shape * jumps + abs(process.drift) * (slope if process.drift > 0 else slope.T)


def _gamma_generator(scale: float, mesh: Mesh) -> np.ndarray:
    """−log(1 − scale·D) = ∫ D/(1 − λD) dλ over (0, scale)."""
    stiffness = scale * mesh.terms**2 / mesh.widths.min()
    panels = max(0, math.ceil(math.log(stiffness, 4)))
    return _resolvent_sum(*composite_rule([0, *scale / 4.0 ** np.arange(panels + 1)], 18), mesh)


def _resolvent_sum(lengths: np.ndarray, weights: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Σ weight·D/(1 − length·D). A panel sees those to its right through one boundary value."""
    terms, k = mesh.terms, np.arange(mesh.terms)
    within = np.outer(mesh.norms, mesh.norms) * np.where(
        k > k[:, None], -((-1) ** (k + k[:, None])), -1
    )
    matrix = np.zeros((mesh.size, mesh.size))
    boundary = np.zeros((len(lengths), len(matrix)))  # the resolvent's value at the current edge
    for panel, width in reversed(list(enumerate(mesh.widths))):
        own = slice(panel * terms, (panel + 1) * terms)
        right = mesh.norms / math.sqrt(width)
        left = right * (-1) ** k
        inverse = np.linalg.inv(np.eye(terms) - lengths[:, None, None] / width * within)
        inflow = inverse @ right
        matrix[own] = (weights[:, None] * inflow).T @ boundary
        matrix[own, own] = np.einsum("l,lab->ab", weights, inverse) @ within / width
        boundary *= (lengths * (inflow @ left))[:, None]
        boundary[:, own] = left @ inverse
        boundary[abs(boundary) < NEGLIGIBLE] = 0
    return matrix


def _doubled(change: np.ndarray) -> np.ndarray:
    """(1 + change)² − 1. Leaving out the identity keeps the digits of very short steps."""
    change = 2 * change + change @ change
    change[abs(change) < NEGLIGIBLE] = 0
    return change


def repeat(change: np.ndarray, count: int, function: np.ndarray) -> np.ndarray:
    """(1 + change)^count applied to the function."""
    while count > CHEAP_PRODUCTS:
        if count % 2:
            function = function + change @ function
        change, count = _doubled(change), count // 2
    for _ in range(count):
        function = function + change @ function
    return function


class Transition:
    """exp(t·generator), by scaling and squaring. It is fastest for t = step·2ᵏ."""

    def __init__(self, generator: np.ndarray, step: float) -> None:
        norm = abs(generator).sum(axis=0).max()
        self._generator = generator
        self._halvings = max(0, math.ceil(math.log2(step * norm / TAYLOR_RADIUS)))
        self._unit = step / 2**self._halvings
        self._changes = [self._taylor_change(self._unit, np.eye(len(generator)))]

    @property
    def step_change(self) -> np.ndarray:
        """exp(step·generator) − 1."""
        return self._change(self._halvings)

    def apply(self, time: float, function: np.ndarray) -> np.ndarray:
        units, rest = divmod(time, self._unit)
        for bit in range(int(units).bit_length()):
            if int(units) >> bit & 1:
                function = function + self._change(bit) @ function
        return function + self._taylor_change(rest, function) if rest else function

    def _change(self, doublings: int) -> np.ndarray:
        while len(self._changes) <= doublings:
            self._changes.append(_doubled(self._changes[-1]))
        return self._changes[doublings]

    def _taylor_change(self, time: float, operand: np.ndarray) -> np.ndarray:
        change = np.zeros_like(operand)
        for k in range(TAYLOR_TERMS, 0, -1):
            change = self._generator @ (operand + change) * (time / k)
            change[abs(change) < NEGLIGIBLE] = 0
        return change
