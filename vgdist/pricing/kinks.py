"""Where a price is not smooth in its parameters, so that a finite difference must stop short.

With a small t/ν, much of the mass lies near the path of pure drift: within x of it, a share of
about x^(2t/ν). The price has a kink wherever that path just meets a strike or a barrier.
"""

import math

import numpy as np

from vgdist.contracts import Contract
from vgdist.contracts.base import log_ratio
from vgdist.contracts.dates import watched_times
from vgdist.models import Model

# Extrapolating from two steps accounts for an error that falls like this power of the step.
_SMOOTH_ENOUGH = 1.5
_NEGLIGIBLE = 0.01  # of the Greek


def gaps(contract: Contract, model: Model) -> np.ndarray:
    """The logarithmic distance from the drift's path to each possible kink; infinite if absent."""
    path = model.drift * watched_times(contract.schedule, model.maturity)
    at_dates = log_ratio(next(iter(contract.watched_levels), None), model.spot) - path
    return np.append(at_dates, contract.strike_gap(model, path))


def sharp(contract: Contract, model: Model, order: int) -> np.ndarray:
    """Which of `gaps` lead to a kink that a derivative of this order would feel."""
    times = watched_times(contract.schedule, model.maturity)
    powers = 2 * times / model.process.nu + (contract.barrier is None) - order
    # The dates before the last make stairs, which matter only if they are few or steep.
    spacing = np.diff(times)[1:]
    stair = np.clip(abs(model.drift) * spacing / max(model.process.scales), 1e-12, 1)
    felt = (
        5 * spacing / model.process.nu * stair ** np.minimum(powers[1:-1], _SMOOTH_ENOUGH)
        > _NEGLIGIBLE
    )
    dated = (powers < _SMOOTH_ENOUGH) & [True, *(felt & bool(contract.dates)), True]
    at_strike = (
        2 * model.process.shape + (contract.largest_payment == math.inf) - order < _SMOOTH_ENOUGH
    )
    return np.append(dated, at_strike)
