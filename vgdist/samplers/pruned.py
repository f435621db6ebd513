"""`dgbs`, one depth at a time, splitting only the steps that the caller keeps.

Each split uses the coordinates that it has in the full bridge. Adaptive splitting for lookbacks
and barriers is due to Becker (2010).
"""

import threading

import numpy as np

from vgdist.models.double_gamma import GammaLaw
from vgdist.numerics.beta import beta_table, divide, signed_shares
from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import LANES, lane_numbers, spread, where
from vgdist.numerics.memory import gather, load, store
from vgdist.numerics.quantiles import to_gamma
from vgdist.points.randomization import Block
from vgdist.samplers.steps import SHARE_ROW, VANISHING_TOTAL, Steps, read, write
from vgdist.samplers.tree import UNSPLIT, Tree

_CHUNK = 256  # entries split at a time, so that their shares stay in the first-level cache


class _Buffers(threading.local):
    """Arrays that each thread reuses from block to block, growing as the queue does."""

    def __init__(self) -> None:
        self.queues = [self._queue(0), self._queue(0)]
        self.uniforms = np.empty(0)
        self.shares = _aligned(2 * _CHUNK)
        self.chosen = np.empty(_CHUNK + 2 * LANES, np.uint32)

    @staticmethod
    def _queue(entries: int) -> tuple[np.ndarray, np.ndarray]:
        size = (entries // 512 + 1) * 512 + 10 * LANES  # rows that do not collide in the cache
        return _aligned(4 * size).reshape(4, size), np.empty((2, size), np.uint32)

    def spare_queue(self, entries: int) -> tuple[np.ndarray, np.ndarray]:
        """The queue that was not handed out last."""
        self.queues.reverse()
        size = max(entries, self.queues[1][0].shape[1] - 1024)
        if self.queues[0][0].shape[1] < size:
            self.queues[0] = self._queue(entries + entries // 4 if size == entries else size)
        return self.queues[0]

    def for_uniforms(self, rows: int, width: int) -> np.ndarray:
        if len(self.uniforms) < 2 * rows * width:
            self.uniforms = _aligned(3 * rows * width)
        return self.uniforms[: 2 * rows * width].reshape(rows, 2, width)


def _aligned(count: int) -> np.ndarray:
    raw = np.empty(count + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:count]


_buffers = _Buffers()


class PrunedBridge:
    """Each `Steps` that it returns is valid until the next call on this thread."""

    def __init__(self, process: GammaLaw, tree: Tree, integrated: int = 0) -> None:
        """`integrated` is 1 to leave out the total of P, and −1 for that of N."""
        self.process, self.tree = process, tree
        self._integrated_row = {0: 0, 1: 1, -1: 2}[integrated]
        self._dense_nodes = [np.ones(1, np.uint32)]

    def root(self, block: Block) -> tuple[Steps, np.ndarray]:
        """The step up to the last date, and P and N at maturity."""
        process, tree, width = self.process, self.tree, block.width
        u = block.pairs(0, 2 if tree.tail else 1)
        state, places = _buffers.spare_queue(2 * width)
        for side in range(2):
            if 1 + side == self._integrated_row:
                u[0, side], state[SHARE_ROW, :width] = VANISHING_TOTAL, 0.0
            else:
                to_gamma(u[0, side], process.shapes[side], process.scales[side])
        state[0, :width], state[1:3, :width] = 0.0, u[0]
        if tree.tail:
            table = self._tables(tree.depths[0].widths[0], tree.tail)
            _split(
                state, places, True, 0, u[1:], table, 0.0, _buffers.shares, state, places, 0, width
            )
        return Steps(state, places, np.array([[0, 0, width]]), width, True), u[0]

    def select(self, steps: Steps, depth: int, keep: np.ndarray, kept: int) -> Steps:
        """The `kept` entries whose bits are set in `keep`, one word for each vector."""
        state, places = _buffers.spare_queue(kept + LANES * len(steps.runs))
        runs = steps.runs.copy()
        nodes = self._dense_nodes[depth if steps.dense else 0]
        with_shares = bool(self._integrated_row)
        _select(*steps, nodes, keep, 2**depth, with_shares, _buffers.chosen, state, places, runs)
        return Steps(state, places, runs if kept else runs[:0], steps.width, False)

    def split(self, steps: Steps, depth: int, block: Block) -> Steps:
        tree, width, dense = self.tree, steps.width, steps.dense
        children, widths = tree.depths[depth].children, tree.depths[depth + 1].widths
        runs, targets = np.zeros((len(widths), 3), np.int64), np.empty(children.shape, np.int64)
        entries = _lay_out(steps.runs, children, runs, targets)
        # With one class, the earlier halves can overwrite their parents, which saves cache.
        in_place = len(children) == 1 and entries <= steps.state.shape[1] and not targets[0, 0]
        state, places = steps[:2] if in_place else _buffers.spare_queue(entries)
        span = tree.pair_span(depth)
        for kind, start, stop in steps.runs.tolist():
            if start == stop:
                continue
            (early, late), (left, right) = children[kind].tolist(), targets[kind].tolist()
            if late == UNSPLIT:
                rows = slice(SHARE_ROW + bool(self._integrated_row))
                state[rows, left : left + stop - start] = steps.state[rows, start:stop]
                places[0, left : left + stop - start] = steps.places[0, start:stop]
                continue
            if dense:
                paths, nodes = None, self._dense_nodes[depth][start // width : stop // width]
                u = _buffers.for_uniforms(len(nodes), width)
            else:
                paths, nodes = steps.places[:, start:stop]
                u = _buffers.for_uniforms(1, stop - start)
            block.fill(paths, tree.pairs(depth, nodes), span, u)
            table = self._tables(widths[early], widths[late])
            growth = self.process.drift * widths[early]
            source = steps.state, steps.places, dense, start
            _split(*source, u, table, growth, _buffers.shares, state, places, left, right)
            if self._integrated_row:
                _carry_shares(steps.state, start, stop, self._integrated_row, state, left, right)
        if dense and len(self._dense_nodes) == depth + 1 < tree.last:
            self._number_rows(steps.runs // [1, width, width], targets // width)
        return Steps(state, places, runs, width, dense)

    def _tables(self, early: float, late: float) -> tuple[np.ndarray, np.ndarray]:
        """The beta quantiles that divide P and N between parts of these widths."""
        up, down = (beta_table(early / nu, late / nu) for nu in self.process.nus)
        return up, down

    def _number_rows(self, runs: np.ndarray, targets: np.ndarray) -> None:
        """The node of each dense row at the next depth, which is the same for every block."""
        parents = self._dense_nodes[-1]
        nodes = np.empty(2 * len(parents), np.uint32)
        for kind, start, stop in runs:
            for side, target in enumerate(targets[kind]):
                nodes[target : target + stop - start] = 2 * parents[start:stop] + np.uint32(side)
        self._dense_nodes.append(nodes)


@kernel
def _lay_out(
    parents: np.ndarray, children: np.ndarray, runs: np.ndarray, targets: np.ndarray
) -> int:
    """One run for each class of child, and where each parent run's halves go in them."""
    for kind in range(len(parents)):
        for side in range(2):
            child = children[kind, side]
            if child != UNSPLIT:
                targets[kind, side] = runs[child, 2]
                runs[child, 2] += parents[kind, 2] - parents[kind, 1]
    end = 0
    for child in range(len(runs)):
        runs[child, 0], runs[child, 1] = child, end
        end += runs[child, 2]
        runs[child, 2] = end
    for kind in range(len(parents)):
        for side in range(2):
            if children[kind, side] != UNSPLIT:
                targets[kind, side] += runs[children[kind, side], 1]
    return end


@kernel
def _split(
    state: np.ndarray,
    places: np.ndarray,
    dense: bool,
    start: int,
    u: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray],
    growth: float,
    shares: np.ndarray,
    new_state: np.ndarray,
    new_places: np.ndarray,
    left: int,
    right: int,
) -> None:
    """Halve the entries from `start` on, one for each pair of uniforms u[row, :, column]."""
    rows, _, width = u.shape
    for row in range(rows):
        for column in range(0, width, _CHUNK):
            count, done = min(_CHUNK, width - column), row * width + column
            for side in range(2):
                source, stride = (2 * row + side) * width + column, state.shape[1]
                rows_at = (1 + side) * stride + done
                soon = start + rows_at, right + rows_at, done + (right if side else start)
                signed_shares(u, source, count, tables[side], shares, side * count, state, soon)
            for i in range(0, count, LANES):
                x, up, down = read(state, start + done + i)
                early_up, late_up = divide(up, load(shares, i))
                early_down, late_down = divide(down, load(shares, count + i))
                write(new_state, left + done + i, x, early_up, early_down)
                middle = x + (growth + (early_up - early_down))
                write(new_state, right + done + i, middle, late_up, late_down)
    if not dense:
        for i in range(0, width, LANES):
            path, node = load(places, start + i), load(places, places.shape[1] + start + i) << 1
            store(new_places, left + i, path)
            store(new_places, right + i, path)
            store(new_places, new_places.shape[1] + left + i, node)
            store(new_places, new_places.shape[1] + right + i, node | 1)


@kernel
def _carry_shares(
    state: np.ndarray, start: int, stop: int, row: int, new_state: np.ndarray, left: int, right: int
) -> None:
    """After a split: how much of the integrated process lies before each half."""
    old, new, stride = (
        SHARE_ROW * state.shape[1],
        SHARE_ROW * new_state.shape[1],
        new_state.shape[1],
    )
    for i in range(0, stop - start, LANES):
        before = load(state, old + start + i)
        store(new_state, new + left + i, before)
        store(new_state, new + right + i, before + load(new_state, row * stride + left + i))


@kernel
def _select(
    state: np.ndarray,
    places: np.ndarray,
    runs: np.ndarray,
    width: int,
    dense: bool,
    dense_nodes: np.ndarray,
    keep: np.ndarray,
    first_node: int,
    with_shares: bool,
    chosen: np.ndarray,
    new_state: np.ndarray,
    new_places: np.ndarray,
    new_runs: np.ndarray,
) -> None:
    stride, width_bits, end = state.shape[1], 0, 0
    while 1 << width_bits < width:
        width_bits += 1
    for run in range(len(runs)):
        new_runs[run, 1], waiting = end, 0
        for i in range(runs[run, 1], runs[run, 2], LANES):
            bits = keep[i // LANES]
            for lane in range(LANES):  # no branch, since the bits are as good as random
                chosen[np.uint64(waiting)] = i + lane
                waiting += bits >> lane & 1
            last = i + LANES == runs[run, 2]
            if waiting < _CHUNK and not last:
                continue
            ready = waiting if last else _CHUNK
            if last:  # the padding reads a real entry, and is blanked below
                store(chosen, waiting, spread(i))
            for k in range(0, ready, LANES):
                real = lane_numbers() + k < ready
                x, up = gather(state, 0, chosen, k), gather(state, stride, chosen, k)
                down = gather(state, 2 * stride, chosen, k)
                write(
                    new_state,
                    end,
                    where(real, x, 0.0),
                    where(real, up, 0.0),
                    where(real, down, 0.0),
                )
                if with_shares:
                    before = where(real, gather(state, SHARE_ROW * stride, chosen, k), 0.0)
                    store(new_state, SHARE_ROW * new_state.shape[1] + end, before)
                if dense:
                    path = load(chosen, k) & (width - 1)
                    store(chosen, k, load(chosen, k) >> width_bits)
                    node = gather(dense_nodes, 0, chosen, k)
                else:
                    path, node = gather(places, 0, chosen, k), gather(places, stride, chosen, k)
                store(new_places, end, where(real, path, width))
                store(new_places, new_places.shape[1] + end, where(real, node, spread(first_node)))
                end += LANES
            store(chosen, 0, load(chosen, _CHUNK))
            waiting -= ready
        new_runs[run, 2] = end
