"""Small runs that tune a method. Their randomizations are never part of an estimate."""

import numpy as np

from vgdist.points.randomization import Randomization
from vgdist.simulation.passes import Pass

COARSE_LEVEL = 16  # close enough to any payoff for fitting a twist or a coefficient


def sample(paths: Pass, source: Randomization, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Every request's payments, stacked as [row, path], and P(T) and N(T) as [2, path]."""
    payments, totals = [], []
    for block, _ in source.blocks(0, n, paths.width):
        found = paths.payments(block)
        payments.append(np.concatenate([rows for request in found for rows in request.values()]))
        totals.append(paths.totals.copy())
    return np.hstack(payments), np.hstack(totals)


def rounded(value: float) -> float:
    """Drop the digits of a fitted number that could differ from one CPU to another."""
    return float(f"{value:.6g}")


def effective_size(values: np.ndarray) -> float:
    """How many equal values would have the same sum and the same sum of squares (Kish 1965)."""
    scaled = abs(values) / (abs(values).max(initial=0) or 1)
    return float(scaled.sum() ** 2 / max(np.square(scaled).sum(), 1))
