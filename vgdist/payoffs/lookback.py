"""Options on the extreme of the path, with a floating or a fixed strike."""

import numpy as np

from vgdist import contracts
from vgdist.models import Model
from vgdist.numerics.elementary import scaled_exp
from vgdist.payoffs.base import Payoff
from vgdist.payoffs.extremes import Maximum, Minimum


class Lookback(Payoff):
    def __init__(self, contract: contracts.Lookback, model: Model) -> None:
        super().__init__(contract, model)
        self.floating = contract.strike is None
        self.side = float(contract.side)
        self.statistic = Maximum if self.side > 0 else Minimum

    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        extreme = scaled_exp(statistic, self.spot, self.side)
        return self.intrinsic(final, extreme) if self.floating else self.intrinsic(extreme)
