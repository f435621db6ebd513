"""`price`: choose a method on pilots, then sample until the tolerance or the deadline."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from vgdist.analysis.intervals import half_width
from vgdist.contracts import Contract, check_terms
from vgdist.errors import InputError, warn
from vgdist.execution import Executor, open_executor
from vgdist.models import Model
from vgdist.models.limits import checked_number
from vgdist.pricing import greeks as sensitivities
from vgdist.pricing.ladder import upper_bound
from vgdist.pricing.result import Greek, Price
from vgdist.pricing.sampling import Effort, final_samples, rarest_seen, top_up
from vgdist.pricing.summands import POINTS, Sample, Summand
from vgdist.pricing.tuning import ENOUGH_TELLING, check_priceable, choose_summands

if TYPE_CHECKING:
    from distributed import Client

_FINEST_TOLERANCE = 1e-11  # times the spot; rounding and pruning are felt below this
_MOST_TOP_UPS = 24
_GREEKS_SHARE = 0.75  # of a limited time


def price(
    contract: Contract,
    model: Model,
    *,
    tolerance: float,
    confidence: float = 0.95,
    seed: int = 0,
    greeks: bool = False,
    max_seconds: float | None = None,
    workers: int | None = 0,
    client: "Client | None" = None,
) -> Price:
    """Simulate until half_width + bias_bound is within `tolerance`, or `max_seconds` have passed.

    Parameters
    ----------
    contract : Contract
    model : Model
    tolerance : float
        Absolute. One that would take over an hour is refused, unless `max_seconds` is given.
    confidence : float
        The probability that the interval covers the price.
    seed : int
        The same seed gives the same price on any workers, unless the time runs out.
    greeks : bool
        Also estimate delta, gamma, rho and the derivatives in the maturity and each parameter.
    max_seconds : float, optional
        Return what there is by then, with a warning.
    workers : int or None
        Threads to start. 0 computes in this thread, and None starts one for each core.
    client : distributed.Client, optional
        A Dask cluster to use in their place.

    Returns
    -------
    Price

    Examples
    --------
    >>> model = Model(theta=-0.14, sigma=0.12, nu=0.2, rate=0.1, spot=100, maturity=1)
    >>> round(price(Contract(kind="european", strike=90), model, tolerance=1e-5).price, 4)
    19.0994
    """
    request = tolerance, confidence, seed, max_seconds
    check_request(contract, model, *request)
    with open_executor(client=client, workers=workers if client is None else None) as executor:
        return price_on(executor, contract, model, *request, greeks=greeks)


def price_on(
    executor: Executor,
    contract: Contract,
    model: Model,
    tolerance: float,
    confidence: float,
    seed: int,
    max_seconds: float | None,
    greeks: bool,
) -> Price:
    """`price`, for a request that has passed `check_request`."""
    began = time.monotonic()
    effort = Effort(seed, executor, began + (max_seconds or math.inf))
    with np.errstate(over="ignore", invalid="ignore"):
        result = _price(contract, model, tolerance, confidence, greeks, effort)
    for message in result.warnings:
        warn(message)
    return replace(result, seconds=time.monotonic() - began)


def check_request(
    contract: Contract,
    model: Model,
    tolerance: float,
    confidence: float,
    seed: int,
    max_seconds: float | None,
) -> None:
    check_terms(contract, model)
    check_priceable(contract, model)
    finest = _FINEST_TOLERANCE * min(contract.largest_payment, model.spot)
    if checked_number("tolerance", tolerance, positive=True) < finest:
        raise InputError(f"tolerance is {tolerance:g} and must be at least {finest:g}. Raise it.")
    if not 0 < checked_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence:g} and must be between 0 and 1, as in 0.95.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r} and must be a whole number, 0 or more.")
    if max_seconds is not None:
        checked_number("max_seconds", max_seconds, positive=True)


def _price(
    contract: Contract,
    model: Model,
    tolerance: float,
    confidence: float,
    greeks: bool,
    effort: Effort,
) -> Price:
    deadline = effort.deadline
    if greeks and deadline < math.inf:
        effort.deadline -= _GREEKS_SHARE * max(effort.time_left, 0)
    pilots, estimated_bias = choose_summands(contract, model, tolerance, effort)

    def bias_bound(samples: list[Sample]) -> float:
        return estimated_bias + upper_bound(samples[-1].gaps)

    def noise(samples: list[Sample]) -> float:
        width = half_width(*(sample.means for sample in samples), confidence=confidence)
        # Controls can be exact on all but paths so rare that the sample has none of them.
        floor = rarest_seen(samples[0].paths, confidence) * samples[0].summand.uncontrolled
        return max(float(width), floor) + _unseen(samples[0], confidence)

    allowed = max(tolerance - bias_bound(pilots), tolerance / 2)
    samples = final_samples(pilots, effort, allowed, confidence)
    for _ in range(_MOST_TOP_UPS):
        beyond_help = bias_bound(samples) + samples[0].at_the_edge > tolerance
        met = noise(samples) + bias_bound(samples) <= tolerance
        if met or beyond_help or not top_up(samples, effort):
            break
    value = float(sum(sample.means.mean() for sample in samples))
    if not math.isfinite(value + noise(samples)):
        raise InputError("the payoff overflows. Check the units of the model's parameters.")
    converged = noise(samples) + bias_bound(samples) <= tolerance
    effort.deadline = deadline
    found = sensitivities.greeks(samples, effort, confidence) if greeks else {}
    return Price(
        price=max(value, 0.0),
        half_width=noise(samples),
        bias_bound=bias_bound(samples),
        bias=_kind_of_bias(samples[-1].summand),
        confidence=confidence,
        tolerance=tolerance,
        converged=converged,
        contract=contract.describe(),
        method=_describe(samples),
        paths=sum(sample.paths for sample in samples),
        seconds=0.0,
        greeks=found,
        warnings=tuple(_warnings(samples[0], noise(samples), converged, found, effort)),
    )


def _kind_of_bias(summand: Summand) -> str:
    exact = summand.method.gridless and summand.method.extreme_sampler(summand.model).exact
    return (
        "none"
        if summand.contract.dates or exact
        else "proved"
        if summand.bracketed
        else "estimated"
    )


def _is_certain(summand: Summand) -> bool:
    return summand.contract.certain_payment(summand.model) is not None


def _unseen(first: Sample, confidence: float) -> float:
    """What no spread between replicates shows: rounding, and outcomes that are too rare."""
    summand = first.summand
    if _is_certain(summand):
        return 0.0
    unseen = summand.rounding
    if first.telling_paths < ENOUGH_TELLING:
        unseen += rarest_seen(first.paths, confidence) * summand.contract.typical_payment(
            summand.model
        )
    return unseen * summand.model.discount + first.at_the_edge


def _warnings(
    first: Sample, noise: float, converged: bool, greeks: dict[str, Greek], effort: Effort
) -> Iterable[str]:
    contract, model = first.summand.contract, first.summand.model
    yield from model.likely_slips()
    yield from contract.cautions(model)
    if first.telling_paths < ENOUGH_TELLING and not _is_certain(first.summand):
        yield (
            f"only {first.telling_paths:.0f} of {first.paths:,} paths had the rarer outcome, too "
            "few for a sound interval. The half-width includes a rough bound on the rest."
        )
    elif first.at_the_edge > noise / 2:
        yield (
            "part of the value comes from paths rarer than 1 in 10^14, which is as far as random "
            "numbers reach. The half-width includes a rough bound on it."
        )
    if not converged:
        cause = "the time ran out" if effort.deadline < math.inf else "the error stopped falling"
        yield f"{cause} before the tolerance was met. The interval is what was reached."
    if rough := [name for name, g in greeks.items() if sensitivities.ACROSS_A_KINK in g.method]:
        yield (
            f"the price has a kink at or very near these terms, so {', '.join(rough)} may not "
            "exist here. Each value is an average across the kink, and its half-width is rough."
        )


def _describe(samples: list[Sample]) -> str:
    first = samples[0].summand
    levels = ", ".join(str(sample.summand.levels[-1]) for sample in samples)
    if first.method.gridless:
        parts = [f"the extreme in continuous time, with {POINTS} points"]
    else:
        sampler, where = next(iter(first.model.samplers)), "multilevel at" if samples[1:] else "at"
        parts = [f"{sampler} with {POINTS} points, {where} m = {levels}"]
    if first.method.integrated:
        parts.append("preintegration")
    if first.tilt or first.method.twist.changes_the_law:
        parts.append("importance sampling")
    if count := len(first.controls.readings):
        parts.append(f"{count} control variate{'s' * (count > 1)}")
    return "; ".join(parts)
