"""Variance gamma (Madan, Carr and Chang 1998)."""

import math
from dataclasses import dataclass
from typing import Any

from vgdist.errors import InputError
from vgdist.models.base import SamplerEntry
from vgdist.models.double_gamma import SAMPLERS_OF_P_AND_N, DoubleGamma, Pair
from vgdist.models.limits import check_shape

SAMPLERS = {
    **SAMPLERS_OF_P_AND_N,
    "bgbs": SamplerEntry("vgdist.samplers.subordinated:BrownianGammaBridge", nests=True),
    "bgss": SamplerEntry("vgdist.samplers.subordinated:BrownianGammaSequence"),
    "bgbs-blocked": SamplerEntry("vgdist.samplers.subordinated:BlockedBridge"),
    "bgss-blocked": SamplerEntry("vgdist.samplers.subordinated:BlockedSequence"),
    "bg-pcas": SamplerEntry("vgdist.samplers.pca:BrownianGammaSequence", max_steps=1024),
    "bg-pcab": SamplerEntry("vgdist.samplers.pca:BrownianGammaBridge", max_steps=1024),
}


def gamma_scales(theta: float, sigma: float, nu: float) -> Pair:
    larger = nu * (math.sqrt(theta**2 + 2 * sigma**2 / nu) + abs(theta)) / 2
    smaller = sigma**2 * nu / 2 / larger  # the difference with |theta| would cancel
    return (larger, smaller) if theta >= 0 else (smaller, larger)


def brownian_form(scales: Pair, nu: float) -> Pair:
    """θ and σ: the inverse of `gamma_scales`."""
    return (scales[0] - scales[1]) / nu, math.sqrt(2 * scales[0] * scales[1] / nu)


@dataclass(frozen=True, kw_only=True)
class VarianceGamma(DoubleGamma):
    """X = θG + σW(G), on a gamma clock G of shape t/ν and scale ν."""

    kind = "variance-gamma"
    samplers = SAMPLERS
    positive_keys = ("sigma", "nu")

    theta: float
    sigma: float
    nu: float

    def check_parameters(self) -> None:
        if self._growth >= 1:
            raise InputError(
                f"(theta + sigma²/2)·nu is {self._growth:.4g} and must be below 1, or the asset "
                "has no mean. Lower nu, theta or sigma (a volatility of 20% is written 0.2)."
            )
        check_shape("maturity/nu", self.shape, "Change maturity or nu; both are in years.")

    @property
    def _growth(self) -> float:
        return (self.theta + self.sigma**2 / 2) * self.nu

    @property
    def nus(self) -> Pair:
        return self.nu, self.nu

    @property
    def scales(self) -> Pair:
        return gamma_scales(self.theta, self.sigma, self.nu)

    @property
    def drift(self) -> float:
        return self.rate - self.dividend + math.log1p(-self._growth) / self.nu

    def cumulant(self, z: Any) -> Any:
        return self.log_moment(z, 1 / self.maturity)

    def log_moment(self, z: Any, share: Any) -> Any:
        from scipy.special import log1p  # NumPy's loses the digits of a small complex number

        return -self.shape * share * log1p(-(self.theta + self.sigma**2 / 2 * z) * self.nu * z)
