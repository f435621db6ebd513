"""A model of one's own: Brownian motion with normal jumps (Merton 1976)."""

from functools import cached_property

import numpy as np
from scipy import special, stats

import vgdist
from vgdist.paths import brownian_paths

NEGLECTED = 1e-12  # the chance that a path has more jumps than it has columns for


class Merton(vgdist.Model):
    sigma: float
    intensity: float
    jump_mean: float
    jump_sd: float

    nests = True  # the jumps do not depend on the dates, and the rest is a bridge
    extreme_rates = (0.5, 1.0)  # those of its Brownian part

    def check_parameters(self) -> None:
        if min(self.sigma, self.intensity) <= 0 or self.jump_sd < 0:
            raise vgdist.InputError("sigma and intensity must be positive, and jump_sd at least 0.")

    def cumulant(self, z: np.ndarray) -> np.ndarray:
        jump = np.exp(self.jump_mean * z + (self.jump_sd * z) ** 2 / 2) - 1
        return (self.sigma * z) ** 2 / 2 + self.intensity * jump

    @cached_property
    def count_cdf(self) -> np.ndarray:
        count = stats.poisson(self.intensity * self.maturity)
        return count.cdf(np.arange(count.isf(NEGLECTED)))

    def dimension(self, times: np.ndarray) -> int:
        return 1 + 2 * len(self.count_cdf) + len(times)

    def paths(self, uniforms: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The columns give the number of jumps, each one's size and time, and then W."""
        x = self.sigma * brownian_paths(uniforms[:, -len(times) :], times)
        counts = np.searchsorted(self.count_cdf, uniforms[:, 0])
        for jump in range(counts.max()):
            rows = counts > jump
            size = self.jump_mean + self.jump_sd * special.ndtri(uniforms[rows, 1 + 2 * jump])
            time = self.maturity * uniforms[rows, 2 + 2 * jump]
            x[rows] += size[:, None] * (time[:, None] <= times)
        return x
