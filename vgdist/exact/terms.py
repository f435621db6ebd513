"""A contract's terms in the form that the methods use."""

import math

from vgdist.contracts import Contract
from vgdist.models import Model


def log_strike(contract: Contract, model: Model) -> float:
    """log(strike/spot); −∞ for a strike of 0."""
    ratio = (contract.strike or 0.0) / model.spot
    return math.log(ratio) if ratio else -math.inf


def log_growth(model: Model) -> float:
    """log(E[S(T)]/S(0))."""
    return (model.rate - model.dividend) * model.maturity


def forward(model: Model) -> float:
    """E[S(T)]."""
    return model.spot * math.exp(log_growth(model))
