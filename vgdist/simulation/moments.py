"""Means and variances that pool without cancellation."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Moments:
    """The mean of `count` values and their summed squared deviations from it."""

    count: int
    mean: np.ndarray
    squares: np.ndarray

    def pooled(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update. The last bits depend on the order of pooling."""
        count = self.count + other.count
        gap, share = other.mean - self.mean, other.count / count
        squares = self.squares + other.squares + gap * gap * (self.count * share)
        return Moments(count, self.mean + gap * share, squares)

    @property
    def variance(self) -> np.ndarray:
        return self.squares / (self.count - 1 if self.count > 1 else np.nan)
