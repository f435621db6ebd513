"""Barriers on equal steps, by backward induction in log(S/barrier).

Puts are priced in units of the strike and calls in units of the asset, so that both payoffs lie
between 0 and 1.
"""

import math

import numpy as np

from vgdist.contracts import Contract
from vgdist.exact.mesh import Focus, Mesh
from vgdist.exact.refinement import Resolution, refine
from vgdist.exact.result import ExactPrice, no_method
from vgdist.exact.terminal import european
from vgdist.exact.terms import log_growth, log_strike, payoff_sign
from vgdist.exact.transition import Process, Transition, doubled, generator
from vgdist.model import Model

SMOOTH_SHAPE = 4  # from this T/ν on, the path without jumps carries no weight to speak of
CHEAP_PRODUCTS = 128  # this many products with a vector cost less than one with a matrix


def barrier(contract: Contract, model: Model) -> ExactPrice:
    knocks_in = contract.kind.endswith("in")
    plain = european(contract, model)
    if contract.crossed_at_start(model):
        return plain if knocks_in else ExactPrice(0.0, 0.0, "closed form")
    if not isinstance(contract.monitoring, int):
        raise no_method("a barrier that is watched continuously or on listed dates")
    steps, sign = contract.monitoring, payoff_sign(contract)
    side = 1 if contract.kind.startswith("up") else -1
    spot = math.log(model.spot / (contract.barrier or 0.0))
    strike = spot + log_strike(contract, model)
    if sign == side and side * strike >= 0:  # every path that pays ends beyond the barrier
        return plain if knocks_in else ExactPrice(0.0, 0.0, "closed form")
    process, unit = _numeraire(contract, model)
    # A kink travels with the likeliest path. Solve for the option that does not pay on that path.
    solves_in = side * (spot + _likeliest_slope(process)) < 0

    def solve(mesh: Mesh) -> tuple[float, float]:
        payoff = mesh.project(-np.expm1(-np.maximum(sign * (mesh.nodes - strike), 0)))
        alive = np.repeat(side * mesh.nodes[:, 0] < 0, mesh.terms)
        transition = Transition(generator(process, mesh), 1 / steps)
        value = np.zeros_like(payoff)
        value[alive] = _repeat(transition.step_change[np.ix_(alive, alive)], steps, payoff[alive])
        if solves_in:
            value = _repeat(transition.step_change, steps, payoff) - value
        return mesh.evaluate(value, np.array([spot])).item(), 0.0

    value, error = refine(lambda level: _mesh(level, process, spot, strike, steps), solve)
    price = unit * value if solves_in == knocks_in else plain.price - unit * value
    return ExactPrice(min(price, plain.price), unit * error + plain.error, "backward convolution")


def _numeraire(contract: Contract, model: Model) -> tuple[Process, float]:
    """The law of log S under the payoff's unit, and the present value of that unit."""
    up, down = model.scales
    drift = model.drift * model.maturity
    if contract.option == "put":
        return Process(drift, up, down, model.shape), model.discount * (contract.strike or 0.0)
    # (1 − b₊)(1 + b₋), in the form that the drift uses: 1 − b₊ itself can round to 0.
    product = 1 - (model.theta + model.sigma**2 / 2) * model.nu
    tilted = Process(drift, up * (1 + down) / product, down / (1 + down), model.shape)
    return tilted, model.spot * model.discount * math.exp(log_growth(model))


def _likeliest_slope(process: Process) -> float:
    return process.drift if process.shape < SMOOTH_SHAPE else process.mean


def _mesh(level: Resolution, process: Process, spot: float, strike: float, steps: int) -> Mesh:
    slope = _likeliest_slope(process)
    spread = min(process.deviation, 1.0)
    low, high = spot - process.reach, spot + process.reach
    layer = max(abs(slope) / steps, spread / steps ** (1 / 2), 1e-3 * spread)
    layer = min(layer, spread, abs(spot))
    if process.shape < SMOOTH_SHAPE:
        # The value has a near jump wherever the drift reaches the barrier exactly on a date.
        gap = min(abs(spot), abs(spot + slope)) if spot * (spot + slope) > 0 else 0.0
        corridor = max(min(gap / 2, spread), abs(slope) / 12, 1e-6 * spread)
        layer /= 8
    else:
        corridor = max(spread, abs(slope) / 40)
    foci = [
        Focus(0, 0, max(layer / (8 * level.fineness), 1e-9 * spread)),
        Focus(strike, strike, spread * level.growth / 2),
        Focus(spot, spot + slope, corridor * level.growth),
    ]
    breaks = [low, high, *(point for point in (0.0, strike) if low < point < high)]
    if abs(strike) < 1e-7 * spread and strike in breaks[2:] and strike != 0:
        breaks.remove(strike)  # a sliver of a panel would only add stiffness
    return level.mesh(breaks, foci if math.isfinite(strike) else foci[::2])


def _repeat(change: np.ndarray, count: int, function: np.ndarray) -> np.ndarray:
    """(1 + change)^count applied to the function."""
    while count > CHEAP_PRODUCTS:
        if count % 2:
            function = function + change @ function
        change, count = doubled(change), count // 2
    for _ in range(count):
        function = function + change @ function
    return function
