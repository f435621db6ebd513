"""What an option is: its kind, strike, barrier and dates."""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Literal

from vgdist.errors import InputError
from vgdist.model import Model, checked_number

Monitoring = Literal["continuous"] | int | tuple[float, ...]

TERMINAL_KINDS = ("european", "digital")
ASIAN_KINDS = ("asian", "geometric-asian")
BARRIER_KINDS = ("up-and-in", "up-and-out", "down-and-in", "down-and-out")
# Each kind and its payoff, named in text so that describing a contract needs no compiler.
KINDS = {
    "european": "vgdist.payoffs.terminal:European",
    "digital": "vgdist.payoffs.terminal:Digital",
    "asian": "vgdist.payoffs.asian:Asian",
    "geometric-asian": "vgdist.payoffs.asian:GeometricAsian",
    "lookback": "vgdist.payoffs.lookback:Lookback",
    **dict.fromkeys(BARRIER_KINDS, "vgdist.payoffs.barrier:Barrier"),
}

MAX_DYADIC_STEPS = 2**30
MAX_OTHER_STEPS = 2**20  # a count that is not a power of 2 needs a table of its dates
MAX_LISTED_DATES = 10_000  # each uneven date needs its own quantile table
SAME_TIME = 1e-12  # relative; a last date computed as d·(T/d) is the maturity


def check_step_count(name: str, count: int) -> None:
    limit = MAX_DYADIC_STEPS if count & (count - 1) == 0 else MAX_OTHER_STEPS
    if not 1 <= count <= limit:
        raise InputError(
            f"{name} is {count} and must be from 1 to {MAX_OTHER_STEPS:,}, "
            "or a power of 2 up to 2^30."
        )


def checked_monitoring(monitoring: object) -> Monitoring:
    """Return "continuous", a number of equal steps, or sorted times."""
    if isinstance(monitoring, str) and monitoring == "continuous":
        return "continuous"
    if isinstance(monitoring, Integral) and not isinstance(monitoring, bool):
        check_step_count("monitoring", int(monitoring))
        return int(monitoring)
    if isinstance(monitoring, str) or not hasattr(monitoring, "__iter__"):
        raise InputError(
            f'monitoring is {monitoring!r} and must be "continuous", a whole number of equal '
            "steps, or a list of times in years."
        )
    times = [checked_number("a monitoring time", time) for time in monitoring]
    if not 1 <= len(times) <= MAX_LISTED_DATES:
        raise InputError(f"monitoring lists {len(times)} times; give 1 to {MAX_LISTED_DATES:,}.")
    if min(times) <= 0:
        raise InputError(
            f"monitoring lists the time {min(times):g}, and times must be positive. Lookbacks and "
            "barriers always see S(0); include_spot = true adds it to an average."
        )
    times.sort()
    for earlier, later in pairwise(times):
        if later - earlier <= 2 * SAME_TIME * later:
            raise InputError(f"monitoring lists the time {later:g} twice. List each time once.")
    return tuple(times)


def check_dates(monitoring: Monitoring, maturity: float) -> None:
    if isinstance(monitoring, tuple) and monitoring[-1] > maturity * (1 + SAME_TIME):
        raise InputError(
            f"monitoring lists the time {monitoring[-1]:g}, after the maturity {maturity:g}. "
            "Give times in years, up to the maturity."
        )


def date_count(monitoring: Monitoring) -> int | None:
    """The number of dates; None in continuous time."""
    if isinstance(monitoring, tuple):
        return len(monitoring)
    return monitoring if isinstance(monitoring, int) else None


