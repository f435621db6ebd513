"""Prices computed without simulation, each with an estimate of its error."""

from vgdist.exact.methods import exact_price
from vgdist.exact.result import ExactPrice, NoExactPrice, NotConverged

__all__ = ["ExactPrice", "NoExactPrice", "NotConverged", "exact_price"]
