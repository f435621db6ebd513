"""What a deterministic method returns, and how it declines."""

import sys
from dataclasses import dataclass

from vgdist.errors import InputError

EPSILON = sys.float_info.epsilon


@dataclass(frozen=True)
class ExactPrice:
    """A discounted price, an estimate of its absolute error, and the method in words."""

    price: float
    error: float
    method: str


class NoExactPrice(InputError):
    """No deterministic method covers the contract."""


class NotConverged(NoExactPrice):
    """A method covers the contract, but reaches no useful accuracy on this model."""


def no_method(what: str) -> NoExactPrice:
    return NoExactPrice(f"there is no exact method for {what}. Simulate it with `vgdist price`.")
