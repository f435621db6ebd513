"""The steps of a block of paths at one depth: what samplers hand to payoffs."""

from typing import NamedTuple

import numpy as np

from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import LANES, Lanes, lane_numbers, maximum, spread
from vgdist.numerics.memory import (
    aligned,
    gather,
    gather_four,
    load,
    prefetch,
    scatter_add,
    scatter_add_four,
    scatter_max,
    scatter_max_four,
    store,
)
from vgdist.samplers.tree import Tree


class Steps(NamedTuple):
    """A queue of (path, step) entries, in runs of one class of step.

    Dense steps come in rows of `width`, one entry for each path. Sparse ones name their paths,
    and each run is padded to whole vectors with still entries of the extra path `width`.
    """

    state: np.ndarray  # [3, entry]: log(S/S(0)) at the step's start, and the increments of P and N
    places: np.ndarray  # [2, entry]: the path and the node, if sparse
    runs: np.ndarray  # [run, 3]: class, first entry, end
    width: int  # The block has this many paths, which is a power of 2.
    dense: bool

    @property
    def entries(self) -> int:
        return self.runs.item(-1) if len(self.runs) else 0

    def first_half(self) -> "Steps":
        """The first half of the entries, for a queue with one run."""
        return Steps(self.state, self.places, self.runs >> 1, self.width, self.dense)


# A process that is integrated out is drawn with this total, too small to move the path. The state
# then has a further row: how much of that total lies before the step.
VANISHING_TOTAL = 2.0**-200
SHARE_ROW = 3

NO_PLACES = np.empty((2, 0), np.uint32)


def per_path(rows: int, width: int) -> np.ndarray:
    """Rows of results for each path, with room for the padding's."""
    return np.zeros((rows, width + LANES))


@inlined
def read(state: np.ndarray, i: int) -> tuple[Lanes, Lanes, Lanes]:
    stride = state.shape[1]
    return load(state, i), load(state, stride + i), load(state, 2 * stride + i)


@inlined
def prefetch_entries(state: np.ndarray, i: int) -> None:
    for row in range(3):
        prefetch(state, row * state.shape[1] + i)


