"""Models whose X is P − N, the difference of two independent gamma processes.

That form unlocks pathwise bounds, pruning, twisted scales and preintegration.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from vgdist.models.base import BiasForm, Model, SamplerEntry

if TYPE_CHECKING:
    from vgdist.contracts import Contract

Pair = tuple[float, float]  # for P, and for N


@dataclass(frozen=True)
class GammaLaw:
    """drift·t + P(t) − N(t) up to `maturity`, where each process has a shape t/nu and a scale.

    Unlike a model it need not be a martingale, so it also describes a change of measure.
    """

    nus: Pair
    scales: Pair
    drift: float
    maturity: float

    @property
    def shapes(self) -> Pair:
        """Of P(T) and of N(T)."""
        return self.maturity / self.nus[0], self.maturity / self.nus[1]

    @property
    def shape(self) -> float:
        """Their mean, β. Within x of the drift's path lies a share of about x^(2β) of the mass."""
        return sum(self.shapes) / 2

    @property
    def nu(self) -> float:
        """Of both processes, for variance gamma."""
        return self.nus[0]

    @property
    def mean(self) -> float:
        """At maturity."""
        up, down = (shape * scale for shape, scale in zip(self.shapes, self.scales, strict=True))
        return self.drift * self.maturity + up - down

    @property
    def deviation(self) -> float:
        """The standard deviation at maturity."""
        (up_shape, down_shape), (up, down) = self.shapes, self.scales
        return math.sqrt(up_shape) * math.hypot(up, down * math.sqrt(down_shape / up_shape))

    def twisted(self, factors: Pair) -> Self:
        return replace(self, scales=(self.scales[0] * factors[0], self.scales[1] * factors[1]))


class DoubleGamma(Model):
    """A subclass gives `nus` and `scales`."""

    has_bounds = True

    @property
    def nus(self) -> Pair:
        raise NotImplementedError

    @property
    def scales(self) -> Pair:
        """b₊ and b₋, the gamma scales of P and N."""
        raise NotImplementedError

    @property
    def process(self) -> GammaLaw:
        return GammaLaw(self.nus, self.scales, self.drift, self.maturity)

    @property
    def shape(self) -> float:
        """β = T/ν, the gamma shape of P(T) and of N(T); their mean if they differ."""
        return (self.maturity / self.nus[0] + self.maturity / self.nus[1]) / 2

    @property
    def moment_range(self) -> Pair:
        return -1 / self.scales[1], 1 / self.scales[0]

    @property
    def spread(self) -> float:
        return self.process.deviation

    @property
    def quiet_time(self) -> float:
        return self.maturity / self.shape

    def extreme_bias(self, contract: "Contract") -> BiasForm:
        return BiasForm((1.0,), brownian_until=self.shape)

    def average_gap_bound(self, levels: np.ndarray) -> np.ndarray:
        """A bound on the discounted mean gap between the time averages of U and of L.

        Avramidis and L'Ecuyer (2006, eq. 12), whose printed form has the wrong sign for r > q.
        """
        (up_shape, down_shape), (up, down) = self.process.shapes, self.scales
        log_upper = self.maturity * max(self.drift, 0) - up_shape * math.log1p(-up)
        log_lower = self.maturity * min(self.drift, 0) - down_shape * math.log1p(down)
        carry = (self.rate - self.dividend) * self.maturity
        mean_growth = math.expm1(carry) / (levels * np.expm1(carry / levels)) if carry else 1
        with np.errstate(over="ignore"):
            step_gap = np.expm1(log_upper / levels) - np.expm1(log_lower / levels)
        return self.spot * self.discount * step_gap * mean_growth


SAMPLERS_OF_P_AND_N = {
    "dgbs": SamplerEntry("vgdist.samplers.bridge:DoubleGammaBridge", bounds=True, nests=True),
    "dgss": SamplerEntry("vgdist.samplers.sequential:DoubleGammaSequence", bounds=True),
    "dg-pcas": SamplerEntry("vgdist.samplers.pca:DoubleGammaSequence", bounds=True, max_steps=4096),
    "dg-pcab": SamplerEntry("vgdist.samplers.pca:DoubleGammaBridge", bounds=True, max_steps=4096),
    "dirichlet": SamplerEntry("vgdist.samplers.dirichlet:Dirichlet", bounds=True),
    "dirbs": SamplerEntry("vgdist.samplers.dirbs:DirichletBridge", bounds=True, approximate=True),
    "sticks": SamplerEntry("vgdist.samplers.sticks:Sticks", bounds=True, nests=True),
    "poisson": SamplerEntry(
        "vgdist.samplers.poisson:CompoundPoisson", nests=True, approximate=True
    ),
}
