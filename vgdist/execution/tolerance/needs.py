"""What each headline and rate of one run would need, to meet its tolerance.

Every need is put the same way: for any depth, the share of the run's present noise that is allowed.
A *depth* counts the doublings of m beyond the run's deepest level, and may be negative.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from scipy.optimize import brentq

# A rate's half-width falls like this power of the noise, which is typical of lookbacks, barriers
# and Euler's scheme. It need only point the way, since no final run is far from its last pilot.
RATE_POWER = 0.5


class Shares(NamedTuple):
    """A half-width as noise plus bias, at one depth."""

    noise: float
    bias: float


@dataclass(frozen=True)
class Need:
    """One headline or one rate.

    Attributes
    ----------
    name
        Its place and kind in words, which is the same in every run of the study.
    half_width, tolerance
        The first is NaN, with a `reason`, if the run gave no interval.
    """

    name: str
    half_width: float
    tolerance: float
    reason: str

    @property
    def is_met(self) -> bool:
        return self.half_width <= self.tolerance

    def width_at(self, depth: int, share: float) -> float:
        """The half-width that this depth, and this share of the noise, should give."""
        raise NotImplementedError

    def allowed_share(self, depth: int) -> float:
        """The share at which the half-width is the tolerance; 0 if there is none."""
        raise NotImplementedError

    def noise_at(self, depth: int) -> float:
        """To compare with another run, and so learn how the noise falls with n; or NaN."""
        return math.nan


@dataclass(frozen=True)
class HeadlineNeed(Need):
    """A headline that has an interval.

    Attributes
    ----------
    by_depth
        At the run's own depth, which is 0, and at any coarser one that gave an interval.
    bias_rate
        The bias falls by 2 to this power with each further level.
    largest_share
        It is below 1 if so few paths decide the mean that the interval is rough.
    """

    by_depth: dict[int, Shares]
    bias_rate: float
    largest_share: float

    def _shares(self, depth: int) -> Shares:
        if depth <= 0:
            return self.by_depth.get(depth, Shares(math.inf, math.inf))
        noise, bias = self.by_depth[0]
        return Shares(noise, bias * 2 ** (-self.bias_rate * depth))

    def width_at(self, depth: int, share: float) -> float:
        noise, bias = self._shares(depth)
        return noise * share + bias

    def allowed_share(self, depth: int) -> float:
        noise, bias = self._shares(depth)
        left = self.tolerance - bias
        return 0.0 if left <= 0 else min(left / noise if noise else math.inf, self.largest_share)

    def noise_at(self, depth: int) -> float:
        return self.by_depth[depth].noise if depth in self.by_depth else math.nan


@dataclass(frozen=True)
class RateNeed(Need):
    """A rate that has an interval.

    Attributes
    ----------
    gain
        Each level that stands well clear of the noise narrows the interval by this factor.
    compared_depth
        The gain was measured from this depth on.
    clear_depth
        The levels stand well clear down to this depth, which may be a fraction.
    fading
        How many times their clearness halves with each level.
    """

    gain: float
    compared_depth: int
    clear_depth: float
    fading: float

    def _useful_depth(self, share: float) -> float:
        return self.clear_depth - math.log2(share) / self.fading

    def width_at(self, depth: int, share: float) -> float:
        gained = min(depth, self._useful_depth(share)) - min(0, self.clear_depth)
        return self.half_width * share**RATE_POWER * self.gain**gained

    def allowed_share(self, depth: int) -> float:
        def excess(log_share: float) -> float:
            return math.log(self.width_at(depth, math.exp(log_share)) / self.tolerance)

        share = math.exp(brentq(excess, -100, 100, xtol=1e-6))
        # A level that was run is given up only if its gain is known, or would be lost in the noise.
        return share if depth >= min(self.compared_depth, self._useful_depth(share)) else 0.0


@dataclass(frozen=True)
class BlindNeed(Need):
    """A need for which no sizes can be predicted, and what the next pilot should try.

    It has no interval, or more bias than any level would remove. A share of 0 says that no pilot
    could change that.
    """

    depth: int
    share: float

    def width_at(self, depth: int, share: float) -> float:
        return self.tolerance

    def allowed_share(self, depth: int) -> float:
        return self.share if depth >= self.depth else 0.0
