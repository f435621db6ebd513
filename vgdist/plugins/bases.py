"""What a user fills in for a sampler or a point set of their own, in plain NumPy."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np


class Sampler(ABC):
    """A construction of a model's paths from uniforms. A subclass fills in `paths`.

    Parameters
    ----------
    model : Model
        Kept as `self.model`.

    Attributes
    ----------
    nests : bool, default False
        Whether the same uniforms give the same path at m and at 2m equal steps, as a bridge does.
        One pass then serves every level.
    bounds : bool, default False
        Whether `paths` returns the pair (P, N) of increasing processes with X = P − N, which
        gives the estimators that bound a payoff.
    approximate : bool, default False
        Whether the law at `times` is only approximate.

    Examples
    --------
    >>> import vgdist
    >>> class Brownian(vgdist.Sampler):
    ...     nests = True
    ...     def paths(self, uniforms, times):
    ...         return self.model.sigma * vgdist.paths.brownian_paths(uniforms, times)
    """

    nests: ClassVar[bool] = False
    bounds: ClassVar[bool] = False
    approximate: ClassVar[bool] = False

    def __init__(self, model: Any) -> None:
        self.model = model

    def dimension(self, times: np.ndarray) -> int:
        """The columns that `paths` needs: two for each time, unless a subclass says otherwise.

        Parameters
        ----------
        times : ndarray
        """
        return 2 * len(times)

    @abstractmethod
    def paths(self, uniforms: np.ndarray, times: np.ndarray) -> Any:
        """X at `times`, as [path, time], where S(t) = spot·exp(drift·t + X(t)).

        Parameters
        ----------
        uniforms : ndarray
            One row for each path, and `dimension(times)` columns. The first are spread best.
        times : ndarray
            Increasing, without 0, and not always evenly spaced. The last is the maturity.
        """


class PointSet(ABC):
    """A randomized point set. A subclass fills in `points`.

    Examples
    --------
    >>> import vgdist
    >>> from scipy.stats import qmc
    >>> class Halton(vgdist.PointSet):
    ...     def points(self, n, rng):
    ...         return qmc.Halton(16, rng=rng).random(n)
    """

    @abstractmethod
    def points(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """One randomization, as [point, coordinate]. Each point must be uniform on the unit cube.

        Where a path needs more coordinates, the rest are independent uniforms.

        Parameters
        ----------
        n : int
            The number of points.
        rng : numpy.random.Generator
            Seeded for this replicate. Take all randomness from it.
        """
