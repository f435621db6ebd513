"""Options on the extreme of the path."""

from collections.abc import Iterator

from vgdist.contracts.base import Contract, Control
from vgdist.contracts.dates import Monitoring


def floating_lookback(side: int, dates: Monitoring) -> Control:
    """The control that pays on the maximum, for side 1, or on the minimum."""
    option = "put" if side > 0 else "call"
    return Control.on_own_dates(Contract(kind="lookback", option=option, monitoring=dates))


class Lookback(Contract):
    """A call pays (S(T) − minimum)⁺ without a strike, and (maximum − strike)⁺ with one."""

    kinds = ("lookback",)
    payoff = "vgdist.payoffs.lookback:Lookback"
    reads = "extreme"
    needs_strike = False
    exact_seconds = 0.1

    @property
    def side(self) -> int:
        """1 if it watches the maximum, and −1 for the minimum."""
        return -self.sign if self.strike is None else self.sign

    @property
    def unbounded(self) -> bool:
        return self.strike is None or self.option == "call"

    @property
    def watched_levels(self) -> tuple[float, ...]:
        return (self.strike,) if self.strike else ()

    def controls(self, dates: Monitoring | None) -> Iterator[Control]:
        yield from super().controls(dates)
        if dates is not None:
            yield floating_lookback(self.side, dates)
