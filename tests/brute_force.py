"""The gamma bridge and every estimator, straight from their definitions, in NumPy and SciPy."""

from collections import deque

import numpy as np
from scipy import special

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def bridge(u, model, dates, steps):
    """Sample the first `steps` dates in bridge order. Returns their indices, and P and N there.

    u is [coordinate, path]; `dates` starts with 0; the last row of the values is at maturity.
    """
    scales, pairs = np.array(model.scales)[:, None], iter(u.reshape(-1, 2, u.shape[1]))
    final = special.gammaincinv(model.shape, next(pairs)) * scales

    def share(start, time, end):
        return special.betaincinv((time - start) / model.nu, (end - time) / model.nu, next(pairs))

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


def payment(contract, model, values, weights, final):
    """The payoff of a path seen at some times, each with its weight in an average."""
    kind, sign = contract.kind, 1 if contract.option == "call" else -1
    highest = np.maximum(values.max(axis=0), model.spot)
    lowest = np.minimum(values.min(axis=0), model.spot)
    if contract.include_spot:
        values = np.vstack([values, np.full_like(final, model.spot)])
        weights = np.append(weights, weights[0])
    if kind == "lookback" and contract.strike is None:
        return np.maximum(final - lowest if sign > 0 else highest - final, 0)
    underlying = {
        "asian": np.average(values, axis=0, weights=weights),
        "geometric-asian": np.exp(np.average(np.log(values), axis=0, weights=weights)),
        "lookback": highest if sign > 0 else lowest,
    }.get(kind, final)
    paid = np.maximum(sign * (underlying - contract.strike), 0)
    if contract.barrier is None:
        return (paid > 0) * 1.0 if kind == "digital" else paid
    touched = highest >= contract.barrier if kind[:2] == "up" else lowest <= contract.barrier
    return paid * (touched == kind.endswith("in"))


def estimates(u, model, contract, level):
    """Every estimator's payment at maturity, for each path."""
    count = contract.dates or level
    listed = isinstance(contract.monitoring, tuple)
    dates = np.array(
        [0, *contract.monitoring] if listed else np.linspace(0, model.maturity, count + 1)
    )
    sampled, gammas = bridge(u, model, dates, min(level, count))
    times = np.append(dates[sampled], model.maturity)
    spots = model.spot * np.exp(model.drift * times[:, None] + gammas[:, 0] - gammas[:, 1])

    def of(name):
        values, weights = [], []
        for step, (left, right) in enumerate(zip(sampled, sampled[1:], strict=False)):  # noqa: RUF007
            start, end = dates[left], dates[right]
            if contract.dates is None:  # the ends, with no weight, are the limits from inside
                t = start + (end - start) * np.array([0, 1, *(NODES + 1) / 2])
                weights += [0, 0, *WEIGHTS, 0]
            else:
                t = dates[left + 1 : right]
                weights += [1] * (right - left)
            values += [*filled(name, model, t[:, None], start, end, *gammas[step : step + 2])]
            values.append(spots[step + 1])
        return payment(contract, model, np.array(values), np.array(weights), spots[-1])

    found = {name: of(name) for name in ("midpath", "geometric", "discrete", "trapezoid", "linear")}
    if contract.kind == "geometric-asian" and contract.dates is None:
        found["trapezoid"] = found["linear"]  # the trapezoid rule for the integral of log S
    found["low"], found["high"] = np.sort([of("L"), of("U")], axis=0)
    found["low-step"], found["high-step"] = np.sort([of("L*"), of("U*")], axis=0)
    found["average"] = (found["low"] + found["high"]) / 2
    return found
