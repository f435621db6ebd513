"""One term of a multilevel sum: a level's mean, or the difference between two coupled levels."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vgdist.contracts import Contract
from vgdist.models import Model
from vgdist.points.randomization import Randomization
from vgdist.simulation.controls import NO_CONTROLS, Controls
from vgdist.simulation.passes import Method, Pass, Request, make_pass
from vgdist.simulation.recent import Recent
from vgdist.simulation.twist import NO_TWIST, Twist

# Folded lattices need no scrambling, and their variance falls more steadily with n than that of
# Sobol' points, which makes a pilot a better guide.
POINTS = "lattice-baker"
_POINTS_PER_TASK = 2**20

_passes = Recent(64)

Mapper = Callable[[Callable[..., np.ndarray], Sequence[tuple]], Iterable[np.ndarray]]


@dataclass(frozen=True)
class Term:
    contract: Contract
    model: Model
    levels: tuple[int, ...]  # the level; or the coarser and the finer
    twist: Twist = NO_TWIST
    controls: Controls = NO_CONTROLS
    bracketed: bool = False  # also measures high − low at its finest level

    @property
    def guided(self) -> bool:
        return self.contract.reads == "average" and len(self.levels) > 1

    def paths(self, n: int) -> Pass:
        """Its requests: the contract; its guide, if it has one; then any controls."""
        names = (self.contract.plain_estimator, *(("low", "high") if self.bracketed else ()))
        requests = [Request(self.contract, names, self.levels)]
        if self.guided:
            guide = self.contract.geometric_mean  # type: ignore[attr-defined]
            requests.append(Request(guide, ("linear",), self.levels))
        everything = (*requests, *self.controls.requests)
        make = functools.partial(make_pass, self.model, Method(twist=self.twist), everything, n)
        return _passes.get((self, n), make)


def difference(contract: Contract, payments: np.ndarray, guides: np.ndarray | None) -> np.ndarray:
    """The finer level's payment less the coarser's, without most of the noise for an average.

    Given the coarse dates, log S is expected to run straight between them. So the change in its
    mean has mean 0 when multiplied by anything coarse, such as the payoff's slope.
    """
    change = payments[1] - payments[0]
    if guides is None:
        return change
    slope = (payments[0] > 0) * guides[0] * contract.sign
    coarse, fine = np.maximum(guides, 1e-300)
    return change - slope * np.log(fine / coarse)


def sums(term: Term, n: int, seed: int, name: str, start: int, stop: int) -> np.ndarray:
    """Over a range of points: the term, the gap between the bounds, and the paths that pay."""
    paths, totals = term.paths(n), np.zeros(3)
    for block, _ in Randomization(POINTS, n, seed, name).blocks(start, stop, paths.width):
        own, *others = paths.payments(block)
        rows = own[term.contract.plain_estimator]
        if len(rows) == 2:
            values = difference(term.contract, rows, others[0]["linear"] if term.guided else None)
        else:
            values = rows - term.controls.offset(others) if others else rows
        totals[0] += values.sum()
        totals[1] += (own["high"][-1] - own["low"][-1]).sum() if term.bracketed else 0
        totals[2] += np.count_nonzero(rows[-1] > 0)
    return totals * [term.model.discount, term.model.discount, 1]


@dataclass(frozen=True)
class Sample:
    """Independent randomizations of one term, with n points each."""

    term: Term
    n: int
    means: np.ndarray
    gaps: np.ndarray
    paying: int

    @property
    def paths(self) -> int:
        return self.n * len(self.means)

    @property
    def variance(self) -> float:
        """Of the mean over the randomizations."""
        return float(self.means.var(ddof=1)) / len(self.means)

    def joined(self, more: "Sample") -> "Sample":
        means, gaps = np.append(self.means, more.means), np.append(self.gaps, more.gaps)
        return Sample(self.term, self.n, means, gaps, self.paying + more.paying)


def draw(term: Term, n: int, names: Sequence[str], seed: int, mapper: Mapper) -> Sample:
    """One randomization for each name. The same name and n give the same random numbers."""
    starts = range(0, n, _POINTS_PER_TASK)
    tasks = [
        (term, n, seed, name, start, min(n, start + _POINTS_PER_TASK))
        for name in names
        for start in starts
    ]
    totals = np.array(list(mapper(sums, tasks))).reshape(len(names), len(starts), 3).sum(axis=1)
    return Sample(term, n, totals[:, 0] / n, totals[:, 1] / n, int(totals[:, 2].sum()))
