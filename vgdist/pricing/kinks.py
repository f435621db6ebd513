"""Where a price is not smooth in its parameters, so that a finite difference must stop short.

With a small t/ν, much of the mass lies near the path of pure drift: within x of it, a share of
about x^(2t/ν). The price has a kink wherever that path just meets a strike or a barrier.
"""

import math

import numpy as np

from vgdist.contracts import ASIAN_KINDS, MAX_LISTED_DATES, Contract
from vgdist.model import Model
from vgdist.simulation.passes import dates_of

# Extrapolating from two steps accounts for an error that falls like this power of the step.
_SMOOTH_ENOUGH = 1.5
_NEGLIGIBLE = 0.01  # of the Greek


def gaps(contract: Contract, model: Model) -> np.ndarray:
    """The logarithmic distance from the drift's path to each possible kink; infinite if absent."""
    path = model.drift * _times(contract, model)
    at_dates = _log_ratio(_watched(contract), model.spot) - path
    if contract.kind in ASIAN_KINDS:
        seen = path if contract.include_spot else path[1:]
        middle = math.log(np.exp(seen).mean()) if contract.kind == "asian" else seen.mean()
    else:
        middle = model.drift * model.maturity
    return np.append(at_dates, _log_ratio(contract.strike, model.spot) - middle)


def sharp(contract: Contract, model: Model, order: int) -> np.ndarray:
    """Which of `gaps` lead to a kink that a derivative of this order would feel."""
    times = _times(contract, model)
    powers = 2 * times / model.nu + (contract.barrier is None) - order
    # The dates before the last make stairs, which matter only if they are few or steep.
    spacing = np.diff(times)[1:]
    stair = np.clip(abs(model.drift) * spacing / max(model.scales), 1e-12, 1)
    felt = 5 * spacing / model.nu * stair ** np.minimum(powers[1:-1], _SMOOTH_ENOUGH) > _NEGLIGIBLE
    dated = (powers < _SMOOTH_ENOUGH) & [True, *(felt & bool(contract.dates)), True]
    at_strike = 2 * model.shape + (contract.kind != "digital") - order < _SMOOTH_ENOUGH
    return np.append(dated, at_strike)


def _watched(contract: Contract) -> float | None:
    """The level that the path's extreme is compared with."""
    return contract.strike if contract.kind == "lookback" else contract.barrier


def _log_ratio(level: float | None, spot: float) -> float:
    return math.log(level / spot) if level else math.inf


def _times(contract: Contract, model: Model) -> np.ndarray:
    """0 and the contract's dates, or enough dates to stand for continuous time."""
    if isinstance(dates := dates_of(contract), tuple):
        return np.array([0.0, *dates])
    count = min(contract.dates or MAX_LISTED_DATES, MAX_LISTED_DATES)
    return np.linspace(0, model.maturity, count + 1)
