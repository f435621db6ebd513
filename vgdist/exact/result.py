"""What a deterministic method returns, and how it declines."""

import sys
from dataclasses import dataclass

from vgdist.errors import InputError

EPSILON = sys.float_info.epsilon


@dataclass(frozen=True)
class ExactPrice:
    """A discounted price, an estimate of its absolute error, and the method in words.

    Attributes
    ----------
    price, error : float
    method : str
    """

    price: float
    error: float
    method: str

    def scaled(self, factor: float) -> "ExactPrice":
        """The price of `factor` such contracts.

        Parameters
        ----------
        factor : float
        """
        return ExactPrice(factor * self.price, abs(factor) * self.error, self.method)

    def plus(self, other: "ExactPrice") -> "ExactPrice":
        """The price of both contracts, under this one's method.

        Parameters
        ----------
        other : ExactPrice
        """
        return ExactPrice(self.price + other.price, self.error + other.error, self.method)


class NoExactPrice(InputError):
    """No deterministic method covers the contract."""


class NotConverged(NoExactPrice):
    """A method covers the contract, but reaches no useful accuracy on this model."""


def no_method(what: str) -> NoExactPrice:
    return NoExactPrice(f"there is no exact method for {what}. Simulate it with `vgdist price`.")
