"""`price`: choose a method on pilots, then sample until the tolerance or the deadline."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vgdist.contracts import Contract, check_terms
from vgdist.errors import InputError, warn
from vgdist.models import Model
from vgdist.models.limits import checked_number
from vgdist.pricing import greeks as sensitivities
from vgdist.pricing.ladder import PILOT_REPLICATES, Survey, cheapest_ladder, survey_levels
from vgdist.pricing.result import Greek, Price
from vgdist.pricing.sampling import Effort, final_samples, half_width, top_up
from vgdist.pricing.terms import POINTS, Sample, Term
from vgdist.simulation.controls import NO_CONTROLS, control_dates, fit_controls
from vgdist.simulation.importance import study_twist
from vgdist.simulation.passes import Method
from vgdist.simulation.pilot import COARSE_LEVEL
from vgdist.simulation.twist import NO_TWIST, Twist

if TYPE_CHECKING:
    from distributed import Client

_FINEST_TOLERANCE = 1e-11  # times the spot; rounding and pruning are felt below this
_WORTHWHILE_GAIN = 3.0  # of importance sampling, which also makes the integrand less smooth
_LARGE_JOB = 2e7  # splits; below this, tuning would cost more than it saves
_CONTROL_COST = 2.5  # relative to a path without controls
_ENOUGH_PAYING = 100
_MOST_TOP_UPS = 24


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

    `workers` starts that many threads (None: one for each core), and `client` uses a Dask
    cluster. Neither changes the result, unless the time runs out.
    """
    check_request(contract, model, tolerance, confidence, seed, max_seconds)
    with ExitStack() as stack, np.errstate(over="ignore", invalid="ignore"):
        if client is None and workers != 0:
            from vgdist.execution import connect  # Dask is slow to import

            client = stack.enter_context(connect(workers=workers))
        began = time.monotonic()
        effort = Effort(seed, partial(_map, client), began + (max_seconds or math.inf))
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
    finest = _FINEST_TOLERANCE * min(contract.largest_payment, model.spot)
    if checked_number("tolerance", tolerance, positive=True) < finest:
        raise InputError(f"tolerance is {tolerance:g} and must be at least {finest:g}. Raise it.")
    if not 0 < checked_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence:g} and must be between 0 and 1, as in 0.95.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r} and must be a whole number, 0 or more.")
    if max_seconds is not None:
        checked_number("max_seconds", max_seconds, positive=True)


def _map(
    client: "Client | None", function: Callable[..., np.ndarray], tasks: Sequence[tuple]
) -> Iterable[np.ndarray]:
    if client is None:
        return [function(*task) for task in tasks]
    return client.gather([client.submit(function, *task, pure=False, retries=3) for task in tasks])


def _price(
    contract: Contract,
    model: Model,
    tolerance: float,
    confidence: float,
    greeks: bool,
    effort: Effort,
) -> Price:
    deadline = effort.deadline
    if greeks:
        effort.deadline -= 0.75 * max(effort.time_left, 0) if deadline < math.inf else 0
    fitted = Twist(**study_twist(contract, model, effort.seed))  # type: ignore[arg-type]
    survey, estimated_bias = survey_levels(contract, model, fitted, tolerance, effort.seed)
    pilots = _pilots(contract, model, fitted, survey, tolerance, effort)

    def bias_bound(samples: list[Sample]) -> float:
        gaps = samples[-1].gaps
        return estimated_bias + float(gaps.mean() + 3 * gaps.std(ddof=1) / math.sqrt(len(gaps)))

    def noise(samples: list[Sample]) -> float:
        return half_width(samples, confidence) + _unseen(samples, confidence)

    allowed = max(tolerance - bias_bound(pilots), tolerance / 2)
    samples = final_samples(pilots, effort, allowed, confidence)
    for _ in range(_MOST_TOP_UPS):
        if noise(samples) <= max(tolerance - bias_bound(samples), 0) or not top_up(samples, effort):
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
        bias="none" if contract.dates else "estimated" if contract.reads == "average" else "proved",
        confidence=confidence,
        tolerance=tolerance,
        converged=converged,
        contract=contract.describe(),
        method=_describe(samples),
        paths=sum(sample.paths for sample in samples),
        seconds=0.0,
        greeks=found,
        warnings=tuple(_warnings(samples, converged, found, deadline < math.inf)),
    )


