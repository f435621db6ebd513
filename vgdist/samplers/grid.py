"""A tree's finest steps in the order of time, and the basic processes sampled on them.

Arrays here have one row for each step or coordinate, and one column for each path.
"""

import functools

import numpy as np

from vgdist.numerics.beta import beta_table, divide_rows
from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import LANES, fma, maximum, sqrt
from vgdist.numerics.memory import load, store
from vgdist.numerics.quantiles import to_gamma, to_log_gamma
from vgdist.samplers.tree import UNSPLIT, Tree


class Grid:
    """If the last date is before maturity, the step to maturity is one more row."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        widths = tree.depths[-1].widths[tree.classes(tree.last)]
        self.widths = np.append(widths, tree.tail) if tree.tail else widths
        self.times = np.concatenate([[0.0], np.cumsum(self.widths)])
        self.times[-1] = tree.maturity
        self.equal = bool(np.ptp(self.widths) <= 1e-9 * self.widths[0])

    def __len__(self) -> int:
        return len(self.widths)

    @functools.cached_property
    def rounds(self) -> list[tuple[float, float, np.ndarray]]:
        """The bridge, in groups of (earlier width, later width, splits).

        Each split is (its place in bridge order, its first row, the first row of its later part).
        """
        tree, found = self.tree, []
        if tree.tail:
            found.append((tree.depths[0].widths[0], tree.tail, np.array([[1, 0, tree.steps]])))
        for depth in range(tree.last):
            rows = np.searchsorted(tree.edges[-1], tree.edges[depth + 1])
            children = tree.depths[depth].children
            classes = tree.classes(depth)
            split = np.flatnonzero(children[classes, 1] != UNSPLIT)
            early = split + np.arange(len(split))
            splits = np.column_stack([tree.pair_span(depth), rows[early], rows[early + 1]])
            for kind in np.unique(classes[split]):
                first, second = tree.depths[depth + 1].widths[children[kind]]
                found.append((first, second, splits[classes[split] == kind]))
        return found

    @functools.cached_property
    def splits(self) -> np.ndarray:
        """Every split in bridge order."""
        splits = np.concatenate([np.empty((0, 3), np.int64), *(part for *_, part in self.rounds)])
        return splits[np.argsort(splits[:, 0])]

    @functools.cached_property
    def part_widths(self) -> np.ndarray:
        """The earlier and the later width of each of `splits`."""
        widths = np.empty((len(self), 2))
        for early, late, splits in self.rounds:
            widths[splits[:, 0]] = early, late
        return widths[1:]

    @functools.cached_property
    def rows_by_width(self) -> list[tuple[float, np.ndarray]]:
        return [(width, np.flatnonzero(self.widths == width)) for width in np.unique(self.widths)]

    def gamma_sequence(self, u: np.ndarray, nu: float, scale: float | None) -> np.ndarray:
        """Gamma increments, one after another. With no scale, their logarithms for scale 1."""

        def invert(part: np.ndarray, shape: float) -> np.ndarray:
            return to_log_gamma(part, shape) if scale is None else to_gamma(part, shape, scale)

        if len(self.rows_by_width) == 1:
            return invert(u.copy(), self.widths[0] / nu)
        increments = np.empty(u.shape)
        for width, rows in self.rows_by_width:
            increments[rows] = invert(u[rows], width / nu)
        return increments

    def gamma_bridge(self, u: np.ndarray, nu: float, scale: float) -> np.ndarray:
        """Gamma increments: the total from the first row of u, then one split from each row."""
        u, increments = np.ascontiguousarray(u), np.empty(u.shape)
        increments[0] = u[0]
        to_gamma(increments[0], self.tree.maturity / nu, scale)
        for early, late, splits in self.rounds:
            divide_rows(increments, splits, u, beta_table(early / nu, late / nu))
        return increments

    def brownian_bridge(self, z: np.ndarray, clock: np.ndarray) -> np.ndarray:
        """Increments of a Brownian motion over steps that last `clock`, from normals z."""
        increments = np.empty(z.shape)
        _bridge(self.splits, z, clock.copy(), np.empty((2, *z.shape)), increments)
        return increments


@kernel
def _bridge(
    splits: np.ndarray, z: np.ndarray, clock: np.ndarray, parts: np.ndarray, out: np.ndarray
) -> None:
    width = z.shape[1]
    # Adding the clock up from the leaves keeps the digits of its tiny increments.
    for k in range(len(splits) - 1, -1, -1):
        left, right = splits[k, 1] * width, splits[k, 2] * width
        for i in range(0, width, LANES):
            early, late = load(clock, left + i), load(clock, right + i)
            whole = maximum(early + late, 1e-300)
            store(parts, k * width + i, early / whole)
            store(parts, z.size + k * width + i, late / whole)
            store(clock, left + i, whole)
    for i in range(0, width, LANES):
        store(out, i, sqrt(load(clock, i)) * load(z, i))
    for k in range(len(splits)):
        source, left, right = splits[k, 0] * width, splits[k, 1] * width, splits[k, 2] * width
        for i in range(0, width, LANES):
            early, late = load(parts, k * width + i), load(parts, z.size + k * width + i)
            noise = sqrt(early * load(clock, right + i)) * load(z, source + i)
            whole = load(out, left + i)
            store(out, left + i, fma(whole, early, noise))
            store(out, right + i, whole * late - noise)
