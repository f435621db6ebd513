"""The average of a path, with unsplit steps added to the finer levels in closed form.

A step that is no longer split is *still*: the path only drifts there. What such a step adds to the
average at a finer depth is a constant times its starting level. So it is enough to total those
levels for each class of step, and to apply the constants whenever a depth is read.
"""

import functools
from typing import Any

import numpy as np

from vgdist.contracts.dates import date_count
from vgdist.numerics.elementary import scaled_exp
from vgdist.numerics.lanes import LANES
from vgdist.numerics.linear import add_product
from vgdist.numerics.memory import aligned
from vgdist.payoffs import average_kernels as kernels
from vgdist.payoffs.statistic import DISCRETE, FILLS, TRAPEZOID, Statistic, fill_bits
from vgdist.samplers.jumps import JumpSummary
from vgdist.samplers.steps import NO_PLACES, Steps, per_path
from vgdist.samplers.tree import UNSPLIT


def _exp_slope(x: np.ndarray) -> np.ndarray:
    """(e^x − 1)/x, which is 1 at 0."""
    return np.divide(np.expm1(x), x, out=np.ones(x.shape), where=x != 0)


class ArithmeticMean(Statistic):
    """The mean of S/S(0) over the contract's dates."""

    logarithmic = False
    _totals_per_class = 1

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._width, self._middles = 0, np.empty(0)
        self._still_weights = functools.cache(self._find_still_weights)
        self._stretch_weights = functools.cache(self._find_stretch_weights)

    def live_steps(self, depth: int) -> float:
        steps = self.tree.depths[depth].steps
        # With listed dates each step is its own class, and dropping costs more than splitting.
        return self.process.live_for_average(steps) if self.tree.times is None else steps

    def reads_starts_alone(self, depth: int) -> bool:
        """Each equal step ends where the next starts, so the sum over the ends telescopes."""
        return depth in self._telescoping_depths

    @functools.cached_property
    def _telescoping_depths(self) -> set[int]:
        plain = (depth for depth in self.rows if self._summed_fills[depth] == {DISCRETE})
        return set() if self.logarithmic else set(filter(self._has_equal_steps, plain))

    def _has_equal_steps(self, depth: int) -> bool:
        return len(self.inside[depth].dates) == 1 and self.tree.times is None

    def start(self, width: int, last: np.ndarray) -> None:
        if width != self._width:
            self._width, self._scratch = width, kernels.scratch_for(width)
            self._sums = per_path(len(FILLS), width)
        self.values = {fill: np.empty((len(self.rows), width)) for fill in self.fills}
        self._dropped: np.ndarray | None = None
        self._first_dropped, self._summed_depth = 0, -1
        if TRAPEZOID in self.fills or self._telescoping_depths:
            self._last = scaled_exp(last)

    def absorb(self, steps: Steps, depth: int) -> None:
        if steps.dense and self.reads_starts_alone(depth):
            sums = self._sums_at(depth)[DISCRETE, : steps.width]
            kernels.add_starts(steps.state[0], steps.entries, self._scratch, sums)
            return
        # Dropped steps come first, since finding their weights overwrites the middles.
        if self._dropped is not None:
            weights = self._still_weights(depth, self._first_dropped)
            add_product(weights, self._dropped[self._first_dropped :], self._sums_at(depth))
        self._add(steps, depth, self._sums_at(depth))

    def absorb_stretches(self, steps: Steps, still: np.ndarray, depth: int) -> None:
        totals = per_path(self._totals_per_class, steps.width)
        growth = self._weights[depth][0, kernels.GROWTH]
        kernels.total_stretches(*steps, still, growth, self.logarithmic, totals)
        add_product(self._stretch_weights(depth), totals, self._sums_at(depth))

    def _sums_at(self, depth: int) -> np.ndarray:
        """Each fill's running sum, which starts anew at each depth."""
        if depth != self._summed_depth:
            self._summed_depth = depth
            self._sums[DISCRETE if self._summed_fills[depth] == {DISCRETE} else slice(None)] = 0.0
        return self._sums

    def _record(self, depth: int, dense: bool) -> None:
        summed, sums = self._summed_fills[depth], self._sums[:, : self._width]
        # Each step ends where the next starts. So a sum over the starts, over the ends, or over
        # the means of both, differs from the others only by a share of S(0) less the last value.
        scale, shift = 1.0, 0.0
        if dense and self.reads_starts_alone(depth):
            scale = 1 / self.tree.depths[depth].steps
            shift = -scale
        for fill, values in self.values.items():
            row, own, own_shift = values[self.rows[depth]], fill in summed, shift
            if fill == TRAPEZOID and not own:
                own_shift += self._weights[depth].item(0, kernels.INNER) / 2
            if own_shift:
                kernels.shift_ends(sums[DISCRETE], scale, self._last, own_shift, row)
            else:
                np.multiply(sums[fill if own else DISCRETE], scale, out=row)

    def mark_splits(self, steps: Steps, depth: int, keep: np.ndarray) -> None:
        negligible = self.process.negligible_step
        kernels.mark_splits(steps.state, steps.runs, self._weights[depth], negligible, keep)

    def drop(self, steps: Steps, depth: int, keep: np.ndarray) -> None:
        first = self._total_rows[depth]
        if self._dropped is None:
            self._dropped, self._first_dropped = per_path(self._total_rows[-1], steps.width), first
        if self.logarithmic:
            kernels.drop_logarithmic(*steps, keep, self._dropped[first:])
            return
        middles = self._room_for_middles(steps)
        # In any other case, `observe` has just left the middles there.
        if depth not in self.rows or self._summed_fills[depth] == {DISCRETE}:
            kernels.find_middles(steps.state, steps.entries, middles)
        kernels.drop_arithmetic(*steps, keep, middles, self._dropped[first:])

    def _room_for_middles(self, steps: Steps) -> np.ndarray:
        if len(self._middles) < steps.entries:
            self._middles = aligned(2 * steps.entries)
        return self._middles

    def of_jumps(self, summary: JumpSummary) -> tuple[np.ndarray, np.ndarray]:
        lower = summary.mean * scaled_exp(-summary.unplaced_down)
        return lower, summary.mean * scaled_exp(summary.unplaced_up)

    def _add(self, steps: Steps, depth: int, sums: np.ndarray) -> None:
        """Add these steps' part to each of the fills that are summed."""
        inside, summed = self.inside[depth], self._summed_fills[depth]
        what = self._weights[depth], inside.starts, inside.fractions, fill_bits(summed)
        if self.logarithmic:
            kernels.add_logarithmic(*steps, *what, sums)
        else:
            kernels.add_arithmetic(
                *steps, *what, self._scratch, sums, self._room_for_middles(steps)
            )

    @functools.cached_property
    def _summed_fills(self) -> list[set[int]]:
        """The fills to sum at each depth; the others follow from the discrete one."""

        def at(depth: int) -> set[int]:
            if self.inside[depth].complete:
                return {DISCRETE}
            if self._has_equal_steps(depth) and TRAPEZOID in self.fills and not self.logarithmic:
                return (self.fills - {TRAPEZOID}) | {DISCRETE}
            return self.fills

        return [at(depth) for depth in range(len(self.inside))]

    @functools.cached_property
    def _weights(self) -> list[np.ndarray]:
        """At each depth, a row for each class of step, with the columns that the kernels name."""
        return [self._weights_at(depth) for depth in range(self.deepest + 1)]

    def _weights_at(self, depth: int) -> np.ndarray:
        inside, count = self.inside[depth], date_count(self.monitoring)
        growths, dates = inside.growths, inside.dates
        if count is None:
            inner = self.tree.depths[depth].widths / self.tree.maturity
            shares = inner, np.zeros(len(inner)), inner * _exp_slope(growths), inner / 2
            return np.column_stack([growths, *shares, dates])
        # A step's unsampled dates lie at fractions f of it. We need Σ exp(growth·f) and Σ f.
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
        """Where each depth's classes start among the totals over dropped steps."""
        counts = [len(inside.dates) * self._totals_per_class for inside in self.inside[:-1]]
        return np.cumsum([0, *counts]).tolist()

    def _find_still_weights(self, depth: int, first: int) -> np.ndarray:
        """[fill, total]: what each total over dropped steps adds to the average at `depth`.

        From the leaves up, a still step is worth its two halves, of which the later one starts
        higher by the drift over the earlier one.
        """
        classes = range(len(self._weights[depth]))
        worth = np.array([self._still_step(depth, kind) for kind in classes])  # [class, fill]
        blocks: list[np.ndarray] = []
        for above in range(depth - 1, -1, -1):
            early, late = self.tree.depths[above].children.T
            finer, is_split = self._weights[above + 1], (late != UNSPLIT)[:, None]
            growth = finer[early, kernels.GROWTH, None]
            if self.logarithmic:  # A class totals its steps' levels, and their number.
                worth = worth[early] + is_split * (worth[late] + growth * _share(finer)[late])
                per_level = np.broadcast_to(_share(self._weights[above]), worth.shape)
                blocks.insert(0, np.stack([per_level, worth], axis=1).reshape(-1, len(FILLS)))
            else:
                worth = worth[early] + is_split * worth[late] * np.exp(growth)
                blocks.insert(0, worth)
        return np.concatenate(blocks)[first:].T.copy()

    def _find_stretch_weights(self, depth: int) -> np.ndarray:
        """The same for totals over still steps of this very depth, which has one class."""
        worth = self._still_step(depth, 0)
        per_level = np.full(len(FILLS), _share(self._weights[depth]).item())
        return np.column_stack([per_level, worth] if self.logarithmic else [worth])

    def _still_step(self, depth: int, kind: int) -> np.ndarray:
        """Each fill's part from one still step that starts at S(0)."""
        step = Steps(np.zeros((3, LANES)), NO_PLACES, np.array([[kind, 0, LANES]]), LANES, True)
        sums = per_path(len(FILLS), LANES)
        self._add(step, depth, sums)
        return sums[:, 0]


def _share(weights: np.ndarray) -> np.ndarray:
    """Of the whole average, for each class, as a column."""
    return weights[:, [kernels.INNER]] + weights[:, [kernels.END]]


class LogarithmicMean(ArithmeticMean):
    """The mean of log(S/S(0)) over the contract's dates."""

    logarithmic = True
    _totals_per_class = 2

    def of_jumps(self, summary: JumpSummary) -> tuple[np.ndarray, np.ndarray]:
        return summary.log_mean - summary.unplaced_down, summary.log_mean + summary.unplaced_up
