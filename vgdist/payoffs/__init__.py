"""Payoffs, bounds and estimators: paths to values. This file needs no compiler."""

from collections.abc import Iterable

from vgdist.contracts import Contract
from vgdist.errors import InputError
from vgdist.models import Model

# The estimators that need P and N, and not only their difference.
BOUND_ESTIMATORS = ("low", "high", "low-step", "high-step", "average", "midpath")
PATH_ESTIMATORS = ("discrete", "trapezoid", "geometric", "linear")
# Not a price: min(M, m) of Avramidis and L'Ecuyer (2006, section 4.5). Recorded only on request.
STOPPING_LEVEL = "stopping-level"
ESTIMATORS = (*BOUND_ESTIMATORS, *PATH_ESTIMATORS, STOPPING_LEVEL)


# The midpath is not linear in the integrated gamma, and the bounds on it never meet.
_NOT_PREINTEGRATED = ("midpath", STOPPING_LEVEL)


def price_estimators(contract: Contract, preintegration: bool = False) -> tuple[str, ...]:
    """The estimators of the price that apply to a contract, given P and N."""
    absent = {*(_NOT_PREINTEGRATED if preintegration else ())}
    absent |= set() if contract.has_trapezoid else {"trapezoid"}
    return tuple(name for name in (*BOUND_ESTIMATORS, *PATH_ESTIMATORS) if name not in absent)


def check_preintegration(
    contract: Contract, model: Model, sampler: str, estimators: Iterable[str] | None
) -> None:
    """Refuse by name whatever preintegration cannot serve."""
    if contract.preintegrated_payoff is None:
        raise InputError(
            f"preintegration serves digitals, Europeans and barriers, and not the kind "
            f"{contract.kind}. Remove it; control_variates may help."
        )
    if not model.has_bounds:
        raise InputError(
            "preintegration needs the model variance-gamma or bilateral-gamma. Remove it."
        )
    if sampler != "dgbs":
        raise InputError(f"preintegration cannot serve the sampler {sampler}. Use dgbs.")
    for name in set(estimators or ()) & set(_NOT_PREINTEGRATED):
        raise InputError(f"preintegration cannot serve the estimator {name}. Leave one out.")
