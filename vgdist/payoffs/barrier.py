"""European options that a barrier switches on or off."""

import math

import numpy as np

from vgdist import contracts
from vgdist.models import Model
from vgdist.payoffs.base import Payoff
from vgdist.payoffs.extremes import Maximum, Minimum


class Barrier(Payoff):
    def __init__(self, contract: contracts.Barrier, model: Model) -> None:
        super().__init__(contract, model)
        assert contract.barrier is not None
        self.statistic = Maximum if contract.side > 0 else Minimum
        self.distance = math.log(contract.barrier / model.spot) * contract.side
        self.knocks_in = contract.knocks_in

    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        alive = statistic >= self.distance if self.knocks_in else statistic < self.distance
        return alive * self.intrinsic(final)

    def sensitive_range(self, final: np.ndarray) -> tuple[np.ndarray, float]:
        pays = self.intrinsic(final) > 0
        return np.array([np.inf, self.distance]).take(pays.view(np.uint8)), self.distance
