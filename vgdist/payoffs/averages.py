"""The average of a path, with unsplit steps added to the finer levels in closed form."""

import functools

import numpy as np

from vgdist.contracts.dates import date_count
from vgdist.numerics.elementary import scaled_exp
from vgdist.numerics.lanes import LANES
from vgdist.numerics.linear import add_product
from vgdist.payoffs import average_kernels as kernels
from vgdist.payoffs.statistic import DISCRETE, FILLS, TRAPEZOID, Inside, Statistic, fill_bits
from vgdist.samplers import workload
from vgdist.samplers.jumps import JumpSummary
from vgdist.samplers.steps import NO_PLACES, Steps, per_path
from vgdist.samplers.tree import UNSPLIT


def _exp_slope(x: np.ndarray) -> np.ndarray:
    nonzero = np.where(x == 0, 1e-300, x)
    return np.expm1(nonzero) / nonzero


class ArithmeticMean(Statistic):
    """The mean of S/S(0) over the contract's dates."""

    logarithmic = False
    _totals_per_class = 1

    def live_steps(self, depth: int) -> float:
        steps = self.tree.depths[depth].steps
        # With listed dates each step is its own class, and retiring costs more than splitting.
        return workload.live_for_average(self.process, steps) if self.tree.times is None else steps

    def start(self, width: int, last: np.ndarray) -> None:
        self.values = {fill: np.empty((len(self.rows), width)) for fill in self.fills}
        self._retired: np.ndarray | None = None
        self._first_retired = 0
        self._scratch = kernels.scratch_for(width)
        if TRAPEZOID in self.fills:
            self._decline = 1 - scaled_exp(last)

    def observe(self, steps: Steps, depth: int) -> None:
        sums, wanted = per_path(len(FILLS), steps.width), self._wanted[depth]
        self._add(steps, depth, wanted, sums)
        if self._retired is not None:
            first = self._first_retired
            add_product(self._drift_weights(depth, first), self._retired[first:], sums)
        for fill, values in self.values.items():
            row = values[self.rows[depth]]
            row[:] = sums[fill if wanted >> fill & 1 else DISCRETE, : steps.width]
            if fill == TRAPEZOID and not wanted >> fill & 1:
                row += self._decline * (self._weights[depth][0, kernels.INNER] / 2)

    def vote(self, steps: Steps, depth: int, keep: np.ndarray) -> None:
        negligible = workload.negligible(self.process)
        kernels.vote(steps.state, steps.runs, self._weights[depth], negligible, keep)

    def retire(self, steps: Steps, depth: int, keep: np.ndarray) -> None:
        first = self._total_rows[depth]
        if self._retired is None:
            self._retired, self._first_retired = per_path(self._total_rows[-1], steps.width), first
        kernels.retire(*steps, keep, self.logarithmic, self._retired[first:])

    def of_jumps(self, summary: JumpSummary) -> tuple[np.ndarray, np.ndarray]:
        lower = summary.mean * scaled_exp(-summary.unplaced_down)
        return lower, summary.mean * scaled_exp(summary.unplaced_up)

    def _add(self, steps: Steps, depth: int, wanted: int, sums: np.ndarray) -> None:
        add = kernels.add_logarithmic if self.logarithmic else kernels.add_arithmetic
        inside = self.inside[depth]
        add(
            *steps,
            self._weights[depth],
            inside.starts,
            inside.fractions,
            wanted,
            self._scratch,
            sums,
        )

    @functools.cached_property
    def _wanted(self) -> list[int]:
        """The fills to sum at each depth; the others follow from the discrete one."""

        def at(inside: Inside) -> set[int]:
            if inside.complete:
                return {DISCRETE}
            telescopes = len(inside.dates) == 1 and self.tree.times is None
            if telescopes and TRAPEZOID in self.fills and not self.logarithmic:
                return self.fills - {TRAPEZOID} | {DISCRETE}
            return self.fills

        return [fill_bits(at(inside)) for inside in self.inside]

    @functools.cached_property
    def _weights(self) -> list[np.ndarray]:
        return [self._weights_at(depth) for depth in range(self.deepest + 1)]

    def _weights_at(self, depth: int) -> np.ndarray:
        inside, count = self.inside[depth], date_count(self.monitoring)
        growths, dates = inside.growths, inside.dates
        if count is None:
            inner = self.tree.depths[depth].widths / self.tree.maturity
            shares = inner, 0 * inner, inner * _exp_slope(growths), inner / 2
            return np.column_stack([growths, *shares, dates])
        if self.tree.times is None:
            grown = dates * _exp_slope(growths) / _exp_slope(growths / dates) - 1
            leaning, equal_dates = (dates - 1) / 2, dates
        else:
            owners = np.repeat(np.arange(len(dates)), dates - 1)
            grown = np.bincount(owners, np.exp(growths[owners] * inside.fractions), len(dates))
            leaning = np.bincount(owners, inside.fractions, len(dates))
            equal_dates = np.full(len(dates), -1)
        amounts = np.column_stack([dates - 1, np.ones(len(dates)), grown, leaning])
        return np.column_stack([growths, amounts / count, equal_dates])

    @functools.cached_property
    def _total_rows(self) -> list[int]:
        """Where each depth's classes start among the totals over retired steps."""
        counts = [len(inside.dates) * self._totals_per_class for inside in self.inside[:-1]]
        return np.cumsum([0, *counts]).tolist()

    @functools.cached_property
    def _drift_weights(self) -> "functools._lru_cache_wrapper[np.ndarray]":
        return functools.cache(self._find_drift_weights)

    def _find_drift_weights(self, depth: int, first: int) -> np.ndarray:
        """[fill, total]: what each total over retired steps adds to the average at `depth`."""
        worth = np.array(
            [self._still_step(depth, kind) for kind in range(len(self._weights[depth]))]
        )
        columns: list[np.ndarray] = []
        for above in range(depth - 1, -1, -1):
            early, late = self.tree.depths[above].children.T
            finer, split = self._weights[above + 1], (late != UNSPLIT)[:, None]
            growth = finer[early, :1]
            if self.logarithmic:
                worth = worth[early] + split * (worth[late] + growth * _share(finer)[late])
                level = np.broadcast_to(_share(self._weights[above]), worth.shape)
                columns.insert(0, np.stack([level, worth], axis=1).reshape(-1, len(FILLS)))
            else:
                worth = worth[early] + split * worth[late] * np.exp(growth)
                columns.insert(0, worth)
        return np.concatenate(columns)[first:].T.copy()

    def _still_step(self, depth: int, kind: int) -> np.ndarray:
        """Each fill's part from one step of pure drift that starts at S(0)."""
        step = Steps(np.zeros((3, LANES)), NO_PLACES, np.array([[kind, 0, LANES]]), LANES, True)
        sums = per_path(len(FILLS), LANES)
        self._add(step, depth, self._wanted[depth], sums)
        return sums[:, 0]


def _share(weights: np.ndarray) -> np.ndarray:
    return weights[:, [kernels.INNER]] + weights[:, [kernels.END]]


class LogarithmicMean(ArithmeticMean):
    """The mean of log(S/S(0)) over the contract's dates."""

    logarithmic = True
    _totals_per_class = 2

    def of_jumps(self, summary: JumpSummary) -> tuple[np.ndarray, np.ndarray]:
        return summary.log_mean - summary.unplaced_down, summary.log_mean + summary.unplaced_up
