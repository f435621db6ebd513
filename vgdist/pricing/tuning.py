"""The terms of the sum and their variance reduction, chosen on pilots that are then set aside."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vgdist.contracts import Contract
from vgdist.errors import InputError
from vgdist.models import DoubleGamma, Model
from vgdist.pricing.ladder import PILOT_REPLICATES, cheapest_ladder, survey_levels
from vgdist.pricing.sampling import Effort
from vgdist.pricing.terms import Sample, Term, pilot
from vgdist.pricing.tilt_fit import Fit, fit_tilt
from vgdist.simulation.controls import Controls, control_dates, known_controls, regress
from vgdist.simulation.importance import share_measure
from vgdist.simulation.passes import Method
from vgdist.simulation.pilot import COARSE_LEVEL

ENOUGH_TELLING = 30  # paths; fewer say too little about a variance

_FIT_LEVEL, _PILOT_POINTS = 32, 1024
_RARE = 100.0  # if fewer than one path in this many makes up the variance, a tilt is a must
_LARGE_JOB = 2e7  # splits; below this, tuning would cost more than it saves
_TRIAL_SPLITS, _MOST_TRIAL_POINTS = 1e6, 8192
_PREINTEGRATION_GAIN = 2.0  # in variance; it costs about that much more
_TILT_COST = 0.7  # in splits, for each coordinate
_CONTROL_COST = 2.5  # relative to a path without controls
# Controls that leave less of the variance than this are exact on all but rare paths, as S(T) is
# for a call far in the money. An interval would then miss what those paths add.
_LEAST_RESIDUAL = 1e-5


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
    large = 4 * variance / tolerance**2 * survey.cost(survey.finest) > _LARGE_JOB
    first, *others = (
        replace(
            survey.term,
            levels=levels,
            bracketed=survey.term.bracketed and survey.finest in levels,
            cost=survey.cost(levels[-1]) + _tilt_cost(surveyed),
        )
        for levels in (cheapest_ladder(survey) if large else [(survey.finest,)])
    )
    variants, n = [first], _PILOT_POINTS if others else survey.n
    if not must_tilt and fit.term.tilt:
        tilted = replace(first, tilt=fit.term.tilt, cost=first.cost + _tilt_cost(fit.term))
        variants = [tilted, first]
    if large and effort.time_left > 0:
        variants += [helped for term in variants for helped in _with_controls(term, effort.seed)]
        # Lattice points do much of their work as n grows, so only a larger trial can tell.
        n = max(n, min(_MOST_TRIAL_POINTS, 2 ** int(math.log2(_TRIAL_SPLITS / first.cost))))
    names = effort.new_names(PILOT_REPLICATES)
    trials = [effort.draw(variants[0], n, names)]
    # A tilt steadies the tails, so it is left out only where that saves time.
    if large or trials[0].variance > tolerance**2 / 4:
        trials += [effort.draw(term, n, names) for term in variants[1:]]
    sound = [trial for trial in trials if trial.telling_paths >= ENOUGH_TELLING] or trials[:1]
    best = min(sound, key=lambda trial: trial.variance * trial.term.cost)
    rest = [effort.draw(term, survey.n, effort.new_names(PILOT_REPLICATES)) for term in others]
    return [best, *rest], estimated_bias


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


def _with_controls(term: Term, seed: int) -> Iterator[Term]:
    """The term with fitted control variates, if it has any that can be trusted."""
    (level,) = term.levels
    on_the_tree = not term.method.gridless and term.method.sampler_of(term.model).nests
    dates = control_dates(term.contract, level, min(level, COARSE_LEVEL)) if on_the_tree else None
    means = known_controls(term.contract, term.model, None if term.method.integrated else dates)
    if not means:
        return
    controls = Controls(tuple(means), tuple(means.values()))
    names = [f"control pilot {replicate}" for replicate in range(2 * PILOT_REPLICATES)]
    fitted_at = replace(term, controls=controls, bracketed=False)
    if dates is not None:
        fitted_at = replace(fitted_at, levels=(max(one.levels[0] for one in means),))
    found = pilot(fitted_at, _PILOT_POINTS, names, seed)
    centres = np.array([term.centre, *controls.means])[:, None, None]
    # The weights have the mean 1, so they are a control too. Its coefficient moves the centre.
    rows = np.concatenate([(found.rows - centres) * found.weights, [found.weights - 1]])
    *coefficients, shift = regress(rows.mean(axis=2).T, term.model.spot)
    residual = rows[0] - np.einsum("k,krp->rp", [*coefficients, shift], rows[1:])
    if residual.var() > _LEAST_RESIDUAL * rows[0].var():
        controls = replace(controls, coefficients=tuple(coefficients))
        cost = term.cost * _CONTROL_COST
        yield replace(term, controls=controls, centre=term.centre + shift, cost=cost)
