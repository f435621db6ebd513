"""Arithmetic Asians, by backward induction on u(x) = E[(1 − Z/x)⁺].

Z is the sum of S over the dates to come, in units of the current S. Adding a date turns Z into
exp(Y)·(1 + Z): a change of variable, then a convolution in log x. The variable on the mesh is
log(x/z), where z is the sum along a reference path. With the path that has no jumps as the
reference, the only kink of u stays at 0, where the mesh is finest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from vgdist.contracts import Contract
from vgdist.exact.mesh import Focus, Mesh
from vgdist.exact.refinement import METHOD, ROUNDING, Resolution, refine
from vgdist.exact.result import EPSILON, ExactPrice, no_method
from vgdist.exact.terms import log_growth
from vgdist.exact.transition import (
    Transition,
    generator,
    in_asset_units,
    in_maturities,
    reach,
    smooth_scale,
)
from vgdist.models import Model
from vgdist.models.double_gamma import GammaLaw

MAX_DIRECT_STEPS = 366
MAX_LISTED_DATES = 400
EXTRAPOLATED_STEPS = (8, 16, 32, 64, 128, 256)
MEAN_PATH_SHAPE = 10  # above this T/ν the kink is too weak to matter, and the mean path leads


def asian(contract: Contract, model: Model) -> ExactPrice:
    dates, strike = contract.dates, contract.strike or 0.0
    share = dates / (dates + 1) if dates and contract.include_spot else 1.0
    unit = share * model.spot
    strike -= (1 - share) * model.spot
    mean = unit * _average_growth(contract, model, log_growth(model))
    log_strike = math.log(strike) - math.log(unit) if strike > 0 else -math.inf
    furthest = reach(in_maturities(model))
    if not -furthest < log_strike < furthest + reach(in_asset_units(model)):
        price = max(contract.sign * (mean - strike), 0)
        return ExactPrice(model.discount * price, 0.0, "closed form")
    put, error = _relative_put(contract, model, log_strike)
    price = strike * put + (mean - strike) * (contract.option == "call")
    return ExactPrice(model.discount * price, model.discount * strike * error, METHOD)


def _average_growth(contract: Contract, model: Model, rate: float) -> float:
    """The average of exp(rate·t/T) over the dates."""
    if isinstance(contract.monitoring, tuple):
        return np.exp(rate * np.array(contract.monitoring) / model.maturity).mean()
    return exprel(rate) / exprel(-rate / (contract.dates or math.inf))


def _relative_put(contract: Contract, model: Model, log_strike: float) -> tuple[float, float]:
    """E[(1 − average/strike)⁺] and its error."""
    listed = contract.monitoring if isinstance(contract.monitoring, tuple) else ()
    if len(listed) > MAX_LISTED_DATES:
        raise no_method(f"an arithmetic Asian on more than {MAX_LISTED_DATES} listed dates")
    law = in_maturities(model)
    slope = law.mean if law.shape > MEAN_PATH_SHAPE else law.drift
    process = GammaLaw(law.nus[::-1], law.scales[::-1], slope - law.drift, 1.0)  # slope·t − log S
    position = log_strike - math.log(_average_growth(contract, model, slope))
    dates = contract.dates

    def mesh_at(resolution: Resolution) -> Mesh:
        spread = smooth_scale(process)
        near = max(abs(position), 1e-6 * spread, 1e-3 ** (1 / law.shape) * spread)
        width = min(near, spread) / (30 * resolution.fineness)
        width = max(width, ROUNDING / min(law.shape, 1))  # a finer mesh would change nothing
        low = min(position, 0) - reach(process)
        # Each change of variable brings in values from further right.
        high = max(position, 0) + reach(process) + abs(slope) + 100
        return resolution.mesh((low, high), [0.0], [Focus(0, 0, width)])

    def solve(mesh: Mesh) -> tuple[float, float]:
        direct = dates is not None and dates <= MAX_DIRECT_STEPS
        shortest = 1 / (dates if dates and direct else EXTRAPOLATED_STEPS[-1])
        induction = _Induction(mesh, Transition(generator(process, mesh), shortest), slope)
        if listed:
            return induction.value(np.diff(listed, prepend=0) / model.maturity, position), 0.0
        if dates and direct:
            return induction.value(np.full(dates, 1 / dates), position), 0.0
        values = [induction.value(np.full(d, 1 / d), position) for d in EXTRAPOLATED_STEPS]
        return _extrapolate(values, 1 / (dates or math.inf))

    return refine(mesh_at, solve)


@dataclass(frozen=True)
class _Induction:
    mesh: Mesh
    transition: Transition
    slope: float  # of the logarithm of the reference path

    def value(self, steps: np.ndarray, position: float) -> float:
        payoff = self.mesh.project(lambda y: -np.expm1(-np.maximum(y, 0)), 0.0)
        function = self.transition.apply(steps[-1], payoff)
        reference = math.exp(self.slope * steps[-1])
        for step in steps[-2::-1]:
            function = self.transition.apply(step, self._with_spot(function, reference))
            reference = (1 + reference) * math.exp(self.slope * step)
        return self.mesh.evaluate(function, np.array([position])).item()

    def _with_spot(self, function: np.ndarray, reference: float) -> np.ndarray:
        """Turn u for Z into u for 1 + Z, which is (1 − 1/x)·u(x − 1)."""
        log_total = math.log1p(reference)

        def changed(y: np.ndarray) -> np.ndarray:
            y = np.maximum(y, -log_total)
            ratio = np.maximum(-np.expm1(-y) / reference, -1 + EPSILON)
            return -np.expm1(-y - log_total) * self.mesh.evaluate(function, y + np.log1p(ratio))

        # Without cuts at the images of the edges, short steps would be unstable.
        images = np.logaddexp(0, self.mesh.edges + math.log(reference)) - log_total
        return self.mesh.project(changed, images)


def _extrapolate(values: list[float], step: float) -> tuple[float, float]:
    """Neville's scheme for a polynomial in the length of a step."""
    steps = 1 / np.array(EXTRAPOLATED_STEPS)
    column = np.array(values)
    for order in range(1, len(values)):
        # For a strike near the kink there is a slow term step·log(step), which only the
        # difference between neighbouring windows reveals.
        error = 3 * abs(column[-1] - column[-2])
        weight = (step - steps[order:]) / (steps[order:] - steps[:-order])
        column = column[1:] + weight * np.diff(column)
    return column[-1], error
