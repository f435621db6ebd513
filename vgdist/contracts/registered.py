"""A kind that a program added, as KINDS["name"] = "module:PayoffClass"."""

from vgdist.contracts.base import KINDS, Contract


class Registered(Contract):
    reads = "extreme"  # which promises the least about its bias

    @property
    def payoff(self) -> str:
        return str(KINDS[self.kind])
