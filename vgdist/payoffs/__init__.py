"""Payoffs, bounds and estimators: paths to values. This file lists them and needs no compiler."""

from vgdist.contracts import ASIAN_KINDS, BARRIER_KINDS, Contract

# The estimators that need P and N, and not only their difference.
BOUND_ESTIMATORS = ("low", "high", "low-step", "high-step", "average", "midpath")
PATH_ESTIMATORS = ("discrete", "trapezoid", "geometric", "linear")
# Not a price: min(M, m) of Avramidis and L'Ecuyer (2006, section 4.5). Recorded only on request.
STOPPING_LEVEL = "stopping-level"
ESTIMATORS = (*BOUND_ESTIMATORS, *PATH_ESTIMATORS, STOPPING_LEVEL)

PAYOFFS = {
    "european": "vgdist.payoffs.terminal:European",
    "digital": "vgdist.payoffs.terminal:Digital",
    "asian": "vgdist.payoffs.asian:Asian",
    "geometric-asian": "vgdist.payoffs.asian:GeometricAsian",
    "lookback": "vgdist.payoffs.lookback:Lookback",
    **dict.fromkeys(BARRIER_KINDS, "vgdist.payoffs.barrier:Barrier"),
}


def price_estimators(contract: Contract) -> tuple[str, ...]:
    """The estimators of the price that apply to a contract, given P and N."""
    has_trapezoid = contract.kind in ASIAN_KINDS or contract.dates is not None
    names = (*BOUND_ESTIMATORS, *PATH_ESTIMATORS)
    return tuple(name for name in names if name != "trapezoid" or has_trapezoid)
