"""Lookbacks from Spitzer's identity.

With Y = log(S/S(0)) and aₖ = E[exp(max(0, Yₖ))], the means Mₙ = E[exp(max(Y₀, …, Yₙ))] satisfy
n·Mₙ = Σ aₖ·Mₙ₋ₖ; likewise for the minimum. Dividing aₖ and Mₖ by the same extreme of the forward
curve keeps the identity and leaves numbers near 1, whose excess over 1 is computed here.
"""

import math

import numpy as np
from scipy.special import expm1

from vgdist.contracts import Lookback
from vgdist.exact.fourier import Sums, Values, option_value
from vgdist.exact.quadrature import composite_rule
from vgdist.exact.result import EPSILON, ExactPrice, no_method
from vgdist.exact.terms import log_growth
from vgdist.models import Model

MAX_RECURSION_STEPS = 512
DAMPING = 7.5  # of the transform, per maturity; the inversion then aliases exp(−4·DAMPING)
PLAIN_TERMS, EULER_TERMS = 12, 20
# In maturities: graded towards 0, then fine enough for the oscillation until damping ends it.
TIME_EDGES = (0.0, *4.0 ** np.arange(-20, -1), *np.arange(1, 16) / 8, *np.arange(8, 21) / 4)


def lookback(contract: Lookback, model: Model) -> ExactPrice:
    sign, strike = contract.sign, contract.strike
    if isinstance(contract.monitoring, tuple):
        raise no_method("a lookback on listed dates")
    if strike is not None and sign * (strike - model.spot) > 0:
        raise no_method("a fixed-strike lookback that starts out of the money")
    side = contract.side
    steps = contract.dates
    if steps is not None and steps <= MAX_RECURSION_STEPS:
        excess, error = _by_recursion(model, side, steps)
    else:
        excess, error = _by_transform(model, side, steps)
    forward = model.spot * math.exp(log_growth(model))
    extreme = max(model.spot, forward) if side > 0 else min(model.spot, forward)
    price = side * (extreme - (forward if strike is None else strike) + extreme * excess)
    return ExactPrice(
        model.discount * price, model.discount * extreme * error, "Spitzer's identity"
    )


def _one_date_excess(model: Model, side: int, times: np.ndarray) -> Values:
    """The scaled a − 1 at `times`, in maturities: an option at the spot, out of the money."""
    growth = log_growth(model)
    drift = model.drift * model.maturity
    sums = Sums(model, np.ones(1), times[:, None], -drift * times)
    log_unit = -growth * times if side * growth > 0 else 0.0
    value, error = option_value(sums, -1 if growth > 0 else 1, log_unit)
    return side * value, error


def _by_recursion(model: Model, side: int, steps: int) -> tuple[float, float]:
    counts = np.arange(1, steps + 1)
    single, errors = _one_date_excess(model, side, counts / steps)
    excess = np.zeros(steps + 1)
    for n in range(1, steps + 1):
        earlier = excess[n - 1 :: -1]
        excess[n] = (single[:n] + earlier + single[:n] * earlier).sum() / n
    largest = abs(excess).max()
    return excess[-1], (1 + largest) * (errors / counts).sum() + 8 * EPSILON * steps * largest


def _by_transform(model: Model, side: int, steps: int | None) -> tuple[float, float]:
    """Invert Σ Mₙzⁿ = exp(Σ aₖzᵏ/k), or its continuous limit, by Euler summation."""
    times, weights = composite_rule(TIME_EDGES, 18, steps)
    single, errors = _one_date_excess(model, side, times)
    k = np.arange(2 * (PLAIN_TERMS + EULER_TERMS + 1))
    q = DAMPING + 0.5j * np.pi * k
    kernel = np.exp(-q[:, None] * times) * weights / times
    pole = q if steps is None else -steps * expm1(-q / steps)
    transform = expm1((kernel * single).sum(axis=1)) / pole
    terms = (transform * 1j ** (k % 4)).real * math.exp(DAMPING) / 2
    terms[0] /= 2
    partial = np.cumsum(terms)[1::2]  # pairs of terms alternate in sign
    for _ in range(EULER_TERMS):
        partial = (partial[1:] + partial[:-1]) / 2
    excess = partial[-1]
    inherited = (1 + abs(excess)) * (errors * weights / times)[times < 2].sum()
    aliasing = 25 * math.exp(-4 * DAMPING) * abs(excess)  # the excess at 5T, damped
    rounding = 64 * EPSILON * abs(terms).sum()
    return excess, 4 * np.ptp(partial[-3:]) + 4 * inherited + aliasing + rounding
