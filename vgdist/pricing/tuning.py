"""The summands and their variance reduction, chosen on pilots that are then set aside."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from vgdist.contracts import Contract, Control
from vgdist.errors import InputError
from vgdist.models import DoubleGamma, Model
from vgdist.pricing.ladder import PILOT_REPLICATES, cheapest_ladder, survey_levels
from vgdist.pricing.sampling import Effort
from vgdist.pricing.summands import Sample, Summand, pilot
from vgdist.pricing.tilt_fit import Fit, fit_tilt
from vgdist.simulation.controls import (
    Controls,
    control_dates,
    known_controls,
    regress,
    with_known_means,
)
from vgdist.simulation.importance import share_measure
from vgdist.simulation.passes import Method, Reading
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


def choose_summands(
    contract: Contract, model: Model, tolerance: float, effort: Effort
) -> tuple[list[Sample], float]:
    """Each summand with a small sample that shows its variance, and any estimated bias."""
    fit = _best_method(contract, model, effort)
    must_tilt = fit.rarity > _RARE or contract.reads == "final"
    surveyed = fit.summand if must_tilt else replace(fit.summand, tilt=None)
    survey, estimated_bias = survey_levels(surveyed, tolerance, effort.seed)
    variance = survey.values((survey.finest,)).mean(axis=1).var(ddof=1) * survey.n
    work = 4 * variance / tolerance**2 * survey.cost(survey.finest)
    large = work > _LARGE_WORK and effort.time_left > 0
    likeness = _on_fine_dates(survey.summand, work, _PRICE_ERROR * tolerance) if large else {}
    first, *others = (
        replace(
            survey.summand,
            levels=levels,
            bracketed=survey.summand.bracketed and survey.finest in levels,
            cost=survey.cost(levels[-1]) + _tilt_cost(surveyed),
        )
        for levels in (cheapest_ladder(survey) if large and not likeness else [(survey.finest,)])
    )
    n = _PILOT_POINTS if others else survey.n
    if large and not likeness:  # lattice points do much of their work as n grows
        points = _TUNING_SHARE / 50 * work / (PILOT_REPLICATES * first.cost)
        n = max(n, 2 ** int(math.log2(min(points, _MOST_TRIAL_POINTS))))
    trial = partial(effort.draw, n=n, names=effort.new_names(PILOT_REPLICATES))
    if first.tilt or not fit.summand.tilt or likeness:
        best = trial(first)
    else:
        best = trial(
            replace(first, tilt=fit.summand.tilt, cost=first.cost + _tilt_cost(fit.summand))
        )
        # A tilt steadies the tails, so it is left out only where that saves time.
        if large or best.variance > tolerance**2 / 4:
            best = _better(best, trial(first), _TILT_HANDICAP if large else 1)
    if large and (helped := _with_controls(best.summand, likeness, effort.seed)):
        best = _better(best, trial(helped))
    rest = [
        effort.draw(summand, survey.n, effort.new_names(PILOT_REPLICATES)) for summand in others
    ]
    if likeness and best.summand.controls.readings:
        estimated_bias += _PRICE_ERROR * tolerance * abs(best.summand.controls.coefficients[0])
    return [best, *rest], estimated_bias


def _better(safe: Sample, other: Sample, handicap: float = 1.0) -> Sample:
    """`other`, if it rests on enough paths and needs less work for the same error."""

    def work(sample: Sample) -> float:
        return (
            max(sample.variance, (sample.summand.uncontrolled / sample.paths) ** 2)
            * sample.summand.cost
        )

    sound = other.telling_paths >= ENOUGH_TELLING
    return other if sound and work(other) < handicap * work(safe) else safe


def _tilt_cost(summand: Summand) -> float:
    return _TILT_COST * len(summand.tilt.means[0]) if summand.tilt else 0.0


def _best_method(contract: Contract, model: Model, effort: Effort) -> Fit:
    """With or without preintegration, each with its own tilt, judged at a coarse level."""
    method = Method(gridless=_needs_no_grid(contract, model))
    plain = Summand(contract, model, method, (min(contract.dates or _FIT_LEVEL, _FIT_LEVEL),))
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
    without, integrated = (effort.draw(fit.summand, _PILOT_POINTS, names) for fit in fits)
    helps = without.variance > _PREINTEGRATION_GAIN * integrated.variance
    return fits[1] if helps or without.telling_paths < ENOUGH_TELLING else fits[0]


def _on_fine_dates(summand: Summand, work: float, accuracy: float) -> dict[Reading, float]:
    """A continuous lookback or barrier is very like itself on many dates, whose price is known.

    With pruning those dates cost nothing. Only the difference is then left to simulate.
    """
    if not summand.bracketed or summand.levels[-1] <= _FINE_DATES:
        return {}
    dated = replace(summand.contract, monitoring=_FINE_DATES)
    if dated.exact_seconds > _TUNING_SHARE * work / _SPLITS_PER_SECOND:
        return {}
    return with_known_means([Control.on_own_dates(dated)], summand.model, accuracy)


def _with_controls(summand: Summand, likeness: dict[Reading, float], seed: int) -> Summand | None:
    """The summand with fitted control variates, if it has any."""
    (level,) = summand.levels
    method = summand.method
    nests = method.sampler_of(summand.model).nests and not (method.gridless or method.integrated)
    dates = control_dates(summand.contract, level, min(level, COARSE_LEVEL)) if nests else None
    means = likeness or known_controls(summand.contract, summand.model, dates)
    if not means:
        return None
    controls = Controls(tuple(means), tuple(means.values()))
    fitted_at = replace(summand, controls=controls, bracketed=False)
    if dates is not None and not likeness:
        fitted_at = replace(fitted_at, levels=(max(one.levels[0] for one in means),))
    names = [f"control pilot {replicate}" for replicate in range(2 * PILOT_REPLICATES)]
    found = pilot(fitted_at, _PILOT_POINTS, names, seed)
    centres = np.array([summand.centre, *controls.means])[:, None, None]
    # The weights have the mean 1, so they are a control too. Its coefficient moves the centre.
    rows = np.concatenate([(found.rows - centres) * found.weights, [found.weights - 1]])
    *coefficients, shift = regress(rows.mean(axis=2).T, summand.model.spot)
    return replace(
        summand,
        controls=replace(controls, coefficients=tuple(coefficients)),
        centre=summand.centre + shift,
        uncontrolled=rounded(rows[0].std() * summand.model.discount),
        cost=summand.cost * _CONTROL_COST,
    )