@dataclass(frozen=True, kw_only=True)
class Contract:
    """An option that pays at the model's maturity.

    A lookback without a strike has a floating one. Lookbacks and barriers see S(0), and touching
    a barrier counts. A discrete average leaves S(0) out unless `include_spot` is set.
    """

    kind: str
    option: str = "call"
    strike: float | None = None
    barrier: float | None = None
    monitoring: Monitoring = "continuous"
    include_spot: bool = False

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"kind is {self.kind!r} and must be one of {', '.join(KINDS)}.")
        if self.option not in ("call", "put"):
            raise InputError(f'option is {self.option!r} and must be "call" or "put".')
        object.__setattr__(self, "monitoring", checked_monitoring(self.monitoring))
        if self.strike is not None:
            object.__setattr__(self, "strike", checked_number("strike", self.strike))
            if self.strike < 0:
                raise InputError(f"strike is {self.strike:g} and must not be negative.")
        elif self.kind != "lookback":
            raise InputError(f"strike is missing, and the kind {self.kind} needs one.")
        if self.barrier is not None:
            barrier = checked_number("barrier", self.barrier, positive=True)
            object.__setattr__(self, "barrier", barrier)
            if self.kind not in BARRIER_KINDS:
                raise InputError(f"the kind {self.kind} has no barrier. Remove it or change kind.")
        elif self.kind in BARRIER_KINDS:
            raise InputError(f"barrier is missing, and the kind {self.kind} needs one.")
        if self.include_spot and (self.kind not in ASIAN_KINDS or self.dates is None):
            raise InputError(
                "include_spot applies only to an Asian option with dates. Remove it, or set "
                "monitoring."
            )

    @property
    def dates(self) -> int | None:
        """The level from which there is no truncation bias; None in continuous time."""
        return 1 if self.kind in TERMINAL_KINDS else date_count(self.monitoring)

    @property
    def unbounded(self) -> bool:
        """Whether the payoff grows without limit in S."""
        if self.kind == "lookback" and self.strike is None:
            return True
        return self.option == "call" and self.kind not in ("digital", "up-and-out")

    def crossed_at_start(self, model: Model) -> bool:
        if self.barrier is None:
            return False
        return model.spot >= self.barrier if self.kind[:2] == "up" else model.spot <= self.barrier

    def worthless(self, model: Model) -> bool:
        """Whether the terms rule out any payment."""
        if self.kind.endswith("out") and self.crossed_at_start(model):
            return True
        if self.barrier is not None and self.strike is not None and self._sees_maturity(model):
            if (self.kind, self.option) == ("up-and-out", "call"):
                return self.strike >= self.barrier
            if (self.kind, self.option) == ("down-and-out", "put"):
                return self.strike <= self.barrier
        return self.option == "put" and self.strike == 0

    def _sees_maturity(self, model: Model) -> bool:
        listed = self.monitoring if isinstance(self.monitoring, tuple) else (model.maturity,)
        return listed[-1] >= model.maturity * (1 - SAME_TIME)

    def describe(self) -> str:
        """The terms in words, with the conventions on which libraries differ."""
        strike = "floating strike" if self.strike is None else f"strike {self.strike:.12g}"
        parts = [f"{self.kind} {self.option}", strike]
        if self.barrier is not None:
            parts.append(f"barrier {self.barrier:.12g} (touching counts)")
        if self.kind in TERMINAL_KINDS:
            return ", ".join(parts)
        spacing = "listed" if isinstance(self.monitoring, tuple) else "equal"
        dates = "1 date" if self.dates == 1 else f"{self.dates} {spacing} dates"
        parts.append("continuous" if self.dates is None else dates)
        if self.dates is not None:
            seen = self.include_spot or self.kind not in ASIAN_KINDS
            parts.append("S(0) included" if seen else "S(0) left out of the average")
        return ", ".join(parts)


def check_terms(contract: Contract, model: Model) -> None:
    if not (isinstance(contract, Contract) and isinstance(model, Model)):
        raise InputError(
            f"got a {type(contract).__name__} and a {type(model).__name__}. Give a "
            "vgdist.Contract and then a vgdist.Model."
        )
    check_dates(contract.monitoring, model.maturity)


def has_finite_variance(contract: Contract, model: Model) -> bool:
    """An unbounded payoff needs E[S²] < ∞, which holds only if b₊ < 1/2."""
    return not contract.unbounded or model.scales[0] < 0.5


def decided_cautions(contract: Contract, model: Model) -> list[str]:
    """Warnings about terms that settle the outcome in advance."""
    if not contract.crossed_at_start(model):
        return ["this strike rules out any payment."] if contract.worthless(model) else []
    outcome = "a European option" if contract.kind.endswith("in") else "worthless"
    return [
        f"the spot {model.spot:g} has already crossed the barrier {contract.barrier:g}, "
        f"so the contract is {outcome}."
    ]


def cautions(contract: Contract, model: Model) -> list[str]:
    """Warnings that belong beside any simulated price of this contract."""
    found = decided_cautions(contract, model)
    if not has_finite_variance(contract, model):
        found.append(
            f"the payoff has infinite variance (b₊ = {model.scales[0]:.3g} is not below 1/2), so "
            "its intervals are not trustworthy. Lower nu, theta or sigma, or price the put."
        )
    return found
