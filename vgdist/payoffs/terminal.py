"""Payoffs of S(T) alone."""

import numpy as np

from vgdist.payoffs.base import Payoff


class European(Payoff):
    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        return self.intrinsic(final)


class Digital(Payoff):
    def value(self, final: np.ndarray, statistic: np.ndarray) -> np.ndarray:
        above = final > self.contract.strike
        return (above == self.call).astype(float)
