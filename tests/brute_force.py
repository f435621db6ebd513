"""The gamma bridge and every estimator, straight from their definitions, in NumPy and SciPy."""

from collections import defaultdict, deque
from itertools import pairwise

import numpy as np
from scipy import special, stats

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
OPPOSITE = {"L": "U", "U": "L", "L*": "U*", "U*": "L*"}


def bridge(u, model, dates, steps):
    """Sample the first `steps` dates in bridge order. Returns their indices, and P and N there.

    u is [coordinate, path]; `dates` starts with 0; the last row of the values is at maturity.
    """
    scales, pairs = np.array(model.scales)[:, None], iter(u.reshape(-1, 2, u.shape[1]))
    nus = np.array(model.nus)[:, None]
    final = special.gammaincinv(model.maturity / nus, next(pairs)) * scales

    def share(start, time, end):
        return special.betaincinv((time - start) / nus, (end - time) / nus, next(pairs))

    last = len(dates) - 1
    early = dates[-1] < model.maturity * (1 - 1e-12)
    known = {0: 0 * final, last: final * share(0, dates[-1], model.maturity) if early else final}
    queue = deque([(0, last)])
    while len(known) <= steps:
        left, right = queue.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            part = share(dates[left], dates[middle], dates[right])
            known[middle] = known[left] + (known[right] - known[left]) * part
            queue += [(left, middle), (middle, right)]
    sampled = sorted(known)
    return sampled, np.array([*(known[index] for index in sampled), final])


def filled(name, model, t, start, end, before, after):
    """S at times t[:, None] strictly inside a step, given (P, N) at its two ends."""

    def price(time, x):
        return model.spot * np.exp(model.drift * time + x)

    lower, upper = before[0] - after[1], after[0] - before[1]
    first, last = price(start, before[0] - before[1]), price(end, after[0] - after[1])
    fraction, flat = (t - start) / (end - start), np.ones_like(t)
    return {
        "L": lambda: price(t, lower),
        "U": lambda: price(t, upper),
        "L*": lambda: flat * np.minimum(price(start, lower), price(end, lower)),
        "U*": lambda: flat * np.maximum(price(start, upper), price(end, upper)),
        "midpath": lambda: (price(t, lower) + price(t, upper)) / 2,
        "geometric": lambda: np.sqrt(price(t, lower) * price(t, upper)),
        "discrete": lambda: flat * last,
        "trapezoid": lambda: first + fraction * (last - first),
        "linear": lambda: first * (last / first) ** fraction,
    }[name]()


def average(contract, model, values, weights):
    """Each date counts once, past or to come; in continuous time each year does."""
    forth, back = (np.log, np.exp) if contract.kind == "geometric-asian" else (np.array,) * 2
    to_come, past = contract.dates or model.maturity, contract.past_fixings or contract.past_time
    terms = [(np.average(forth(values), axis=0, weights=weights), to_come)]
    terms += [(forth(model.spot), 1)] if contract.include_spot else []
    terms += [(forth(contract.past_average), past)] if past else []
    return back(sum(mean * count for mean, count in terms) / sum(count for _, count in terms))


def payment(contract, model, for_maximum, for_minimum, weights, final):
    """The payoff of a path seen at some times, each with its weight in an average."""
    kind, sign = contract.kind, 1 if contract.option == "call" else -1
    if kind in ("european", "digital"):
        paid = np.maximum(sign * (final - contract.strike), 0)
        return (paid > 0) * 1.0 if kind == "digital" else paid
    if "asian" in kind:
        level = average(contract, model, for_maximum, weights)
    else:
        known = [model.spot] * contract.observe_spot
        known += [contract.past_extreme] if getattr(contract, "past_extreme", None) else []
        highest = for_maximum.max(axis=0, initial=max(known, default=0))
        lowest = for_minimum.min(axis=0, initial=min(known, default=np.inf))
        level = highest if (sign > 0) == (contract.strike is not None) else lowest
    if "asian" in kind or kind == "lookback":
        gain = final - level if contract.strike is None else level - contract.strike
        return np.maximum(sign * gain, 0)
    if kind.startswith("double"):
        touched = (highest >= contract.upper_barrier) | (lowest <= contract.lower_barrier)
    else:
        touched = highest >= contract.barrier if kind[:2] == "up" else lowest <= contract.barrier
    paid = np.maximum(sign * (final - contract.strike), 0)
    return np.where(touched == kind.endswith("in"), paid, contract.rebate)


