"""The division of a study into calls of the simulator, and the results that come back.

A *result* is one (cell, level, replicate). A *call* computes one group of levels on one *piece* of
one randomization's points. A *span* is a run of consecutive calls, and a task is a list of spans.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vgdist.study.levels import level_groups
from vgdist.study.study import Cell, Study

# Pieces depend on n alone, so that the order of summation does not depend on the batching.
PIECE_POINTS = 2**16

Levels = tuple[int, ...]


@dataclass(frozen=True)
class Source:
    """Consecutive randomizations of one seed. Only a merged store has several sources."""

    seed: int
    first: int
    count: int
    first_label: int  # on the replicate axis
    # The first run's levels, then those that each extension added. A level's last bits may depend
    # on the levels computed with it, so groups never cross these sets.
    level_sets: tuple[Levels, ...]

    @classmethod
    def of(cls, study: Study) -> Self:
        first = study.first_replicate
        return cls(study.seed, first, study.replicates, first, (study.sampling.m,))

    def groups(self, study: Study, sampler: str) -> tuple[Levels, ...]:
        return tuple(
            group for levels in self.level_sets for group in level_groups(study, sampler, levels)
        )


@dataclass(frozen=True)
class Job:
    """One group of levels on one whole randomization."""

    cell: Cell
    seed: int
    replicate: int
    position: int  # along the replicate axis
    levels: Levels

    def describe(self, study: Study) -> str:
        axes = zip(study.cell_axes.items(), self.cell.index, strict=True)
        cell = ", ".join(f"{name} {axis[i]}" for (name, axis), i in axes)
        return f"{cell}, m {' '.join(map(str, self.levels))}, replicate {self.replicate}"


@dataclass(frozen=True)
class Span:
    """Calls in one cell, numbered by replicate, then group, then piece."""

    cell: Cell
    seed: int
    offset: int  # a replicate's position on the axis, less its number
    groups: tuple[Levels, ...]
    start: int
    stop: int

    @property
    def calls(self) -> int:
        return self.stop - self.start

    @property
    def paths(self) -> float:
        return self.calls * self.cell.n / piece_count(self.cell.n)

    def call(self, number: int) -> tuple[Job, int]:
        """The job and the piece of one call."""
        job, piece = divmod(number, piece_count(self.cell.n))
        replicate, group = divmod(job, len(self.groups))
        position = replicate + self.offset
        return Job(self.cell, self.seed, replicate, position, self.groups[group]), piece

    def split(self, calls: int) -> tuple["Span", "Span"]:
        middle = min(self.start + calls, self.stop)
        return replace(self, stop=middle), replace(self, start=middle)

    def singles(self) -> Iterator["Span"]:
        return (replace(self, start=i, stop=i + 1) for i in range(self.start, self.stop))


@dataclass(frozen=True)
class Results:
    """Finished results, one per row."""

    index: np.ndarray  # (row, cell axes + m + replicate)
    estimate: np.ndarray  # (row, payoff, estimator)
    path_variance: np.ndarray
    seconds: np.ndarray  # (row,)

    @classmethod
    def joined(cls, parts: Sequence["Results"]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def rows(self, chosen: np.ndarray) -> "Results":
        return Results(*(column[chosen] for column in vars(self).values()))


def piece_count(n: int) -> int:
    return -(-n // PIECE_POINTS)


def missing_spans(study: Study, sources: Sequence[Source], done: np.ndarray) -> Iterator[Span]:
    """The calls for every result that is not `done`, made as they are asked for.

    Within a cell, whole replicates come first, so that a half-done store has every level.
    """
    groups = {
        (source, sampler): source.groups(study, sampler)
        for source in sources
        for sampler in study.sampling.sampler
    }
    row = {m: i for i, m in enumerate(study.sampling.m)}
    for cell in study.cells:
        position = 0
        for source in sources:
            stored = done[cell.index][:, position : position + source.count]
            for start, stop in _equal_columns(stored):
                missing = tuple(
                    group
                    for group in groups[source, cell.sampler]
                    if not all(stored[row[m], start] for m in group)
                )
                if calls := len(missing) * piece_count(cell.n):
                    first, last = (source.first + start) * calls, (source.first + stop) * calls
                    yield Span(cell, source.seed, position - source.first, missing, first, last)
            position += source.count


def _equal_columns(table: np.ndarray) -> Iterator[tuple[int, int]]:
    changes = (np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0)) + 1).tolist()
    return zip([0, *changes], [*changes, table.shape[1]], strict=True)
