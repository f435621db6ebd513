"""Pooling the pieces of a randomization, in an order that their number alone fixes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vgdist.simulation.moments import Moments
from vgdist.study.tasks import Job, Results, piece_count

JobKey = tuple[tuple[int, ...], int, int]


@dataclass(frozen=True)
class Node:
    """Pieces index·2^height up to (index + 1)·2^height of a job, as far as they exist."""

    job: Job
    height: int
    index: int
    moments: Moments
    seconds: np.ndarray


class Pooler:
    """A binary tree per job. A node joins its sibling wherever and whenever the two meet."""

    def __init__(self) -> None:
        self._waiting: dict[JobKey, dict[tuple[int, int], Node]] = {}

    def add(self, node: Node) -> Node | None:
        """Returns the whole job, if this was its last part."""
        job, height, index = node.job, node.height, node.index
        last = piece_count(job.cell.n) - 1
        waiting = self._waiting.setdefault(job_key(job), {})
        while last >> height:
            if index ^ 1 <= last >> height:
                sibling = waiting.pop((height, index ^ 1), None)
                if sibling is None:
                    waiting[height, index] = node
                    return None
                left, right = (sibling, node) if index & 1 else (node, sibling)
                moments, seconds = left.moments.pooled(right.moments), left.seconds + right.seconds
            else:
                moments, seconds = node.moments, node.seconds
            height, index = height + 1, index >> 1
            node = Node(job, height, index, moments, seconds)
        self.drop(job)
        return node

    def drop(self, job: Job) -> None:
        self._waiting.pop(job_key(job), None)

    def unfinished(self) -> list[Node]:
        return [node for nodes in self._waiting.values() for node in nodes.values()]


def job_key(job: Job) -> JobKey:
    return job.cell.index, job.position, job.levels[0]


def as_results(wholes: Sequence[Node], levels: Sequence[int]) -> Results:
    """One row for each level of each whole job. `levels` is the study's axis."""
    row = {m: i for i, m in enumerate(levels)}
    jobs = [whole.job for whole in wholes]
    index = [(*job.cell.index, row[m], job.position) for job in jobs for m in job.levels]
    means = np.concatenate([whole.moments.mean for whole in wholes], axis=-1)
    variances = np.concatenate([whole.moments.variance for whole in wholes], axis=-1)
    seconds = np.concatenate([whole.seconds for whole in wholes])
    return Results(
        np.array(index), np.moveaxis(means, -1, 0), np.moveaxis(variances, -1, 0), seconds
    )
