"""`dgbs` on a queue of live steps."""

import functools
from collections.abc import Iterator

import numpy as np

from vgdist.models.double_gamma import GammaLaw
from vgdist.numerics.beta import beta_table, halving_table
from vgdist.numerics.memory import aligned
from vgdist.numerics.quantiles import to_gamma
from vgdist.numerics.symmetric import thread_scratch
from vgdist.points.randomization import Block
from vgdist.samplers import queue_kernels as kernels
from vgdist.samplers.pruned import PrunedBridge, Queue, buffers
from vgdist.samplers.steps import Steps
from vgdist.samplers.tree import Tree


class PrunedGammaBridge(PrunedBridge):
    """The splits of `DoubleGammaBridge`. Equal steps are halved with the faster tables."""

    def __init__(self, process: GammaLaw, tree: Tree, integrated: int, tiny_parts: bool) -> None:
        super().__init__(process, tree, integrated, tiny_parts)
        # Listed dates can have thousands of widths, too many for the larger halving tables.
        self._halving = tree.times is None and not tiny_parts
        self._division = functools.cache(self._find_division)
        self._divisions = functools.cache(self._find_divisions)

    def _draw_total(self, u: np.ndarray, side: int) -> None:
        to_gamma(u, self.process.shapes[side], self.process.scales[side])

    def _split_run(
        self,
        steps: Steps,
        start: int,
        u: np.ndarray,
        widths: tuple[float, float],
        queue: Queue,
        left: int,
        right: int,
    ) -> None:
        source, division = (steps.state, steps.places, steps.dense, start), self._division(*widths)
        kernels.split_run(*source, u, division, thread_scratch(), *queue, left, right)

    @property
    def can_leap(self) -> bool:
        return self.tree.dyadic and self._halving

    def leap(self, root: Steps, depth: int, block: Block, starts_alone: bool) -> Steps:
        while len(self._dense_nodes) <= depth:
            count = len(self._dense_nodes[-1])
            self._number_rows(np.array([[0, 0, count]]), np.array([[0, count]]))
        (steps,) = self._descend(root, 0, depth, (root.state, root.places), block, starts_alone)
        return steps

    def subtrees(
        self, steps: Steps, above: int, block: Block, starts_alone: bool
    ) -> Iterator[Steps]:
        rounds = self.tree.last - above
        queue = buffers.spare_queue(steps.width << rounds)
        return self._descend(steps, above, rounds, queue, block, starts_alone)

    def _descend(
        self, steps: Steps, above: int, rounds: int, queue: Queue, block: Block, starts_alone: bool
    ) -> Iterator[Steps]:
        """Halve each of these dense steps in turn, for some rounds, into the one queue."""
        order, first_pairs, strides = _depth_first(rounds)
        u = buffers.for_uniforms(len(first_pairs), block.width)
        options = self._integrated_row, starts_alone, thread_scratch()
        arguments = queue[0], u, order, *self._divisions(above, rounds), *options
        found = Steps(*queue, np.array([[0, 0, block.width << rounds]]), block.width, True)
        for row, node in enumerate(self._dense_nodes[above].tolist()):
            pairs = first_pairs + strides * np.uint32(node - 1)
            block.fill(None, pairs, range(node, pairs.item(-1) + 1), u)
            kernels.split_subtrees(steps.state, row, *arguments)
            yield found

    def _find_divisions(self, above: int, rounds: int) -> tuple[np.ndarray, ...]:
        """For each round of a leap, the tables and the drift."""
        halves = [steps.widths[0] for steps in self.tree.depths[above + 1 : above + rounds + 1]]
        shapes = tuple(width / nu for width in halves for nu in self.process.nus)
        return *_joined_tables(shapes), self.process.drift * np.array(halves)

    def _find_division(self, early: float, late: float) -> kernels.Division:
        halves = early == late and self._halving
        up, down = (
            halving_table(early / nu) if halves else beta_table(early / nu, late / nu)
            for nu in self.process.nus
        )
        return up, down, self.process.drift * early, self._integrated_row


@functools.cache
def _depth_first(rounds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `order` of `split_subtrees`, in which most steps are split while still in the cache.

    Also the pairs that split the subtree of node 1, and what each further node adds to them.
    """

    def splits(turn: int, node: int, row: int) -> Iterator[tuple[int, int, int, int]]:
        if turn < rounds:
            yield turn, node - 1, row, row + 2**turn
            yield from splits(turn + 1, 2 * node, row)
            yield from splits(turn + 1, 2 * node + 1, row + 2**turn)

    sizes = 2 ** np.arange(rounds)
    pairs, strides = np.arange(1, 2**rounds), sizes.repeat(sizes)
    return np.array(list(splits(0, 1, 0))), pairs.astype(np.uint32), strides.astype(np.uint32)


@functools.lru_cache(maxsize=32)
def _joined_tables(shapes: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The halving tables in one array, each once, and their starts in pairs."""
    tables = {shape: halving_table(shape) for shape in shapes}
    ends = np.cumsum([len(table) for table in tables.values()])
    starts = dict(zip(tables, [0, *ends[:-1]], strict=True))
    joined = np.concatenate(list(tables.values()), out=aligned(ends[-1]))
    return joined, np.array([starts[shape] for shape in shapes]).reshape(-1, 2)
