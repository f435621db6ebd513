"""What a payoff provides."""

from abc import ABC, abstractmethod

import numpy as np

from vgdist.contracts import Contract
from vgdist.model import Model
from vgdist.payoffs.statistic import Statistic


class Payoff(ABC):
    """A function of S(T) and of one statistic of the path, monotone in that statistic.

    That is all the bounds, the other estimators and the pruning need.
    """

    statistic: type[Statistic] | None = None

    def __init__(self, contract: Contract, model: Model) -> None:
        self.contract, self.spot = contract, model.spot
        self.call = contract.option == "call"

    @abstractmethod
    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        """The payment at maturity, from S(T) as [path] and the statistic as [level, path]."""

    def threshold(self, final: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """For a maximum or minimum: the least further reach that could change the value."""
        return reach * (1 + 1e-14) + 1e-14

    def intrinsic(self, underlying: np.ndarray, strike: np.ndarray | None = None) -> np.ndarray:
        """(underlying − strike)⁺ for a call, and the reverse for a put."""
        against = np.asarray(self.contract.strike) if strike is None else strike
        gain = underlying - against if self.call else against - underlying
        return np.maximum(gain, 0.0, out=gain)
