"""Piecewise polynomials of one variable, on panels that shrink towards the difficult places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from vgdist.exact.quadrature import gauss_rule


@dataclass(frozen=True)
class Focus:
    """An interval, or a point, that needs panels of at most this width."""

    start: float
    end: float
    width: float

    def allows(self, x: float, growth: float) -> float:
        distance = max(min(self.start, self.end) - x, x - max(self.start, self.end), 0.0)
        return max(self.width + growth * distance, 1e-12 * abs(x))


def graded_edges(breaks: Sequence[float], foci: Sequence[Focus], growth: float) -> np.ndarray:
    """Edges that include `breaks`; away from a focus each panel is exp(growth) times the last."""
    substeps = 8
    edges = [min(breaks)]
    for start, end in pairwise(sorted(set(breaks))):
        places, count = [start], [0.0]
        while places[-1] < end:
            step = min(focus.allows(places[-1], growth) for focus in foci) / substeps
            count.append(count[-1] + min(1, (end - places[-1]) / step) / substeps)
            places.append(min(places[-1] + step, end))
        edges.extend(np.interp(np.linspace(0, count[-1], int(count[-1]) + 2)[1:], count, places))
    return np.array(edges)


@dataclass(frozen=True)
class Mesh:
    """A function is a vector of `terms` orthonormal Legendre coefficients per panel."""

    edges: np.ndarray
    terms: int

    @property
    def size(self) -> int:
        return len(self.widths) * self.terms

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @cached_property
    def norms(self) -> np.ndarray:
        return np.sqrt(2 * np.arange(self.terms) + 1)

    def project(self, function: Callable[[np.ndarray], np.ndarray], kinks: ArrayLike) -> np.ndarray:
        """The nearest piecewise polynomial to a function that is smooth between `kinks`."""
        cuts = np.union1d(self.edges, np.clip(kinks, self.edges[0], self.edges[-1]))
        nodes, weights = gauss_rule(self.terms + 2)
        lengths = np.diff(cuts)[:, None]
        x = cuts[:-1, None] + lengths * nodes
        polynomials = self._legendre(x, self._panel(cuts[:-1, None]))
        pieces = np.einsum("pn,kpn->pk", function(x) * lengths * weights, polynomials)
        sums = np.add.reduceat(pieces, np.searchsorted(cuts, self.edges[:-1]))
        return (sums * self._scales).ravel()

    def evaluate(self, function: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The function's values; beyond the mesh, those at its ends."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = self._panel(x)
        series = (function.reshape(-1, self.terms) * self._scales).T.take(panel, axis=1)
        return np.einsum("k...,k...->...", self._legendre(x, panel), series)

    @cached_property
    def _scales(self) -> np.ndarray:
        """[panel, term]: what makes the Legendre polynomials orthonormal on each panel."""
        return self.norms / np.sqrt(self.widths)[:, None]

    def _panel(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def _legendre(self, x: np.ndarray, panel: np.ndarray) -> np.ndarray:
        """[term, …], by Bonnet's recursion. An Asian's price spends most of its time here."""
        t = 2 * (x - self.edges[panel]) / self.widths[panel] - 1
        found = np.empty((self.terms, *t.shape))
        found[0], found[1] = 1, t
        for k in range(2, self.terms):
            product = t * found[k - 1]
            np.subtract(product, found[k - 2], out=found[k])
            found[k] *= (k - 1) / k
            found[k] += product
        return found
