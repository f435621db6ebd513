"""Options on an average."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from vgdist.contracts.base import Contract, Control, log_ratio
from vgdist.contracts.dates import Monitoring
from vgdist.models import DoubleGamma, Model

MAX_INTERPOLATED_DATES = 4096  # the geometric mean of a straight line has no closed form


class _Average(Contract):
    reads = "average"
    second_order_estimators: ClassVar[tuple[str, ...]] = ("trapezoid", "average", "midpath")

    @property
    def spot_share(self) -> float:
        """The weight of S(0) in the average."""
        return self.include_spot / ((self.dates or 0) + 1)

    def controls(self, dates: Monitoring | None) -> Iterator[Control]:
        yield from super().controls(dates)
        if dates is not None:
            yield Control.on_own_dates(Contract(kind="asian", strike=0, monitoring=dates))
            # With S(0), a mean over few dates is closer to one over many.
            with_spot = self.include_spot or dates != self.monitoring
            yield Control.on_own_dates(
                replace(self, kind="geometric-asian", monitoring=dates, include_spot=with_spot)
            )

    @property
    def geometric_mean(self) -> Contract:
        """The contract that pays the geometric mean over the same dates."""
        return replace(self, kind="geometric-asian", option="call", strike=0)

    def strike_gap(self, model: Model, log_path: np.ndarray) -> float:
        seen = log_path if self.include_spot else log_path[1:]
        return log_ratio(self.strike, model.spot) - self._log_mean(seen)

    def _log_mean(self, logs: np.ndarray) -> float:
        raise NotImplementedError

    def _words(self) -> Iterator[str]:
        yield self._schedule_words()
        if self.dates is not None:
            yield "S(0) included" if self.include_spot else "S(0) left out of the average"


class Asian(_Average):
    """A call pays (arithmetic mean − strike)⁺."""

    kinds = ("asian",)
    payoff = "vgdist.payoffs.asian:Asian"
    has_trapezoid = True
    plain_estimator = "trapezoid"

    def gap_bound(self, model: Model, levels: np.ndarray) -> np.ndarray | None:
        applies = self.dates is None and isinstance(model, DoubleGamma)
        return model.average_gap_bound(levels) if applies else None  # type: ignore[attr-defined]

    def controls(self, dates: Monitoring | None) -> Iterator[Control]:
        if self.dates is not None or not isinstance(dates, int):
            yield from super().controls(dates)
            return
        # These weigh the dates exactly as the trapezoid rule does, which triples their effect.
        geometric = replace(self, kind="geometric-asian")
        for control in (geometric, self.geometric_mean, replace(self, option="call", strike=0)):
            yield Control(control, control.plain_estimator, dates)

    def mean_as_control(self, model: Model, level: int) -> float | None:
        if self.strike != 0 or self.option == "put":
            return None
        listed = isinstance(self.monitoring, tuple)
        times = self.monitoring if listed else np.arange(1, level + 1) / level * model.maturity
        forwards = [math.exp((model.rate - model.dividend) * time) for time in np.asarray(times)]
        if self.dates is None:  # by the trapezoid rule
            forwards[-1] = (1 + forwards[-1]) / 2
        return model.spot * math.fsum(forwards) / level

    def _log_mean(self, logs: np.ndarray) -> float:
        return math.log(np.exp(logs).mean())


class GeometricAsian(_Average):
    """A call pays (geometric mean − strike)⁺."""

    kinds = ("geometric-asian",)
    payoff = "vgdist.payoffs.asian:GeometricAsian"
    second_order_estimators = (*_Average.second_order_estimators, "linear", "geometric")
    plain_estimator = "linear"
    exact_seconds = 0.05

    @property
    def has_trapezoid(self) -> bool:
        return (self.dates or 0) <= MAX_INTERPOLATED_DATES

    def _log_mean(self, logs: np.ndarray) -> float:
        return float(logs.mean())
