"""Control variates: simpler contracts on the same paths, whose prices are known."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vgdist.contracts import ASIAN_KINDS, TERMINAL_KINDS, Contract, Monitoring, date_count
from vgdist.model import Model
from vgdist.points.randomization import Randomization
from vgdist.simulation.passes import Method, Pass, Request, Twist, bridge_of, dates_of
from vgdist.simulation.pilot import COARSE_LEVEL, plain_estimator, rounded, sample

_PILOT_POINTS, _PILOT_REPLICATES = 1024, 32
_MOST_DATES = 64  # of a control that is not on the halved dates
_ACCURACY = 1e-9  # times the spot: a control's price must not add to the error
_HEAVY_SCALE = 0.25  # from here on an unbounded control has no fourth moment, so no stable fit


@dataclass(frozen=True)
class Controls:
    requests: tuple[Request, ...] = ()
    means: tuple[float, ...] = ()  # of the payments at maturity
    coefficients: tuple[float, ...] = ()

    def offset(self, payments: Sequence[dict[str, np.ndarray]]) -> np.ndarray:
        """What to subtract from each path's payment; its mean is 0."""
        terms = zip(payments, self.means, self.coefficients, strict=True)
        parts = ((values - mean) * c for paid, mean, c in terms for values in paid.values())
        return functools.reduce(np.add, parts)


NO_CONTROLS = Controls()


def control_dates(contract: Contract, level: int, finest: int = COARSE_LEVEL) -> Monitoring | None:
    """Dates for path-dependent controls that lie on the tree of this level, if there are any."""
    dates, steps = bridge_of(dates_of(contract), level)
    size = date_count(dates) or 0
    if dates == steps and steps & (steps - 1) == 0:
        return min(finest, contract.dates or finest)
    on_tree = steps == size or steps & (steps - 1) == 0
    return dates if on_tree and size <= _MOST_DATES else None


def _candidates(contract: Contract, dates: Monitoring | None) -> list[Request]:
    if contract.kind == "asian" and contract.dates is None and isinstance(dates, int):
        # These weigh the dates exactly as the trapezoid rule does, which triples their effect.
        geometric = replace(contract, kind="geometric-asian")
        alike = geometric, *(replace(c, option="call", strike=0) for c in (geometric, contract))
        return [Request(control, (plain_estimator(control),), (dates,)) for control in alike]
    simpler = _simpler_contracts(contract, dates)
    return [Request(control, ("discrete",), (control.dates or 1,)) for control in simpler]


def _simpler_contracts(contract: Contract, dates: Monitoring | None) -> Iterator[Contract]:
    yield Contract(kind="european", strike=0)
    if contract.kind not in TERMINAL_KINDS and contract.strike:
        yield Contract(kind="european", option=contract.option, strike=contract.strike)
    if dates is None or contract.kind in TERMINAL_KINDS:
        return
    if contract.kind in ASIAN_KINDS:
        yield Contract(kind="asian", strike=0, monitoring=dates)
        # With S(0), a mean over few dates is closer to one over many.
        with_spot = contract.include_spot or dates != contract.monitoring
        yield replace(contract, kind="geometric-asian", monitoring=dates, include_spot=with_spot)
    else:
        floating = contract.kind == "lookback" and contract.strike is None
        rising = contract.kind.startswith("up") or (contract.kind, contract.option) == (
            "lookback",
            "call",
        )
        option = contract.option if floating else "put" if rising else "call"
        yield Contract(kind="lookback", option=option, monitoring=dates)


@functools.lru_cache(maxsize=1024)
def _mean_payment(request: Request, model: Model) -> float | None:
    control, (steps,) = request.contract, request.levels
    if control.strike == 0 and control.kind in ("european", "asian") and control.option == "call":
        dates = dates_of(control)
        times = (
            dates if isinstance(dates, tuple) else np.arange(1, steps + 1) / steps * model.maturity
        )
        forwards = [math.exp((model.rate - model.dividend) * time) for time in times]
        if dates == "continuous":  # by the trapezoid rule
            forwards[-1] = (1 + forwards[-1]) / 2
        return model.spot * math.fsum(forwards) / steps
    from vgdist.exact import NoExactPrice, exact_price, terminal  # SciPy is slow to import

    try:
        if request.estimators == ("linear",):
            exact = terminal.interpolated_geometric_asian(control, model, steps)
        else:
            exact = exact_price(control, model)
    except NoExactPrice:
        return None
    return exact.price / model.discount if exact.error <= _ACCURACY * model.spot else None


@functools.lru_cache(maxsize=1024)
def fit_controls(
    contract: Contract, model: Model, dates: Monitoring | None, twist: Twist, points: str, seed: int
) -> Controls:
    """Regress on the means of whole randomizations, since RQMC changes the best coefficients."""
    means = {
        control: mean
        for control in _candidates(contract, dates)
        # The contract is never its own control: that would be its exact price in disguise.
        if control.contract != contract
        and not (control.contract.unbounded and model.scales[0] >= _HEAVY_SCALE)
        and (mean := _mean_payment(control, model)) is not None
    }
    if not means:
        return NO_CONTROLS
    requests = tuple(means)
    level = (dates and date_count(dates)) or COARSE_LEVEL
    target = Request(contract, (plain_estimator(contract),), (level,))
    paths = Pass(model, Method(twist=twist), (target, *requests), _PILOT_POINTS)
    sources = (
        Randomization(points, _PILOT_POINTS, seed, f"control pilot {replicate}")
        for replicate in range(_PILOT_REPLICATES)
    )
    samples = np.array([sample(paths, source, _PILOT_POINTS)[0] for source in sources])
    units = np.hstack(list(samples)).T if points == "random" else samples.mean(axis=2)
    centred = units - units.mean(axis=0)
    moments = np.einsum("ij,ik->jk", centred, centred)
    sizes = np.sqrt(np.diag(moments)[1:]) + 1e-12 * model.spot
    correlations = moments[1:, 1:] / np.outer(sizes, sizes)
    fitted = np.linalg.lstsq(correlations, moments[0, 1:] / sizes, rcond=1e-8)[0] / sizes
    return Controls(requests, tuple(means.values()), tuple(map(rounded, fitted)))
