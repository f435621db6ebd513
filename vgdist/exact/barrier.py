"""Barriers on equal steps.

Puts are priced in units of the strike and calls in units of the asset, so that both payoffs lie
between 0 and 1.
"""

import math

from vgdist.contracts import Barrier
from vgdist.exact.knockout import Knockout, with_fixed_barrier, with_moving_barrier
from vgdist.exact.refinement import METHOD
from vgdist.exact.result import ExactPrice, no_method
from vgdist.exact.terminal import european
from vgdist.exact.terms import log_growth, log_strike
from vgdist.exact.transition import in_asset_units, in_maturities, likeliest_slope
from vgdist.models import Model
from vgdist.models.double_gamma import GammaLaw

MAX_MOVING_STEPS = 64  # each date needs a panel of its own


def barrier(contract: Barrier, model: Model) -> ExactPrice:
    knocks_in = contract.knocks_in
    plain = european(contract, model)
    if contract.pays_only_if_touched(model):
        return plain if knocks_in else ExactPrice(0.0, 0.0, "closed form")
    if not isinstance(contract.monitoring, int):
        raise no_method("a barrier that is watched continuously or on listed dates")
    steps, sign = contract.monitoring, contract.sign
    side = contract.side
    spot = math.log(model.spot / (contract.barrier or 0.0))
    strike = spot + log_strike(contract, model)
    process, unit = _numeraire(contract, model)
    problem = Knockout(process, steps, side, sign, spot, strike)
    if problem.has_stairs and steps <= MAX_MOVING_STEPS:
        solved_in = False
        value, error = with_moving_barrier(problem)
    else:
        # The strike's kink travels beside the likeliest path. Avoid the option that pays on it.
        solved_in = side * (spot + likeliest_slope(process)) < 0
        value, error = with_fixed_barrier(problem, knock_in=solved_in)
    price = unit * value if solved_in == knocks_in else plain.price - unit * value
    return ExactPrice(price, unit * error + plain.error, METHOD)


def _numeraire(contract: Barrier, model: Model) -> tuple[GammaLaw, float]:
    """The law of log S under the payoff's unit, and the present value of that unit."""
    if contract.option == "put":
        return in_maturities(model), model.discount * (contract.strike or 0.0)
    return in_asset_units(model), model.spot * model.discount * math.exp(log_growth(model))
