"""The choice of a method, and the checks that every result passes."""

import math
from dataclasses import replace

from vgdist.contracts import BARRIER_KINDS, SAME_TIME, Contract, check_terms
from vgdist.exact.asian import asian
from vgdist.exact.barrier import barrier
from vgdist.exact.lookback import lookback
from vgdist.exact.result import EPSILON, ExactPrice, NotConverged, no_method
from vgdist.exact.terminal import digital, european, geometric_asian
from vgdist.exact.terms import log_growth
from vgdist.model import Model

METHODS = {
    "european": european,
    "digital": digital,
    "geometric-asian": geometric_asian,
    "asian": asian,
    "lookback": lookback,
    **dict.fromkeys(BARRIER_KINDS, barrier),
}
USEFUL_SHARE_OF_PRICE = 1e-3
USEFUL_SHARE_OF_SCALE = 1e-6


def exact_price(contract: Contract, model: Model) -> ExactPrice:
    """The discounted price by a deterministic method, with an estimate of its absolute error.

    Raises NoExactPrice if no method covers the contract, and its subclass NotConverged if the
    error would be too large for the price to be of use.
    """
    check_terms(contract, model)
    if contract.kind not in METHODS:
        raise no_method(f"the kind {contract.kind}")
    if contract.worthless(model):
        return ExactPrice(0.0, 0.0, "closed form")
    found = METHODS[contract.kind](_with_equal_steps(contract, model), model)
    scale = _scale(contract, model)
    error = found.error + _rounding(model) * (abs(found.price) + scale)
    useful = USEFUL_SHARE_OF_PRICE * abs(found.price) + USEFUL_SHARE_OF_SCALE * scale
    if not (error <= useful and -error <= found.price < math.inf):
        reached = f": it reached {found.price:.6g} ± {error:.2g}" if math.isfinite(error) else ""
        raise NotConverged(
            f"{found.method} did not converge for this {contract.kind} {contract.option} at "
            f"maturity/nu = {model.shape:.4g}{reached}. Simulate it with `vgdist price`."
        )
    return ExactPrice(max(0.0, float(found.price)), float(error), found.method)


def _with_equal_steps(contract: Contract, model: Model) -> Contract:
    """Lookbacks and barriers need equal steps, which a list of dates may happen to be."""
    times = contract.monitoring
    if not isinstance(times, tuple) or contract.kind not in ("lookback", *BARRIER_KINDS):
        return contract
    step = model.maturity / len(times)
    equal = all(math.isclose(t, k * step, rel_tol=SAME_TIME) for k, t in enumerate(times, 1))
    return replace(contract, monitoring=len(times)) if equal else contract


def _scale(contract: Contract, model: Model) -> float:
    """The present value of the amounts of which the payoff is a difference."""
    if contract.kind == "digital":
        return model.discount
    if contract.option == "put" and contract.strike is not None:
        return model.discount * contract.strike
    return model.discount * model.spot * math.exp(max(log_growth(model), 0))


def _rounding(model: Model) -> float:
    """The relative error that rounding leaves in the drift, the forward and the discount."""
    slack = 1 - (model.theta + model.sigma**2 / 2) * model.nu
    rates = abs(model.rate) + abs(model.dividend) + abs(model.drift)
    correction = (abs(model.theta) + model.sigma**2) / slack
    return 4 * EPSILON * (2 + (rates + correction) * model.maturity)
