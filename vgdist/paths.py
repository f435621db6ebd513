"""Gamma and variance gamma paths from uniforms, for use in general integrands.

Each row of `uniforms` gives one path. Every variate comes from inversion, and the first columns
carry the most variance with the bridge and PCA constructions.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vgdist.contracts.dates import checked_monitoring
from vgdist.errors import InputError
from vgdist.models.double_gamma import GammaLaw
from vgdist.models.limits import SHAPE_RANGE, checked_number
from vgdist.models.variance_gamma import gamma_scales
from vgdist.numerics.elementary import SMALLEST_UNIFORM
from vgdist.numerics.lanes import LANES
from vgdist.samplers import SAMPLERS, SamplerOptions
from vgdist.samplers.base import Sampler, make_sampler
from vgdist.samplers.tree import Tree

__all__ = ["dimension", "gamma_paths", "vg_paths"]

Times = Sequence[float] | np.ndarray
_GAMMA_METHODS = {"sequential": "bgss", "bridge": "bgbs", "pcas": "bg-pcas", "pcab": "bg-pcab"}


def gamma_paths(
    uniforms: np.ndarray, times: Times, *, nu: float, mean: float = 1.0, method: str = "bridge"
) -> np.ndarray:
    """A gamma process at `times`, as [path, time]: G(t) has shape t/nu and mean `mean`·t.

    `method` is "bridge", "sequential", "pcas" or "pcab". It takes one column for each time.
    """
    if method not in _GAMMA_METHODS:
        raise InputError(f"method is {method!r} and must be one of {', '.join(_GAMMA_METHODS)}.")
    sampler = _sampler(_GAMMA_METHODS[method], _checked_times(times), 0.0, 1.0, nu)
    clock = sampler.clock(_Columns(uniforms).coordinates(len(sampler.grid)))  # type: ignore[attr-defined]
    scale = checked_number("mean", mean, positive=True)
    return np.cumsum(clock, axis=0)[:, : len(uniforms)].T * scale


def vg_paths(
    uniforms: np.ndarray,
    times: Times,
    *,
    theta: float,
    sigma: float,
    nu: float,
    sampler: str = "dgbs",
) -> np.ndarray:
    """X(t) = θG(t) + σW(G(t)) at `times`, as [path, time]. `dimension` says how many columns."""
    made = _sampler(sampler, _checked_times(times), theta, sigma, nu)
    return made.values(_Columns(uniforms))[1:, : len(uniforms)].T


def dimension(times: Times, *, theta: float, sigma: float, nu: float, sampler: str = "dgbs") -> int:
    """The columns that `vg_paths` needs: two for each time, except with jump-based samplers."""
    return _sampler(sampler, _checked_times(times), theta, sigma, nu).dimension


def _checked_times(times: Times) -> tuple[float, ...]:
    listed = np.asarray(times, dtype=float)
    if listed.ndim != 1 or not len(listed) or not (np.diff(listed, prepend=0) > 0).all():
        raise InputError("times must be a list of positive, increasing numbers; leave out 0.")
    return tuple(listed.tolist())


@functools.lru_cache(maxsize=64)
def _sampler(name: str, times: tuple[float, ...], theta: float, sigma: float, nu: float) -> Sampler:
    if name not in SAMPLERS:
        raise InputError(f"sampler is {name!r} and must be one of {', '.join(SAMPLERS)}.")
    maturity, count = checked_number("the last time", times[-1], positive=True), len(times)
    nu = checked_number("nu", nu, positive=True)
    if not SHAPE_RANGE[0] <= maturity / nu <= SHAPE_RANGE[1]:
        raise InputError(f"the last time over nu is {maturity / nu:g}; keep it in {SHAPE_RANGE}.")
    if count > SAMPLERS[name].max_steps:
        raise InputError(f"{name} takes at most {SAMPLERS[name].max_steps:,} times. Use fewer.")
    equal = np.allclose(times, np.arange(1, count + 1) * (maturity / count), rtol=1e-13, atol=0)
    dates = checked_monitoring(count if equal else times)
    assert not isinstance(dates, str)
    theta, sigma = checked_number("theta", theta), checked_number("sigma", sigma, positive=True)
    process = GammaLaw((nu, nu), gamma_scales(theta, sigma, nu), 0.0, maturity)
    return make_sampler(SAMPLERS[name], process, Tree(dates, count, maturity), SamplerOptions())


@dataclass
class _Columns:
    """A user's array, in the layout that samplers read."""

    uniforms: np.ndarray

    def coordinates(self, count: int) -> np.ndarray:
        given = np.asarray(self.uniforms, dtype=float)
        if given.ndim != 2 or given.shape[1] < count:
            raise InputError(
                f"uniforms has shape {given.shape}, and needs one row for each path and at least "
                f"{count} columns. In a study, raise uniforms_per_step."
            )
        used = given[:, :count].T
        if used.size and not (used.min() >= 0 and used.max() <= 1):
            raise InputError("uniforms must lie between 0 and 1, and none may be NaN.")
        u = np.full((count, max(1, -(-len(given) // LANES)) * LANES), 0.5)
        np.clip(used, SMALLEST_UNIFORM, 1 - SMALLEST_UNIFORM, out=u[:, : len(given)])
        return u
