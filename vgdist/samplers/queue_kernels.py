"""The loops that split the steps of a queue, and that drop some of them."""

import numpy as np

from vgdist.numerics.beta import divide_chunk, early_share, halve_chunk
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import LANES, count_bits, fma, lane_numbers, spread
from vgdist.numerics.memory import CHUNK, load, store, store_chosen
from vgdist.numerics.symmetric import Scratch, evaluate, locate
from vgdist.samplers.steps import SHARE_ROW

# A division holds the beta quantiles of P and of N, the drift over the earlier part, and the row of
# the process that is integrated out, or 0.
Division = tuple[np.ndarray, np.ndarray, float, int]


@inlined
def _set_starts(
    state: np.ndarray,
    parent: int,
    count: int,
    growth: float,
    new_state: np.ndarray,
    halves: tuple[int, int],
) -> None:
    """The earlier part starts where its parent does, and the later one where the earlier ends."""
    (early, late), new = halves, new_state.shape[1]
    for i in range(0, count, LANES):
        move = load(new_state, new + early + i) - load(new_state, 2 * new + early + i)
        store(new_state, late + i, load(state, parent + i) + (growth + move))
    in_place = state.ctypes.data == new_state.ctypes.data
    for i in range(0, 0 if in_place else count, LANES):
        store(new_state, early + i, load(state, parent + i))


@inlined
def _set_shares(
    state: np.ndarray,
    parent: int,
    count: int,
    integrated_row: int,
    new_state: np.ndarray,
    halves: tuple[int, int],
) -> None:
    """Keep track of how much of an integrated process lies before each part, if there is one."""
    (early, late), old, new = halves, state.shape[1], new_state.shape[1]
    for i in range(0, count if integrated_row else 0, LANES):
        before = load(state, SHARE_ROW * old + parent + i)
        own = load(new_state, integrated_row * new + early + i)
        store(new_state, SHARE_ROW * new + early + i, before)
        store(new_state, SHARE_ROW * new + late + i, before + own)


@inlined
def _set_places(
    places: np.ndarray, start: int, count: int, new_places: np.ndarray, left: int, right: int
) -> None:
    """Both parts belong to their parent's path, and to the two children of its node."""
    for i in range(0, count, LANES):
        path, node = load(places, start + i), load(places, places.shape[1] + start + i) << 1
        store(new_places, left + i, path)
        store(new_places, right + i, path)
        store(new_places, new_places.shape[1] + left + i, node)
        store(new_places, new_places.shape[1] + right + i, node | 1)


@inlined
def _split_chunk(
    state: np.ndarray,
    parent: int,
    count: int,
    u: np.ndarray,
    source: int,
    division: Division,
    scratch: Scratch,
    new_state: np.ndarray,
    halves: tuple[int, int],
) -> None:
    """Split the entries from `parent` on into those from each of `halves` on."""
    early, late = halves
    up_table, down_table, growth, integrated_row = division
    old, new = state.shape[1], new_state.shape[1]
    for side in range(2):
        table, start = down_table if side else up_table, source + side * u.shape[2]
        at, to = (1 + side) * old + parent, (1 + side) * new
        divide_chunk(u, start, count, table, scratch, state, at, new_state, to + early, to + late)
    _set_starts(state, parent, count, growth, new_state, halves)
    _set_shares(state, parent, count, integrated_row, new_state, halves)


@kernel
def split_run(
    state: np.ndarray,
    places: np.ndarray,
    dense: bool,
    start: int,
    u: np.ndarray,
    division: Division,
    scratch: Scratch,
    new_state: np.ndarray,
    new_places: np.ndarray,
    left: int,
    right: int,
) -> None:
    """Split the entries from `start` on, one for each pair of uniforms u[row, :, column]."""
    rows, _, width = u.shape
    for row in range(rows):
        for column in range(0, width, CHUNK):
            count, done = min(CHUNK, width - column), row * width + column
            source, parent, halves = done + row * width, start + done, (left + done, right + done)
            _split_chunk(state, parent, count, u, source, division, scratch, new_state, halves)
    _set_places(places, start, 0 if dense else width, new_places, left, right)


@kernel
def link_run(
    state: np.ndarray,
    places: np.ndarray,
    dense: bool,
    start: int,
    count: int,
    growth: float,
    new_state: np.ndarray,
    new_places: np.ndarray,
    left: int,
    right: int,
) -> None:
    """The rest of `split_run`, for entries whose increments another law has divided."""
    _set_starts(state, start, count, growth, new_state, (left, right))
    _set_places(places, start, 0 if dense else count, new_places, left, right)