@inlined
def read_for_exp(state: np.ndarray, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """With increments whose squares do not underflow, which would be many times slower."""
    x, up, down = read(state, i)
    return x, maximum(up, 1e-100), maximum(down, 1e-100)


@inlined
def write(state: np.ndarray, i: int, start: Lanes, up: Lanes, down: Lanes) -> None:
    stride = state.shape[1]
    store(state, i, start)
    store(state, stride + i, up)
    store(state, 2 * stride + i, down)


@inlined
def _column(results: np.ndarray, i: int) -> int:
    return i & (results.shape[1] - LANES - 1)


@inlined
def of_paths(results: np.ndarray, places: np.ndarray, dense: bool, i: int) -> Lanes:
    """The first row of per-path results, for the entries from i."""
    return load(results, _column(results, i)) if dense else gather(results, 0, places, i)


@inlined
def add_to_paths(
    results: np.ndarray, row: int, places: np.ndarray, dense: bool, i: int, value: Lanes
) -> None:
    start = row * results.shape[1]
    if dense:
        at = start + _column(results, i)
        store(results, at, load(results, at) + value)
    else:
        scatter_add(results, start, places, i, value)


@inlined
def raise_paths(results: np.ndarray, places: np.ndarray, dense: bool, i: int, value: Lanes) -> None:
    """Raise the first row of per-path results to these values."""
    if dense:
        at = _column(results, i)
        store(results, at, maximum(load(results, at), value))
    else:
        scatter_max(results, 0, places, i, value)


# Each path has four results, laid out so that an entry updates them together. Dense steps keep
# them vector by vector and sparse ones path by path, so take them out before the steps change.
Four = tuple[Lanes, Lanes, Lanes, Lanes]


def four_per_path(width: int, blank: float = 0.0) -> np.ndarray:
    return np.full(4 * (width + LANES), blank)


@inlined
def add_four(results: np.ndarray, places: np.ndarray, dense: bool, i: int, values: Four) -> None:
    if dense:
        at = 4 * (i & (len(results) // 4 - LANES - 1))
        for k in range(4):
            store(results, at + k * LANES, load(results, at + k * LANES) + values[k])
    else:
        scatter_add_four(results, places, i, values)


@inlined
def raise_four(results: np.ndarray, places: np.ndarray, dense: bool, i: int, values: Four) -> None:
    if dense:
        at = 4 * (i & (len(results) // 4 - LANES - 1))
        for k in range(4):
            store(results, at + k * LANES, maximum(load(results, at + k * LANES), values[k]))
    else:
        scatter_max_four(results, places, i, values)


@inlined
def take_four(results: np.ndarray, dense: bool, path: int, blank: float) -> Four:
    """The results of the paths from `path`, which are reset to `blank`."""
    at = 4 * path
    if dense:
        first, second = load(results, at), load(results, at + LANES)
        values = first, second, load(results, at + 2 * LANES), load(results, at + 3 * LANES)
    else:
        values = gather_four(results, at, lane_numbers() * 4)
    for k in range(4):
        store(results, at + k * LANES, spread(blank))
    return values


class Coarsening:
    """Reads one depth's steps off the increments over a tree's finest steps."""

    def __init__(self, tree: Tree, depth: int, drift: float) -> None:
        classes = tree.classes(depth)
        self.rows = np.searchsorted(tree.edges[-1], tree.edges[depth])
        self.growths = drift * tree.depths[depth].widths[classes]
        starts = np.flatnonzero(np.diff(classes, prepend=-1))
        ends = np.append(starts[1:], len(classes))
        self.runs = np.column_stack([classes[starts], starts, ends])
        self.slots = order = np.arange(len(classes))  # Each step goes into this row of the queue.
        if len(starts) == 1:  # Neighbours are put half a queue apart, as a bridge leaves them.
            self.slots = order // 2 + order % 2 * -(-len(order) // 2)

    def steps(self, up: np.ndarray, down: np.ndarray | None = None) -> Steps:
        """Without `down`, `up` holds the signed increments of X."""
        width = up.shape[1]
        state = aligned(3 * (len(self.growths) * width + LANES)).reshape(3, -1)
        layout = self.rows, self.slots, self.growths
        _coarsen(up, up if down is None else down, down is None, *layout, state)
        return Steps(state, NO_PLACES, self.runs * [1, width, width], width, True)


@kernel
def _coarsen(
    up: np.ndarray,
    down: np.ndarray,
    signed: bool,
    rows: np.ndarray,
    slots: np.ndarray,
    growths: np.ndarray,
    state: np.ndarray,
) -> None:
    width, stride, zero = up.shape[1], state.shape[1], spread(0.0)
    for step in range(len(growths)):
        first, last, at = rows[step], rows[step + 1] - 1, slots[step] * width
        # The sums go row by row, since one path's rows would evict each other from the cache.
        for row in range(first, last):
            for side in range(1 if signed else 2):
                part, total = down if side else up, (1 + side) * stride + at
                for i in range(0, width, LANES):
                    so_far = load(state, total + i) if row > first else zero
                    store(state, total + i, so_far + load(part, row * width + i))
        for i in range(0, width, LANES):
            start = zero
            if step:
                start, earlier_rise, earlier_fall = read(state, slots[step - 1] * width + i)
                start += growths[step - 1] + (earlier_rise - earlier_fall)
            _, rise, fall = read(state, at + i) if last > first else (zero, zero, zero)
            rise += load(up, last * width + i)
            if signed:
                rise, fall = maximum(rise, 0.0), maximum(0.0 - rise, 0.0)
            else:
                fall += load(down, last * width + i)
            write(state, at + i, start, rise, fall)
