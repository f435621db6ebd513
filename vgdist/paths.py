"""Brownian, gamma and variance gamma paths from uniforms, for the user's own code.

Each row of `uniforms` gives one path. Every variate comes from inversion, and the first columns
carry the most variance with the bridge and PCA constructions.

Every level of a study reads the same uniforms, and a finer level only reads more columns. A bridge
gives each column the same meaning at every level: the first sets the end, the second the middle,
and so on. So the levels see one path, and their differences have little noise. A sequential
construction gives the first column to the first step, whatever its length, so each level sees
another path.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from vgdist.contracts.dates import checked_monitoring
from vgdist.errors import InputError
from vgdist.models import SamplerEntry, black_scholes
from vgdist.models.double_gamma import GammaLaw
from vgdist.models.limits import SHAPE_RANGE, checked_number
from vgdist.models.variance_gamma import gamma_scales
from vgdist.numerics.elementary import SMALLEST_UNIFORM
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import LANES, fma
from vgdist.numerics.memory import CHUNK, load, store
from vgdist.numerics.quantiles import half_normal_table, normal_chunk
from vgdist.numerics.recycling import recycled
from vgdist.numerics.symmetric import Scratch, thread_scratch
from vgdist.samplers import SAMPLERS, SamplerOptions
from vgdist.samplers.base import BlockSampler, make_sampler
from vgdist.samplers.tree import Tree

__all__ = ["brownian_paths", "dimension", "gamma_paths", "vg_paths"]

Times = Sequence[float] | np.ndarray
_NOT_UNIFORMS = "uniforms must lie between 0 and 1, and none may be NaN."
_GAMMA_METHODS = {"sequential": "bgss", "bridge": "bgbs", "pcas": "bg-pcas", "pcab": "bg-pcab"}


def brownian_paths(uniforms: np.ndarray, times: Times, *, method: str = "bridge") -> np.ndarray:
    """A standard Brownian motion W at `times`, as [path, time].

    Parameters
    ----------
    uniforms : ndarray
        One row for each path, and at least one column for each time.
    times : sequence of float
        Increasing, without 0.
    method : {"bridge", "sequential", "pca"}
        Only the bridge gives the same path at m and at 2m equal steps.

    Examples
    --------
    >>> u = np.random.default_rng(0).random((1000, 4))
    >>> fine, coarse = brownian_paths(u, [0.25, 0.5, 0.75, 1]), brownian_paths(u, [0.5, 1])
    >>> np.allclose(fine[:, 1::2], coarse)
    True
    """
    if method not in black_scholes.SAMPLERS:
        choices = ", ".join(black_scholes.SAMPLERS)
        raise InputError(f"method is {method!r} and must be one of {choices}.")
    dates = _checked_times(times)
    if method != "bridge":
        return _brownian_sampler(method, dates).values(_Columns(uniforms))[1:, : len(uniforms)].T
    recipe, given = _bridge_recipe(dates), _columns(uniforms, len(dates))
    path = recycled(len(dates) + 1, _padded_width(len(uniforms)))
    path[0] = 0.0
    if not _bridge_paths(
        given, *recipe, half_normal_table(), thread_scratch(), np.empty(CHUNK), path
    ):
        raise InputError(_NOT_UNIFORMS)
    return path[1:, : len(uniforms)].T


def gamma_paths(
    uniforms: np.ndarray, times: Times, *, nu: float, mean: float = 1.0, method: str = "bridge"
) -> np.ndarray:
    """A gamma process at `times`, as [path, time]: G(t) has shape t/nu and mean `mean`·t.

    Parameters
    ----------
    uniforms, times
        As for `brownian_paths`.
    nu, mean : float
    method : {"bridge", "sequential", "pcas", "pcab"}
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
    """X(t) = θG(t) + σW(G(t)) at `times`, as [path, time].

    Parameters
    ----------
    uniforms : ndarray
        One row for each path. `dimension` says how many columns.
    times : sequence of float
        Increasing, without 0.
    theta, sigma, nu : float
    sampler : str
        Any sampler of variance gamma.
    """
    made = _sampler(sampler, _checked_times(times), theta, sigma, nu)
    return made.values(_Columns(uniforms))[1:, : len(uniforms)].T


def dimension(times: Times, *, theta: float, sigma: float, nu: float, sampler: str = "dgbs") -> int:
    """The columns that `vg_paths` needs: two for each time, except with jump-based samplers.

    Parameters
    ----------
    times, theta, sigma, nu, sampler
        As for `vg_paths`.
    """
    return _sampler(sampler, _checked_times(times), theta, sigma, nu).dimension


def _checked_times(times: Times) -> tuple[float, ...]:
    listed = np.asarray(times, dtype=float)
    if listed.ndim != 1 or not len(listed) or not (np.diff(listed, prepend=0) > 0).all():
        raise InputError("times must be a list of positive, increasing numbers; leave out 0.")
    return tuple(listed.tolist())