@kernel
def split_subtrees(
    parents: np.ndarray,
    parent_row: int,
    state: np.ndarray,
    u: np.ndarray,
    order: np.ndarray,
    tables: np.ndarray,
    table_starts: np.ndarray,
    growths: np.ndarray,
    integrated_row: int,
    starts_alone: bool,
    scratch: Scratch,
) -> None:
    """Halve one dense row of `parents` through several rounds, a few paths at a time.

    Each row of `order` is (round, row of u, row to split, row for its later half). With
    `starts_alone`, the last round leaves only where each step starts, and not its increments.
    """
    width, stride = u.shape[2], state.shape[1]
    in_place = parents.ctypes.data == state.ctypes.data
    for column in range(0, width, CHUNK):
        count, parent = min(CHUNK, width - column), parent_row * width + column
        for part in range(0 if in_place else SHARE_ROW + (integrated_row > 0)):
            for i in range(0, count, LANES):
                value = load(parents, part * parents.shape[1] + parent + i)
                store(state, part * stride + column + i, value)
        for k in range(len(order)):
            turn, pair, row, later_row = order[k]
            source, growth = 2 * pair * width + column, growths[turn]
            early, late = row * width + column, later_row * width + column
            up, down = tables[table_starts[turn, 0] :], tables[table_starts[turn, 1] :]
            if starts_alone and turn == len(growths) - 1:
                _find_middles(state, early, late, count, u, source, up, down, growth, scratch)
            else:
                at, to = stride + early, stride + late
                halve_chunk(u, source, count, up, scratch, state, at, state, at, to)
                at, to = at + stride, to + stride
                halve_chunk(u, source + width, count, down, scratch, state, at, state, at, to)
                _set_starts(state, early, count, growth, state, (early, late))
                _set_shares(state, early, count, integrated_row, state, (early, late))


@inlined
def _find_middles(
    state: np.ndarray,
    parent: int,
    late: int,
    count: int,
    u: np.ndarray,
    source: int,
    up_table: np.ndarray,
    down_table: np.ndarray,
    growth: float,
    scratch: Scratch,
) -> None:
    """Write only where the later halves start."""
    stride, origin = state.shape[1], locate(u, source, count, up_table, scratch)
    for i in range(0, count, LANES):
        share = early_share(u, source + i, evaluate(up_table, origin, scratch, i))
        store(
            state, late + i, fma(load(state, stride + parent + i), share, load(state, parent + i))
        )
    source += u.shape[2]
    origin = locate(u, source, count, down_table, scratch)
    for i in range(0, count, LANES):
        share = early_share(u, source + i, evaluate(down_table, origin, scratch, i))
        fall = fma(load(state, 2 * stride + parent + i), share, -growth)
        store(state, late + i, load(state, late + i) - fall)


@kernel
def count_kept(keep: np.ndarray) -> int:
    kept = 0
    for i in range(len(keep)):
        kept += count_bits(keep[i])
    return kept


@kernel
def select(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    dense_nodes: np.ndarray,
    keep: np.ndarray,
    first_node: int,
    with_shares: bool,
    new_state: np.ndarray,
    new_places: np.ndarray,
    new_runs: np.ndarray,
) -> None:
    """Copy the entries whose bits are set in `keep`, and pad each run to whole vectors."""
    old, new, end = state.shape[1], new_state.shape[1], 0
    width_bits = count_bits(width - 1)
    for run in range(len(runs)):
        new_runs[run, 1] = end
        for i in range(runs[run, 1], runs[run, 2], LANES):
            bits = keep[i // LANES]
            if not bits:
                continue
            for row in range(SHARE_ROW):
                store_chosen(new_state, row * new + end, load(state, row * old + i), bits)
            if with_shares:
                store_chosen(
                    new_state, SHARE_ROW * new + end, load(state, SHARE_ROW * old + i), bits
                )
            if dense:
                store_chosen(new_places, end, lane_numbers() + (i & (width - 1)), bits)
                store(new_places, new + end, spread(dense_nodes[i >> width_bits]))
            else:
                store_chosen(new_places, end, load(places, i), bits)
                store_chosen(new_places, new + end, load(places, old + i), bits)
            end += count_bits(bits)
        _pad(new_state, new_places, end, width, first_node)
        new_runs[run, 2] = end = -(-end // LANES) * LANES


@inlined
def _pad(state: np.ndarray, places: np.ndarray, at: int, path: int, node: int) -> None:
    for row in range(len(state)):
        store(state, row * state.shape[1] + at, spread(0.0))
    store(places, at, spread(path))
    store(places, places.shape[1] + at, spread(node))
