"""A simulated price to a tolerance, with variance reduction and Greeks."""

from vgdist.pricing.pricer import price
from vgdist.pricing.result import Greek, Price

__all__ = ["Greek", "Price", "price"]
