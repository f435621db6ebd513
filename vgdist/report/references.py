"""Exact prices as the reference for bias, within a bound on the work."""

import math
from functools import lru_cache
from typing import NamedTuple

from vgdist.contracts import Contract
from vgdist.errors import InputError
from vgdist.models import Model

# A count and not a clock, so that one store always gives one report.
DEFAULT_LIMIT = 6


class Reference(NamedTuple):
    price: float
    error: float
    source: str


SKIPPED = Reference(math.nan, math.nan, "skipped")
ABSENT = Reference(math.nan, math.nan, "absent")


class ExactPrices:
    """Computes up to `limit` slow exact prices, of about a second each, and many quick ones."""

    def __init__(self, limit: float) -> None:
        self._left = {"slow": limit, "quick": limit}
        self._known: dict[tuple[Contract, Model], Reference] = {}

    def get(self, contract: Contract | None, model: Model | None) -> Reference:
        if contract is None or model is None:
            return ABSENT
        if (contract, model) not in self._known:
            work = contract.exact_seconds
            pace = "quick" if work < 1 else "slow"
            if work > self._left[pace]:
                return SKIPPED
            self._left[pace] -= work
            self._known[contract, model] = _exact(contract, model)
        return self._known[contract, model]


@lru_cache(maxsize=1024)
def _exact(contract: Contract, model: Model) -> Reference:
    from vgdist.exact import exact_price

    try:
        found = exact_price(contract, model)
    except InputError:
        return ABSENT
    return Reference(found.price, found.error, "exact")