def sampled_path(u, model, contract, level):
    """The contract's dates from 0, the indices of the sampled ones, and P and N there."""
    count = contract.dates or level
    listed = isinstance(contract.monitoring, tuple)
    dates = np.array(
        [0, *contract.monitoring] if listed else np.linspace(0, model.maturity, count + 1)
    )
    return dates, *bridge(u, model, dates, min(level, count))


def fill_payments(model, contract, dates, sampled, gammas, names):
    """The payment on each of the filled-in paths named."""
    times = np.append(dates[sampled], model.maturity)
    spots = model.spot * np.exp(model.drift * times[:, None] + gammas[:, 0] - gammas[:, 1])
    nodes = (NODES + 1) / 2 if "asian" in contract.kind else []

    def path(name, inner):
        # Without S(0), a fill that cannot pass the sampled dates elsewhere is read at those alone.
        if name in inner and not getattr(contract, "observe_spot", True):
            name = "discrete"
        values, weights = [], []
        for step, (left, right) in enumerate(pairwise(sampled)):
            start, end = dates[left], dates[right]
            if contract.dates is None:  # the ends, with no weight, are the limits from inside
                t = start + (end - start) * np.array([0, 1, *nodes])
                weights += [0, 0, *WEIGHTS, 0]
            else:
                t = dates[left + 1 : right]
                weights += [1] * (right - left)
            values += [*filled(name, model, t[:, None], start, end, *gammas[step : step + 2])]
            values.append(spots[step + 1])
        return np.array(values), np.array(weights)

    def of(name):
        """Between two barriers, the bounds are the widest range and the narrowest."""
        other = OPPOSITE.get(name, name) if contract.kind.startswith("double") else name
        for_maximum, weights = path(name, ("L", "L*", "trapezoid", "linear"))
        for_minimum, _ = path(other, ("U", "U*", "trapezoid", "linear"))
        return payment(contract, model, for_maximum, for_minimum, weights, spots[-1])

    return {name: of(name) for name in names}


def from_fills(model, contract, path, names):
    """The estimators that need one of these fills, or the bounds."""
    found = fill_payments(model, contract, *path, [*names, *OPPOSITE])
    found["low"], found["high"] = np.sort([found["L"], found["U"]], axis=0)
    found["low-step"], found["high-step"] = np.sort([found["L*"], found["U*"]], axis=0)
    found["average"] = (found["low"] + found["high"]) / 2
    return found


def estimates(u, model, contract, level):
    """Every estimator's payment at maturity, for each path."""
    names = "midpath", "geometric", "discrete", "trapezoid", "linear"
    found = from_fills(model, contract, sampled_path(u, model, contract, level), names)
    if contract.kind == "geometric-asian" and contract.dates is None:
        found["trapezoid"] = found["linear"]  # the trapezoid rule for the integral of log S
    return found


def preintegrated(u, model, contract, level, side):
    """Each estimator's mean over the total of P (side 1) or of N (−1), for each path.

    The payment jumps and bends at unknown totals, so panels are halved until two rules agree.
    """
    dates, sampled, gammas = sampled_path(u, model, contract, level)
    row = int(side < 0)
    shape, scale = model.maturity / model.nus[row], model.scales[row]
    edges = np.linspace(*np.log(stats.gamma.isf([1 - 1e-13, 1e-22], shape)), 200)
    path = np.repeat(np.arange(u.shape[1]), len(edges) - 1)
    start, width = np.tile(edges[:-1], u.shape[1]), edges[1] - edges[0]
    sums = defaultdict(lambda: np.zeros(u.shape[1]))
    while len(path):
        y = (start[:, None] + width * np.linspace(0, 1, 5)).ravel()
        moved = gammas[..., path.repeat(5)]
        moved[:, row] *= scale * np.exp(y) / moved[-1, row]
        found = from_fills(model, contract, (dates, sampled, moved), ["discrete", "geometric"])
        density = np.exp(shape * y - np.exp(y) - special.gammaln(shape)) * width
        values = np.reshape(list(found.values()) * density, (len(found), -1, 5))
        settled = abs(values @ [1, -4, 6, -4, 1]).max(axis=0) < 1e-9
        for name, part in zip(found, values[:, settled] @ [7, 32, 12, 32, 7] / 90, strict=True):
            np.add.at(sums[name], path[settled], part)  # by Boole's rule
        width /= 2
        path, start = np.tile(path[~settled], 2), start[~settled]
        start = np.concatenate([start, start + width])
    return sums
