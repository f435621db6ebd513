"""Payoffs of one log-linear function of the path: European, digital and geometric Asian."""

import math

import numpy as np

from vgdist.contracts import Contract
from vgdist.exact.fourier import Sums, option_value, probability
from vgdist.exact.quadrature import composite_rule
from vgdist.exact.result import EPSILON, ExactPrice
from vgdist.exact.terms import log_strike
from vgdist.models import Model

METHOD = "Fourier inversion"
MAX_SUMMED_DATES = 512
# log(1 − w·z) is nearly singular at w = 0 far out on the contour, and at w = 1 near its start.
WEIGHT_EDGES = (0.0, *4.0 ** np.arange(-22, 0), 0.5, *(1 - 4.0 ** np.arange(-6, 0)), 1.0)


def european(contract: Contract, model: Model) -> ExactPrice:
    return _option(contract, model, np.ones(1), np.ones(1))


def digital(contract: Contract, model: Model) -> ExactPrice:
    sign = contract.sign
    if log_strike(contract, model) == -math.inf:
        return ExactPrice(model.discount * (sign > 0), 0.0, "closed form")
    strike, drift = log_strike(contract, model), model.drift * model.maturity
    # For a small T/ν the price all but jumps at one strike, so rounding the strike matters.
    blur = 2 * EPSILON * ((strike != 0) + abs(strike) + abs(drift))
    offsets = strike - drift + np.array([0, -blur, blur])
    value, error = probability(Sums(model, np.ones(1), np.ones((3, 1)), offsets), sign)
    return ExactPrice(
        model.discount * value[0], model.discount * (error.max() + np.ptp(value)), METHOD
    )


def geometric_asian(contract: Contract, model: Model) -> ExactPrice:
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
    return _option(contract, model, weights, lengths)


def interpolated_geometric_asian(contract: Contract, model: Model, steps: int) -> ExactPrice:
    """The continuous contract, on a path whose logarithm runs straight across equal steps."""
    weights = (np.arange(steps, 0, -1) - 0.5) / steps
    return _option(contract, model, weights, np.full(steps, 1 / steps))


def _option(
    contract: Contract, model: Model, weights: np.ndarray, lengths: np.ndarray
) -> ExactPrice:
    """The option on S(0)·exp(Σ weight·(change of log S over a step of length·T))."""
    sign = contract.sign
    drift = model.drift * model.maturity * (weights * lengths).sum()
    if log_strike(contract, model) == -math.inf:
        growth = (
            Sums(model, weights, lengths[None], np.array([-drift])).cumulant(np.ones((1, 1))).item()
        )
        mean = model.spot * math.exp(growth - model.rate * model.maturity)
        return ExactPrice(mean * (sign > 0), 0.0, "closed form")
    sums = Sums(model, weights, lengths[None], np.array([log_strike(contract, model) - drift]))
    value, error = option_value(sums, sign, -model.rate * model.maturity)
    return ExactPrice(contract.strike * value[0], contract.strike * error[0], METHOD)
