"""A sampler of one's own, for variance gamma and bilateral gamma."""

import numpy as np

import vgdist
from vgdist.paths import gamma_paths


class HeavierFirst(vgdist.Sampler):
    """Bridges of P and N. The one with more variance gets the better column of each pair."""

    bounds = True  # it returns P and N, so the estimators low and high apply
    nests = True  # it is a bridge, so one pass serves every level

    def paths(self, uniforms: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nus, scales = np.array(self.model.nus), np.array(self.model.scales)
        columns = np.argsort(-(scales**2) / nus)
        up, down = (
            gamma_paths(uniforms[:, column::2], times, nu=nu, mean=scale / nu)
            for column, nu, scale in zip(columns, nus, scales, strict=True)
        )
        return up, down
