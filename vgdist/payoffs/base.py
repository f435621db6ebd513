"""What a payoff provides."""

import math
from abc import ABC, abstractmethod

import numpy as np

from vgdist.contracts import Contract
from vgdist.models import Model
from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import LANES, maximum
from vgdist.numerics.memory import load, store
from vgdist.payoffs.statistic import Statistic


class Payoff(ABC):
    """A function of S(T) and of one statistic of the path, monotone in that statistic.

    That is all the bounds, the other estimators and the pruning need.
    """

    statistic: type[Statistic] | None = None

    def __init__(self, contract: Contract, model: Model) -> None:
        self.contract, self.spot = contract, model.spot
        self.call = contract.option == "call"
        self._strikes = np.full(LANES, contract.strike or 0.0)

    @abstractmethod
    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        """The payment at maturity, from S(T) as [path] and the statistic as [level, path]."""

    def sensitive_range(self, final: np.ndarray) -> tuple[np.ndarray, float]:
        """For a maximum or minimum: the value is constant while the reach is below the first
        number, which is one for each path, and again once it is at or past the second.
        """
        return np.zeros(len(final)), math.inf

    def intrinsic(self, underlying: np.ndarray, strike: np.ndarray | None = None) -> np.ndarray:
        """(underlying − strike)⁺ for a call, and the reverse for a put."""
        against = self._strikes if strike is None else strike
        out = np.empty(max(underlying, against, key=lambda array: (array.ndim, array.size)).shape)
        _excess(*map(np.ravel, (underlying, against) if self.call else (against, underlying)), out)
        return out


@kernel
def _excess(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    """max(first − second, 0), where a shorter array repeats. In this order, NaN comes through."""
    i = j = 0
    for k in range(0, out.size, LANES):
        store(out, k, maximum(0.0, load(first, i) - load(second, j)))
        i = i + LANES if i + LANES < len(first) else 0
        j = j + LANES if j + LANES < len(second) else 0
