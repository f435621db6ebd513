"""European options that a barrier switches on or off."""

from collections.abc import Iterator
from dataclasses import replace

from vgdist.contracts.base import Contract, Control
from vgdist.contracts.dates import Monitoring, reaches_maturity
from vgdist.contracts.lookback import floating_lookback
from vgdist.models import Model


class Barrier(Contract):
    kinds = ("up-and-in", "up-and-out", "down-and-in", "down-and-out")
    payoff = "vgdist.payoffs.barrier:Barrier"
    reads = "extreme"
    discontinuous = True
    has_stopping_level = True

    def _check_barrier(self) -> None:
        self._read_number("barrier", required=True, positive=True)

    @property
    def side(self) -> int:
        """1 if the barrier is touched from below, and −1 from above."""
        return 1 if self.kind.startswith("up") else -1

    @property
    def knocks_in(self) -> bool:
        return self.kind.endswith("in")

    @property
    def watched_levels(self) -> tuple[float, ...]:
        return (self.barrier or 0.0,)

    @property
    def unbounded(self) -> bool:
        return self.option == "call" and self.kind != "up-and-out"

    @property
    def exact_seconds(self) -> float:
        return 0.0 if self.dates is None else 1.0  # a closed form, or no method at all

    def crossed_at_start(self, model: Model) -> bool:
        return self.side * (model.spot - self.watched_levels[0]) >= 0

    def pays_only_if_touched(self, model: Model) -> bool:
        """Whether every path that ends in the money has touched the barrier."""
        beyond = self.side == self.sign and self.side * (self.strike - self.barrier) >= 0  # type: ignore[operator]
        seen = reaches_maturity(self.monitoring, model.maturity)
        return self.crossed_at_start(model) or (beyond and seen)

    def worthless(self, model: Model) -> bool:
        return super().worthless(model) or (not self.knocks_in and self.pays_only_if_touched(model))

    def controls(self, dates: Monitoring | None) -> Iterator[Control]:
        yield from super().controls(dates)
        if dates is not None:
            yield floating_lookback(self.side, dates)

    def after_start(self, model: Model) -> Contract:
        if not self.crossed_at_start(model):
            return self
        return replace(self, barrier=model.spot * 10.0**-self.side)

    def _words(self) -> Iterator[str]:
        yield f"barrier {self.barrier:.12g} (touching counts)"
        yield from super()._words()

    def decided_cautions(self, model: Model) -> list[str]:
        if not self.crossed_at_start(model):
            return super().decided_cautions(model)
        outcome = "a European option" if self.knocks_in else "worthless"
        return [
            f"the spot {model.spot:g} has already crossed the barrier {self.barrier:g}, "
            f"so the contract is {outcome}."
        ]
