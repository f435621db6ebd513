"""What every contract provides."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from vgdist.contracts.dates import (
    Monitoring,
    check_dates,
    checked_monitoring,
    date_count,
    lists_zero,
)
from vgdist.errors import InputError
from vgdist.models import DoubleGamma, Model
from vgdist.models.limits import checked_number

KINDS: dict[str, Any] = {}  # each kind's family


class Control(NamedTuple):
    """A control variate: a simpler contract on the same paths, at one level."""

    contract: "Contract"
    estimator: str
    level: int

    @classmethod
    def on_own_dates(cls, contract: "Contract") -> "Control":
        return cls(contract, "discrete", contract.dates or 1)


class Guide(NamedTuple):
    """In the money, a payment changes by about `slope` times the change in that of `contract`."""

    contract: "Contract"
    slope: float


class _ByKind(type):
    def __call__(cls, **terms: Any) -> Any:
        kind = terms.get("kind")
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(f"kind is {kind!r} and must be one of {', '.join(KINDS)}.")
        family = KINDS[kind]
        if isinstance(family, str):
            from vgdist.contracts.registered import Registered as family
        own = {field.name for field in fields(family)}
        families = (other for other in KINDS.values() if not isinstance(other, str))
        defaults = {field.name: field.default for other in families for field in fields(other)}
        for name in [name for name in terms if name not in own]:
            if name not in defaults or terms.pop(name) != defaults[name]:
                raise InputError(f"the kind {kind} has no {name}. Remove it or change kind.")
        return type.__call__(family, **terms)


@dataclass(frozen=True, kw_only=True)
class Contract(metaclass=_ByKind):
    """An option that pays at the model's maturity.

    Calling `Contract` gives the subclass for the family of `kind`.

    Parameters
    ----------
    kind : str
        "european", "digital", "asian", "geometric-asian", "lookback", "up-and-in", "up-and-out",
        "down-and-in", "down-and-out", "double-knock-in" or "double-knock-out".
    option : {"call", "put"}
    strike : float, optional
        Without one, a lookback's strike is its extreme, and an Asian's is its average.
    barrier, lower_barrier, upper_barrier : float, optional
        Touching one counts.
    monitoring : "continuous", int or sequence of float
        A number of equal steps, or times in years.
    include_spot : bool
        Adds S(0) to an average over dates. Lookbacks and barriers see it anyway.
    observe_spot : bool, default True
        If false, a lookback or barrier watches its dates alone.
    rebate : float, default 0
        Paid at maturity, if the barriers leave the option dead.
    past_average, past_fixings, past_time : optional
        The average so far, and the number of dates or, in continuous time, the years in it.
    past_extreme : float, optional
        A lookback's minimum or maximum so far.

    Examples
    --------
    >>> Contract(kind="asian", strike=100, monitoring=12).describe()
    'asian call, strike 100, 12 equal dates, S(0) left out of the average'
    """

    kinds: ClassVar[tuple[str, ...]]
    reads: ClassVar[Literal["final", "average", "extreme"]]  # what it needs of a path
    discontinuous: ClassVar[bool] = False  # the payment jumps as the path moves
    needs_strike: ClassVar[bool] = True
    largest_payment: ClassVar[float] = math.inf
    # Estimators, in order of preference, whose bias falls like 1/m².
    second_order_estimators: ClassVar[tuple[str, ...]] = ()
    has_stopping_level: ClassVar[bool] = False  # its bounds meet after finitely many splits
    preintegrated_payoff: ClassVar[str | None] = None  # as `payoff`, with one gamma integrated out

    kind: str
    option: str = "call"
    strike: float | None = None
    barrier: float | None = None
    monitoring: Monitoring = "continuous"
    include_spot: bool = False

    if TYPE_CHECKING:

        def __init__(self, **terms: Any) -> None: ...

    def __post_init__(self) -> None:
        if self.option not in ("call", "put"):
            raise InputError(f'option is {self.option!r} and must be "call" or "put".')
        given: object = self.monitoring
        if isinstance(given, Iterable) and not isinstance(given, str):
            given = tuple(given)
        object.__setattr__(self, "monitoring", checked_monitoring(given))
        if lists_zero(given):
            self._start_at_zero()
        self._read_number("strike", required=self.needs_strike)
        self._check_barrier()
        if self.include_spot and (self.reads != "average" or self.dates is None):
            raise InputError(
                "include_spot applies only to an Asian option with dates. Remove it, or set "
                "monitoring."
            )

    def _read_number(self, name: str, *, required: bool = False, positive: bool = False) -> None:
        if getattr(self, name) is None:
            if required:
                raise InputError(f"{name} is missing, and the kind {self.kind} needs one.")
            return
        value = checked_number(name, getattr(self, name), positive=positive)
        if value < 0:
            raise InputError(f"{name} is {value:g} and must not be negative.")
        object.__setattr__(self, name, value)

    def _start_at_zero(self) -> None:
        """Take note that the listed dates begin with S(0)."""

    def _check_barrier(self) -> None:
        if self.barrier is not None:
            raise InputError(f"the kind {self.kind} has no barrier. Remove it or change kind.")

    def check_against(self, model: Model) -> None:
        """Raise InputError if the terms contradict the model's spot or maturity."""
        check_dates(self.monitoring, model.maturity)

    @property
    def payoff(self) -> str:
        """The class that turns paths into payments, as "module:class"."""
        raise NotImplementedError

    @property
    def sign(self) -> int:
        """1 for a call, and −1 for a put."""
        return 1 if self.option == "call" else -1

    @property
    def schedule(self) -> Monitoring:
        """The dates that a path needs."""
        return self.monitoring

    @property
    def dates(self) -> int | None:
        """The level from which there is no truncation bias; None in continuous time."""
        return date_count(self.schedule)

    @property
    def unbounded(self) -> bool:
        """Whether the payment grows without limit in S."""
        return self.option == "call"

    @property
    def pays_excess(self) -> bool:
        """Whether it pays 0 or (sign·(X − strike))⁺, where the strike has no say in X."""
        return False

    def certain_payment(self, model: Model) -> float | None:
        """What every path pays, if the terms settle that."""
        return 0.0 if self.option == "put" and self.strike == 0 else None

    def worthless(self, model: Model) -> bool:
        """Whether the terms rule out any payment."""
        return self.certain_payment(model) == 0

    def integrated_side(self, model: DoubleGamma) -> int:
        """1 if preintegration takes out P(T), and −1 for N(T): the one with more variance."""
        up, down = (a * b * b for a, b in zip(model.process.shapes, model.scales, strict=True))
        return 1 if up >= down else -1

    def typical_payment(self, model: Model) -> float:
        """The size of the amounts of which the payment is a difference."""
        return min(max(model.spot, self.strike or 0), self.largest_payment)

    @property
    def has_trapezoid(self) -> bool:
        """Whether the `trapezoid` estimator is offered."""
        return self.dates is not None

    @property
    def plain_estimator(self) -> str:
        """The cheapest estimator with the best bias rate."""
        return "discrete"

    def gap_bound(self, model: Model, levels: np.ndarray) -> np.ndarray | None:
        """A bound on E[high − low] that needs no sampling, if one is known."""
        return None

    @property
    def exact_seconds(self) -> float:
        """About how long an exact price takes."""
        return 1.0

    def like_controls(self, model: Model) -> "Contract":
        """The contract whose `controls` serve this one."""
        return self

    def controls(self, dates: Monitoring | None) -> Iterator[Control]:
        """Candidates for control variates. Those that read the path may use `dates`."""
        yield Control.on_own_dates(Contract(kind="european", strike=0))
        if self.reads != "final" and self.strike:
            european = Contract(kind="european", option=self.option, strike=self.strike)
            yield Control.on_own_dates(european)

    def guide(self, model: Model) -> Guide | None:
        """What predicts the change in the payment from one level to another, if anything does."""
        return None

    def mean_as_control(self, model: Model, level: int) -> float | None:
        """The mean payment of `plain_estimator` at a level, if it is linear in the path."""
        return None

    @property
    def watched_levels(self) -> tuple[float, ...]:
        """The prices with which the path's extremes are compared."""
        return ()

    @property
    def watched_sides(self) -> tuple[int, ...]:
        """1 if it reads the path's maximum, and −1 for the minimum."""
        return ()

    @property
    def sees_spot(self) -> bool:
        """Whether S(0) is compared with `watched_levels`."""
        return False

    def strike_gap(self, model: Model, log_path: np.ndarray) -> float:
        """log(strike/underlying), for the path of pure drift at `watched_times`."""
        return log_ratio(self.strike, model.spot) - model.drift * model.maturity

    def after_start(self, model: Model) -> "Contract":
        """The contract once S(0) has been observed, so that a moved spot cannot undo that."""
        return self

    def describe(self) -> str:
        """The terms in words, with the conventions on which libraries differ."""
        return ", ".join([f"{self.kind} {self.option}", self._strike_words(), *self._words()])

    def _strike_words(self) -> str:
        return "floating strike" if self.strike is None else f"strike {self.strike:.12g}"

    def _words(self) -> Iterator[str]:
        """The family's own part of the description."""
        yield self._schedule_words()

    def _schedule_words(self) -> str:
        if self.dates is None:
            return "continuous"
        spacing = "listed" if isinstance(self.monitoring, tuple) else "equal"
        return "1 date" if self.dates == 1 else f"{self.dates} {spacing} dates"

    def decided_cautions(self, model: Model) -> list[str]:
        """Warnings about terms that settle the outcome in advance."""
        cause = "these dates rule" if self.strike is None else "this strike rules"
        return [f"{cause} out any payment."] if self.worthless(model) else []

    def has_moment(self, model: Model, order: float) -> bool:
        """Whether this power of the payment has a finite mean."""
        return not self.unbounded or order < model.moment_range[1]

    def cautions(self, model: Model) -> list[str]:
        """Warnings that belong beside any simulated price of this contract."""
        found = self.decided_cautions(model)
        if not self.has_moment(model, 2):
            found.append(
                "the payoff has infinite variance (the asset has moments only below the order "
                f"{model.moment_range[1]:.3g}), so its intervals are not trustworthy. Make upward "
                "jumps smaller, or price the put."
            )
        return found


def log_ratio(level: float | None, spot: float) -> float:
    """Infinite for a level that is absent or 0, which no path can come near."""
    ratio = (level or 0.0) / spot
    return math.log(ratio) if ratio else math.inf


def check_terms(contract: Contract, model: Model) -> None:
    if not (isinstance(contract, Contract) and isinstance(model, Model)):
        given = (_public_name(contract), _public_name(model))
        raise InputError(
            "got a {} and a {}. Give a vgdist.Contract and then a vgdist.Model.".format(*given)
        )
    contract.check_against(model)


def _public_name(value: object) -> str:
    return next((c for c in (Contract, Model) if isinstance(value, c)), type(value)).__name__
