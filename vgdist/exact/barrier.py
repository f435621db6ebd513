"""Single and double barriers.

Puts are priced in units of the strike and calls in units of the asset, so that both payoffs lie
between 0 and 1.
"""

import math
from dataclasses import replace

from vgdist.contracts.barrier import OnBarriers
from vgdist.exact import brownian
from vgdist.exact.knockout import Knockout, knockout_value
from vgdist.exact.laws import law_of
from vgdist.exact.refinement import METHOD, RELATIVE_TARGET, ROUNDING
from vgdist.exact.result import ExactPrice, no_method
from vgdist.exact.terminal import european
from vgdist.exact.terms import forward, log_strike
from vgdist.models import BlackScholes, Model


def barrier(contract: OnBarriers, model: Model) -> ExactPrice:
    """`exact_price` has dealt with the knock-outs whose payment is certain."""
    plain = european(contract, model)
    decided = contract.pays_only_if_touched(model)
    if contract.crossed_at_start(model) or (decided and not contract.rebate):
        return plain
    if contract.dates is None and isinstance(model, BlackScholes):
        return brownian.barrier(contract, model)
    if contract.dates is None:
        raise no_method(
            "a barrier that is watched continuously, but under black-scholes "
            f"(monitoring = {2**30} comes close)"
        )
    if not isinstance(contract.monitoring, int):
        raise no_method("a barrier on listed dates that are not equal steps")

    # The mesh is finest at the nearest barrier, so that is where x = 0 keeps the most digits.
    origin = min(contract.watched_levels, key=lambda level: abs(math.log(level / model.spot)))
    barriers = {side: math.log(level / origin) for side, level in contract.barriers.items()}
    spot = math.log(model.spot / origin)
    survival = Knockout(law_of(model), contract.monitoring, barriers, spot)
    if decided or (contract.sign < 0 and not contract.strike):
        price = plain.scaled(contract.knocks_in)
    else:
        option = replace(survival, sign=contract.sign, strike=spot + log_strike(contract, model))
        unit = contract.strike or 0.0
        if contract.sign > 0:
            option, unit = replace(option, law=option.law.in_asset_units()), forward(model)
        price = _priced(option, contract.knocks_in, model.discount * unit, plain)
    if not contract.rebate:
        return price
    rebate = ExactPrice(model.discount * contract.rebate, 0.0, METHOD)
    return _priced(survival, not contract.knocks_in, rebate.price, rebate).plus(price)


def _priced(problem: Knockout, knock_in: bool, unit: float, plain: ExactPrice) -> ExactPrice:
    """Solve for the knock-in or the knock-out, which add up to `plain`."""

    def solving_for(solved_in: bool) -> ExactPrice:
        direct = solved_in == knock_in
        offset = 0.0 if direct else -plain.price / unit
        value, error = knockout_value(problem, knock_in=solved_in, offset=offset)
        price = unit * value if direct else plain.price - unit * value
        return ExactPrice(price, unit * error + plain.error, METHOD)

    # The strike's kink travels beside the likeliest path. Avoid the option that pays on it.
    first = problem.likeliest_path_survives and not problem.moves_barriers
    found = solving_for(first)
    if first != knock_in and found.error > RELATIVE_TARGET * found.price + 10 * ROUNDING * unit:
        return min(found, solving_for(knock_in), key=lambda price: price.error)
    return found
