"""The terms of the sum and their variance reduction, chosen on pilots that are then set aside."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from vgdist.contracts import Contract, Control
from vgdist.errors import InputError
from vgdist.models import DoubleGamma, Model
from vgdist.pricing.ladder import PILOT_REPLICATES, cheapest_ladder, survey_levels
from vgdist.pricing.sampling import Effort
from vgdist.pricing.terms import Sample, Term, pilot
from vgdist.pricing.tilt_fit import Fit, fit_tilt
from vgdist.simulation.controls import (
    Controls,
    control_dates,
    known_controls,
    regress,
    with_known_means,
)
from vgdist.simulation.importance import share_measure
from vgdist.simulation.passes import Method, Request
from vgdist.simulation.pilot import COARSE_LEVEL, rounded

ENOUGH_TELLING = 30  # paths; fewer say too little about a variance

_FIT_LEVEL, _PILOT_POINTS = 32, 1024
_RARE = 100.0  # if fewer than one path in this many makes up the variance, a tilt is a must
_LARGE_WORK = 2e7  # splits; below this, tuning would cost more than it saves
_SPLITS_PER_SECOND = 1e8  # a fixed figure, so that a seed always gives the same price
_TUNING_SHARE = 0.2  # of the work, for an exact price; a fiftieth of that for each trial
_MOST_TRIAL_POINTS = 2**14
_PREINTEGRATION_GAIN = 2.0  # in variance; it costs about that much more
_TILT_COST = 0.7  # in splits, for each coordinate
_TILT_HANDICAP = 1.5  # a tilt spoils the points' evenness, which matters more beyond a trial's n
_CONTROL_COST = 2.5  # relative to a path without controls
_FINE_DATES = 1024  # of a continuous contract's own likeness, as its control
_PRICE_ERROR = 0.01  # of the tolerance: the most that the exact price of that control may be off


def check_priceable(contract: Contract, model: Model) -> None:
    if not _needs_no_grid(contract, model):
        return
    if model.extreme_sampler is None:
        what = "a continuous lookback or barrier under a model of your own"
    elif len(contract.watched_sides) > 1:
        what = f"a continuous double barrier under the model {model.kind}"
    else:
        return
    raise InputError(
        f"price cannot bound the bias of {what}. Set monitoring to a number of dates, or run a "
        "study, which extrapolates in m."
    )


def _needs_no_grid(contract: Contract, model: Model) -> bool:
    return contract.reads == "extreme" and contract.dates is None and not model.has_bounds


def choose_terms(
    contract: Contract, model: Model, tolerance: float, effort: Effort
) -> tuple[list[Sample], float]:
    """Each term with a small sample that shows its variance, and any estimated bias."""
    fit = _best_method(contract, model, effort)
    must_tilt = fit.rarity > _RARE or contract.reads == "final"
    surveyed = fit.term if must_tilt else replace(fit.term, tilt=None)
    survey, estimated_bias = survey_levels(surveyed, tolerance, effort.seed)
    variance = survey.values((survey.finest,)).mean(axis=1).var(ddof=1) * survey.n
    work = 4 * variance / tolerance**2 * survey.cost(survey.finest)
    large = work > _LARGE_WORK and effort.time_left > 0
    likeness = _on_fine_dates(survey.term, work, _PRICE_ERROR * tolerance) if large else {}
    first, *others = (
        replace(
            survey.term,
            levels=levels,
            bracketed=survey.term.bracketed and survey.finest in levels,
            cost=survey.cost(levels[-1]) + _tilt_cost(surveyed),
        )
        for levels in (cheapest_ladder(survey) if large and not likeness else [(survey.finest,)])
    )
    n = _PILOT_POINTS if others else survey.n
    if large and not likeness:  # lattice points do much of their work as n grows
        points = _TUNING_SHARE / 50 * work / (PILOT_REPLICATES * first.cost)
        n = max(n, 2 ** int(math.log2(min(points, _MOST_TRIAL_POINTS))))
    trial = partial(effort.draw, n=n, names=effort.new_names(PILOT_REPLICATES))
    if first.tilt or not fit.term.tilt or likeness:
        best = trial(first)
    else:
        best = trial(replace(first, tilt=fit.term.tilt, cost=first.cost + _tilt_cost(fit.term)))
        # A tilt steadies the tails, so it is left out only where that saves time.
        if large or best.variance > tolerance**2 / 4:
            best = _better(best, trial(first), _TILT_HANDICAP if large else 1)
    if large and (helped := _with_controls(best.term, likeness, effort.seed)):
        best = _better(best, trial(helped))
    rest = [effort.draw(term, survey.n, effort.new_names(PILOT_REPLICATES)) for term in others]
    if likeness and best.term.controls.requests:
        estimated_bias += _PRICE_ERROR * tolerance * abs(best.term.controls.coefficients[0])
    return [best, *rest], estimated_bias


def _better(safe: Sample, other: Sample, handicap: float = 1.0) -> Sample:
    """`other`, if it rests on enough paths and needs less work for the same error."""

    def work(sample: Sample) -> float:
        return (
            max(sample.variance, (sample.term.uncontrolled / sample.paths) ** 2) * sample.term.cost
        )

    sound = other.telling_paths >= ENOUGH_TELLING
    return other if sound and work(other) < handicap * work(safe) else safe


def _tilt_cost(term: Term) -> float:
    return _TILT_COST * len(term.tilt.means[0]) if term.tilt else 0.0


def _best_method(contract: Contract, model: Model, effort: Effort) -> Fit:
    """With or without preintegration, each with its own tilt, judged at a coarse level."""
    method = Method(gridless=_needs_no_grid(contract, model))
    plain = Term(contract, model, method, (min(contract.dates or _FIT_LEVEL, _FIT_LEVEL),))
    if (certain := contract.certain_payment(model)) is not None:
        return Fit(replace(plain, centre=certain), rarity=0.0)
    if not isinstance(model, DoubleGamma):
        return fit_tilt(plain, effort.seed)
    twist = share_measure(contract, model)
    methods = [replace(method, twist=twist)]
    if contract.preintegrated_payoff:
        methods.append(methods[0].integrating(contract.integrated_side(model)))
    fits = [fit_tilt(replace(plain, method=one), effort.seed) for one in methods]
    if len(fits) == 1:
        return fits[0]
    names = effort.new_names(PILOT_REPLICATES)
    without, integrated = (effort.draw(fit.term, _PILOT_POINTS, names) for fit in fits)
    helps = without.variance > _PREINTEGRATION_GAIN * integrated.variance
    return fits[1] if helps or without.telling_paths < ENOUGH_TELLING else fits[0]


def _on_fine_dates(term: Term, work: float, accuracy: float) -> dict[Request, float]:
    """A continuous lookback or barrier is very like itself on many dates, whose price is known.

    With pruning those dates cost nothing. Only the difference is then left to simulate.
    """
    if not term.bracketed or term.levels[-1] <= _FINE_DATES:
        return {}
    dated = replace(term.contract, monitoring=_FINE_DATES)
    if dated.exact_seconds > _TUNING_SHARE * work / _SPLITS_PER_SECOND:
        return {}
    return with_known_means([Control.on_own_dates(dated)], term.model, accuracy)


def _with_controls(term: Term, likeness: dict[Request, float], seed: int) -> Term | None:
    """The term with fitted control variates, if it has any."""
    (level,) = term.levels
    method = term.method
    nests = method.sampler_of(term.model).nests and not (method.gridless or method.integrated)
    dates = control_dates(term.contract, level, min(level, COARSE_LEVEL)) if nests else None
    means = likeness or known_controls(term.contract, term.model, dates)
    if not means:
        return None
    controls = Controls(tuple(means), tuple(means.values()))
    fitted_at = replace(term, controls=controls, bracketed=False)
    if dates is not None and not likeness:
        fitted_at = replace(fitted_at, levels=(max(one.levels[0] for one in means),))
    names = [f"control pilot {replicate}" for replicate in range(2 * PILOT_REPLICATES)]
    found = pilot(fitted_at, _PILOT_POINTS, names, seed)
    centres = np.array([term.centre, *controls.means])[:, None, None]
    # The weights have the mean 1, so they are a control too. Its coefficient moves the centre.
    rows = np.concatenate([(found.rows - centres) * found.weights, [found.weights - 1]])
    *coefficients, shift = regress(rows.mean(axis=2).T, term.model.spot)
    return replace(
        term,
        controls=replace(controls, coefficients=tuple(coefficients)),
        centre=term.centre + shift,
        uncontrolled=rounded(rows[0].std() * term.model.discount),
        cost=term.cost * _CONTROL_COST,
    )
