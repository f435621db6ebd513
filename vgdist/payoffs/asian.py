"""Options on an average."""

import numpy as np

from vgdist.numerics.elementary import scaled_exp
from vgdist.payoffs.averages import ArithmeticMean, LogarithmicMean
from vgdist.payoffs.base import Payoff


class Asian(Payoff):
    statistic = ArithmeticMean

    @property
    def spot_share(self) -> float:
        """The weight of S(0) in the average."""
        return self.contract.spot_share  # type: ignore[attr-defined]

    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        average = statistic * (self.spot * (1 - self.spot_share))
        if self.spot_share:
            average += self.spot * self.spot_share
        return self.intrinsic(average)


class GeometricAsian(Asian):
    statistic = LogarithmicMean

    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        return self.intrinsic(scaled_exp(statistic, self.spot, 1.0 - self.spot_share))
