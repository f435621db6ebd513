"""Payoffs of one log-linear function of the path: European, digital and geometric Asian."""

import math
from typing import NamedTuple

import numpy as np

from vgdist.contracts import Contract, GeometricAsian
from vgdist.contracts.dates import reaches_maturity
from vgdist.exact.fourier import Sums, option_value, probability
from vgdist.exact.laws import Law, law_of
from vgdist.exact.quadrature import composite_rule
from vgdist.exact.result import EPSILON, ExactPrice, no_method
from vgdist.exact.terms import log_strike
from vgdist.models import Model

METHOD = "Fourier inversion"
MAX_SUMMED_DATES = 512
# log(1 − w·z) is nearly singular at w = 0 far out on the contour, and at w = 1 near its start.
WEIGHT_EDGES = (0.0, *4.0 ** np.arange(-22, 0), 0.5, *(1 - 4.0 ** np.arange(-6, 0)), 1.0)


def european(contract: Contract, model: Model) -> ExactPrice:
    mean = _LogLinear(law_of(model), np.ones(1), np.ones(1), model.spot)
    return mean.option(contract.sign, contract.strike or 0.0, -model.rate * model.maturity)


def digital(contract: Contract, model: Model) -> ExactPrice:
    sign = contract.sign
    if log_strike(contract, model) == -math.inf:
        return ExactPrice(model.discount * (sign > 0), 0.0, "closed form")
    strike, drift = log_strike(contract, model), model.drift * model.maturity
    # For a small T/ν the price all but jumps at one strike, so rounding the strike matters.
    blur = 2 * EPSILON * ((strike != 0) + abs(strike) + abs(drift))
    offsets = strike - drift + np.array([0, -blur, blur])
    value, error = probability(Sums(law_of(model), np.ones(1), np.ones((3, 1)), offsets), sign)
    return ExactPrice(
        model.discount * value[0], model.discount * (error.max() + np.ptp(value)), METHOD
    )


def geometric_asian(contract: GeometricAsian, model: Model) -> ExactPrice:
    """Each step enters the average of log S with the share of the dates at or after its end."""
    dates = contract.dates
    if isinstance(contract.monitoring, tuple):
        lengths = np.diff(contract.monitoring, prepend=0) / model.maturity
        weights = np.arange(len(lengths), 0, -1) / len(lengths)
    elif dates is not None and dates <= MAX_SUMMED_DATES:
        weights, lengths = np.arange(dates, 0, -1) / dates, np.full(dates, 1 / dates)
    else:
        weights, lengths = composite_rule(WEIGHT_EDGES, 16, dates)
    if dates is not None and contract.include_spot:
        weights = weights * dates / (dates + 1)
    if not reaches_maturity(contract.monitoring, model.maturity) and contract.strike is None:
        weights, lengths = np.append(weights, 0), np.append(lengths, 1 - lengths.sum())
    return _on_geometric_mean(contract, model, weights, lengths)


def interpolated_geometric_asian(contract: Contract, model: Model, steps: int) -> ExactPrice:
    """The continuous contract, on a path whose logarithm runs straight across equal steps."""
    if not isinstance(contract, GeometricAsian) or contract.dates is not None:
        raise no_method("an interpolated path, but for a continuous geometric average")
    weights = (np.arange(steps, 0, -1) - 0.5) / steps
    return _on_geometric_mean(contract, model, weights, np.full(steps, 1 / steps))


def _on_geometric_mean(
    contract: GeometricAsian, model: Model, weights: np.ndarray, lengths: np.ndarray
) -> ExactPrice:
    """The weights are those of the steps in the average without its past."""
    weights = weights * (1 - contract.shares(model).past)
    law, unit = law_of(model), contract.unit(model)
    if contract.strike is not None:
        mean = _LogLinear(law, weights, lengths, unit)
        return mean.option(contract.sign, contract.strike, -model.rate * model.maturity)
    # In units of the asset, a call is a put on S(0)·mean/S(T), with the strike S(0).
    ratio = _LogLinear(law.dual(), 1 - weights, lengths, unit)
    return ratio.option(-contract.sign, model.spot, -model.dividend * model.maturity)


class _LogLinear(NamedTuple):
    """unit·exp(Σ weight·(change of Y over a step of that length))."""

    law: Law
    weights: np.ndarray
    lengths: np.ndarray
    unit: float

    def option(self, sign: int, strike: float, log_discount: float) -> ExactPrice:
        law, weights, lengths, unit = self
        drift = law.drift * (weights * lengths).sum()
        if strike / unit == 0:
            sums = Sums(law, weights, lengths[None], np.array([-drift]))
            mean = unit * math.exp(sums.cumulant(np.ones((1, 1))).item() + log_discount)
            return ExactPrice(mean * (sign > 0), 0.0, "closed form")
        sums = Sums(law, weights, lengths[None], np.array([math.log(strike / unit) - drift]))
        value, error = option_value(sums, sign, log_discount)
        return ExactPrice(strike * value[0], strike * error[0], METHOD)
