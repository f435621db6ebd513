"""The law that a sampler draws from, and what it will cost to follow it closely."""

import math
from dataclasses import dataclass

from vgdist.model import Model


@dataclass(frozen=True)
class Process:
    """log(S(t)/S(0)) = drift·t + P(t) − N(t). Importance sampling changes the scales alone."""

    nu: float
    scales: tuple[float, float]
    drift: float
    maturity: float

    @classmethod
    def of(cls, model: Model, twist: tuple[float, float] = (1.0, 1.0)) -> "Process":
        up, down = model.scales
        return cls(model.nu, (up * twist[0], down * twist[1]), model.drift, model.maturity)

    @property
    def shape(self) -> float:
        return self.maturity / self.nu

    @property
    def theta(self) -> float:
        return (self.scales[0] - self.scales[1]) / self.nu

    @property
    def sigma(self) -> float:
        return math.sqrt(2 * self.scales[0] * self.scales[1] / self.nu)

    @property
    def spread(self) -> float:
        """The standard deviation of log S(T)."""
        return math.sqrt(self.shape) * math.hypot(*self.scales)

    @property
    def negligible(self) -> float:
        """A step whose share of the time, times its increments, is below this need not be split.

        About 4·T/ν steps lie just below the limit, and each moves an average by less than the
        limit, which keeps the total well under the promised 1e-11.
        """
        return 5e-12 / (8 + 16 * self.shape)

    def live_for_average(self, steps: int) -> float:
        """About how many of `steps` equal steps an average needs to split."""
        smallest = self.negligible * steps
        jumps = self.shape * sum(math.log1p(scale / smallest) for scale in self.scales)
        return -steps * math.expm1(-jumps / steps)

    def live_for_extreme(self, steps: int) -> float:
        """About how many could hold a new extreme: those whose increments span the gap to it."""
        return min(steps, 2 + 2 * self.shape / steps + math.log1p(self.shape))