@functools.lru_cache(maxsize=64)
def _sampler(
    name: str, times: tuple[float, ...], theta: float, sigma: float, nu: float
) -> BlockSampler:
    if name not in SAMPLERS:
        raise InputError(f"sampler is {name!r} and must be one of {', '.join(SAMPLERS)}.")
    tree, maturity = _tree(name, SAMPLERS[name], times), times[-1]
    nu = checked_number("nu", nu, positive=True)
    if not SHAPE_RANGE[0] <= maturity / nu <= SHAPE_RANGE[1]:
        raise InputError(f"the last time over nu is {maturity / nu:g}; keep it in {SHAPE_RANGE}.")
    theta, sigma = checked_number("theta", theta), checked_number("sigma", sigma, positive=True)
    process = GammaLaw((nu, nu), gamma_scales(theta, sigma, nu), 0.0, maturity)
    return make_sampler(SAMPLERS[name], process, tree, SamplerOptions())


@functools.lru_cache(maxsize=64)
def _brownian_sampler(name: str, times: tuple[float, ...]) -> BlockSampler:
    entry, process = black_scholes.SAMPLERS[name], SimpleNamespace(sigma=1.0, maturity=times[-1])
    return make_sampler(entry, process, _tree(name, entry, times), SamplerOptions())


def _tree(name: str, entry: SamplerEntry, times: tuple[float, ...]) -> Tree:
    maturity, count = checked_number("the last time", times[-1], positive=True), len(times)
    if count > entry.max_steps:
        raise InputError(f"{name} takes at most {entry.max_steps:,} times. Use fewer.")
    # A sum of equal steps is off by a rounding for each of them.
    rounding = max(1e-13, count * np.finfo(float).eps)
    equal = np.allclose(times, np.arange(1, count + 1) * (maturity / count), rtol=rounding, atol=0)
    dates = checked_monitoring(count if equal else times)
    assert not isinstance(dates, str)
    return Tree(dates, count, maturity)


def _columns(uniforms: np.ndarray, count: int) -> np.ndarray:
    """A view of a user's first columns, as [coordinate, path]."""
    given = np.asarray(uniforms, dtype=float)
    if given.ndim != 2 or given.shape[1] < count:
        raise InputError(
            f"uniforms has shape {given.shape}, and needs one row for each path and at least "
            f"{count} columns. In a study, raise uniforms_per_step or dimension."
        )
    return given[:, :count].T


def _padded_width(paths: int) -> int:
    return max(1, -(-paths // LANES)) * LANES


@dataclass
class _Columns:
    """A user's array, in the layout that samplers read."""

    uniforms: np.ndarray

    def coordinates(self, count: int) -> np.ndarray:
        given = _columns(self.uniforms, count)
        u = recycled(count, _padded_width(given.shape[1]))
        if not _copy_rows(given, u):
            raise InputError(_NOT_UNIFORMS)
        return u


@inlined
def _copy_inside(given: np.ndarray, row: int, first: int, out: np.ndarray) -> bool:
    """Fill `out` from given[row, first:], with 0 and 1 moved just inside, and pad it with 1/2.

    Returns whether all that it read were uniforms.
    """
    valid, count = True, min(len(out), given.shape[1] - first)
    for i in range(np.uint64(count)):  # Unsigned indices need no test for wrapping around.
        u = given[row, np.uint64(first) + i]
        valid &= (u >= 0) & (u <= 1)
        u = u if u > SMALLEST_UNIFORM else SMALLEST_UNIFORM
        out[i] = u if u < 1 - SMALLEST_UNIFORM else 1 - SMALLEST_UNIFORM
    for i in range(count, len(out)):
        out[i] = 0.5
    return valid


@kernel
def _copy_rows(given: np.ndarray, out: np.ndarray) -> bool:
    valid = True
    for row in range(len(out)):
        valid &= _copy_inside(given, row, 0, out[row])
    return valid


@functools.lru_cache(maxsize=64)
def _bridge_recipe(times: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each column: the rows of (a date, its two sampled neighbours), and (share, deviation).

    Row 0 is time 0, which also serves as both neighbours of the last date.
    """
    grid = _brownian_sampler("bridge", times).grid
    rows, ends = [(len(grid), 0, 0)], {0: len(grid)}
    for _, first, middle in grid.splits.tolist():
        rows.append((middle, first, ends[first]))
        ends[middle], ends[first] = ends[first], middle
    early, late = grid.part_widths.T
    weights = np.column_stack([early / (early + late), np.sqrt(early * late / (early + late))])
    return np.array(rows), np.vstack([[0.0, math.sqrt(times[-1])], weights])


@kernel
def _bridge_paths(
    given: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    scratch: Scratch,
    normals: np.ndarray,
    path: np.ndarray,
) -> bool:
    """The sampler `bridge` in one pass, since nearly every user's simulator waits on it."""
    valid, width = True, path.shape[1]
    for k in range(len(rows)):
        date, before, after = rows[k, 0] * width, rows[k, 1] * width, rows[k, 2] * width
        share, deviation = weights[k]
        for first in range(0, width, CHUNK):
            count = min(CHUNK, width - first)
            valid &= _copy_inside(given, k, first, normals[:count])
            normal_chunk(normals, 0, count, table, scratch)
            for i in range(0, count, LANES):
                start = load(path, before + first + i)
                line = fma(load(path, after + first + i) - start, share, start)
                store(path, date + first + i, fma(load(normals, i), deviation, line))
    return valid
