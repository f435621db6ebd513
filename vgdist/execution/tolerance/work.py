"""The work of a study at any sizes, in path-steps.

Work is counted and not timed, so that the same sizes are chosen on any machine.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise, starmap

from vgdist.execution.tolerance.sizes import Sizes
from vgdist.study import Study
from vgdist.study.levels import level_groups
from vgdist.study.study import Cell

PATH_OVERHEAD = 4  # A path's uniforms, payments and tallies cost about this many steps.
MOST_CELLS_COUNTED = 8  # These stand for all the others.


class Work:
    """Counts the path-steps of one study."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._cells = study.cells[:: -(-len(study.cells) // MOST_CELLS_COUNTED)]
        self.cell_count = len(study.cells) // len(study.cell_axes["n"]) or 1
        self._per_path = cache(self._steps_per_path)

    def of(self, sizes: Sizes) -> float:
        return sizes.n * sizes.replicates * self._per_path(sizes.levels) * self.cell_count

    def added(self, held: Sizes, wanted: Sizes) -> float:
        """The work of `wanted` in a store that has `held`, which it may enlarge but not shrink."""
        if held.n != wanted.n:
            return self.of(wanted)
        deeper = held._replace(levels=wanted.levels[len(held.levels) :])
        more = wanted._replace(replicates=wanted.replicates - held.replicates)
        return self.of(more) + (self.of(deeper) if deeper.levels else 0)

    def of_growing(self, runs: Sequence[Sizes]) -> float:
        """The work of these runs, one after the other in one store."""
        return sum(map(self.of, runs[:1])) + sum(starmap(self.added, pairwise(runs)))

    def _steps_per_path(self, levels: tuple[int, ...]) -> float:
        steps = sum(
            self._steps_of_group(cell, group)
            for cell in self._cells
            for group in level_groups(self._study, cell.sampler, levels)
        )
        return steps / len(self._cells)

    def _steps_of_group(self, cell: Cell, levels: tuple[int, ...]) -> float:
        """Contracts share one pass to the deepest level. A user's function runs at every level."""
        shared, own = 0.0, {}
        for entry in self._study.entries.values():
            capped = {min(m, entry.dates or m) for m in levels}
            if entry.contract is None:
                own[entry.label, *entry.parameters.keys(), str(entry.parameters)] = sum(capped)
            else:
                shared = max(shared, self._splits(cell, entry.contract.reads, max(capped)))
        return PATH_OVERHEAD + shared + sum(own.values())

    def _splits(self, cell: Cell, reads: str, steps: int) -> float:
        model, name = cell.described_model, cell.sampler
        prunes = model and name in model.samplers and model.sampler_entry(name).prunes
        if not (model and prunes and self._study.sampling.prune):
            return steps
        law = model.process
        live = law.live_for_average if reads == "average" else law.live_for_extreme
        return float(sum(live(2**depth) for depth in range((steps - 1).bit_length())))