def _pilots(
    contract: Contract,
    model: Model,
    fitted: Twist,
    survey: Survey,
    tolerance: float,
    effort: Effort,
) -> list[Sample]:
    """The terms of the sum, each with a small sample that shows its variance."""
    finest = survey.levels[-1]
    variance = survey.term((finest,)).mean(axis=1).var(ddof=1) * survey.n
    large = 4 * variance / tolerance**2 * survey.cost(finest) > _LARGE_JOB
    ladder = cheapest_ladder(survey) if large else [(finest,)]
    bracketed = contract.dates is None and contract.reads == "extreme"
    pilots = []
    for levels in ladder:
        twist = fitted
        term = Term(contract, model, levels, twist, bracketed=bracketed and finest in levels)
        effort.costs[levels] = survey.cost(levels[-1])
        n = survey.n if len(levels) == 2 or len(ladder) == 1 else 1024
        pilots.append(effort.draw(term, n, effort.new_names(PILOT_REPLICATES)))
    if large and effort.time_left > 0:
        pilots[0] = _best_variant(pilots[0], fitted, effort)
    return pilots


def _best_variant(pilot: Sample, fitted: Twist, effort: Effort) -> Sample:
    """Try the first term with and without a twist and controls.

    Lattice points do much of their work as n grows, so only a trial at a larger n can tell.
    """
    term = pilot.term
    (level,) = term.levels
    dates = control_dates(term.contract, level, min(level, COARSE_LEVEL))
    n = max(pilot.n, min(8192, 2 ** int(math.log2(1e6 / effort.costs[term.levels]))))
    names, trials = effort.new_names(PILOT_REPLICATES), []
    for twist in dict.fromkeys([term.twist]):
        controls = fit_controls(
            term.contract, term.model, dates, Method(twist=twist), POINTS, effort.seed
        )
        for helped in dict.fromkeys([NO_CONTROLS, controls]):
            trials.append(effort.draw(replace(term, twist=twist, controls=helped), n, names))
    return min(
        trials, key=lambda t: t.variance * (_CONTROL_COST if t.term.controls.requests else 1)
    )


def _telling_paths(samples: list[Sample]) -> int:
    """The paths that pay; for a digital, those with the rarer outcome."""
    first = samples[0]
    if first.term.contract.largest_payment < math.inf:
        return min(first.paying, first.paths - first.paying)
    return first.paying


def _unseen(samples: list[Sample], confidence: float) -> float:
    """What outcomes too rare to show in the sample could add, at a typical payment."""
    first = samples[0]
    contract, model = first.term.contract, first.term.model
    if _telling_paths(samples) >= _ENOUGH_PAYING or contract.worthless(model):
        return 0.0
    payment = contract.typical_payment(model)
    return -math.log(1 - confidence) / first.paths * payment * model.discount


def _warnings(
    samples: list[Sample], converged: bool, greeks: dict[str, Greek], timed: bool
) -> Iterable[str]:
    contract, model = samples[0].term.contract, samples[0].term.model
    yield from model.likely_slips()
    yield from contract.cautions(model)
    if _telling_paths(samples) < _ENOUGH_PAYING and not contract.worthless(model):
        yield (
            f"only {_telling_paths(samples)} of {samples[0].paths:,} paths had the rarer outcome, "
            "too few for a sound interval. The half-width includes a rough bound on the rest."
        )
    if not converged:
        cause = "the time ran out" if timed else "the error stopped falling"
        yield f"{cause} before the tolerance was met. The interval is what was reached."
    if rough := [name for name, g in greeks.items() if sensitivities.ACROSS_A_KINK in g.method]:
        yield (
            f"the price has a kink at or very near these terms, so {', '.join(rough)} may not "
            "exist here. Each value is an average across the kink, and its half-width is rough."
        )


def _describe(samples: list[Sample]) -> str:
    first = samples[0].term
    levels = ", ".join(str(sample.term.levels[-1]) for sample in samples)
    parts = [f"dgbs with {POINTS} points, {'multilevel at' if samples[1:] else 'at'} m = {levels}"]
    if first.twist != NO_TWIST:
        parts.append("importance sampling (scales × {:.3g} and {:.3g})".format(*first.twist[:2]))
    if first.controls.requests:
        parts.append(f"{len(first.controls.requests)} control variates")
    return "; ".join(parts)
