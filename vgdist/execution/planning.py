"""What a study would cost, from timing a sample of its pieces."""

import itertools
import random
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from vgdist.execution.executors import ThreadExecutor, open_executor
from vgdist.execution.runner import checked
from vgdist.execution.tolerance.goal import Goal
from vgdist.simulation.simulate import simulate
from vgdist.store.arrays import stored_bytes
from vgdist.store.manifest import Manifest
from vgdist.study import Study
from vgdist.study.levels import level_groups
from vgdist.study.study import Cell
from vgdist.study.tasks import PIECE_POINTS, Levels, piece_count

# A sample grows until its time stands out from the clock's noise, and never past a second.
SAMPLE_SECONDS, LONG_SECONDS = 0.03, 1.0
FEWEST_POINTS = 64
# These bound the time that planning takes, for each sampler, point set and n.
MOST_CELLS_TIMED = 4
MOST_GROUPS_TIMED = 12


@dataclass(frozen=True)
class StudyPlan:
    """What `vgdist plan` prints. `tasks` counts them as if each had one piece."""

    cells: int
    results: int
    tasks: int
    paths: int
    store_bytes: int
    cpu_seconds: float


def plan_study(study: Study) -> StudyPlan:
    with checked(study) as (fresh, checks), closing(ThreadExecutor(0)) as executor:
        checks.try_functions(executor)
        return _plan(fresh)


def plan_to_goal(study: Study, goal: Goal) -> tuple[StudyPlan, dict[str, Any]]:
    """Run the pilots on this machine. Returns a plan of the chosen sizes, and the choice."""
    from vgdist.execution.filling import Filler
    from vgdist.execution.tolerance.running import search_for

    with checked(study) as (fresh, checks), open_executor() as executor:
        search = search_for(fresh, goal, Filler(executor, checks))
        search.choose(may_refuse=False)
        return _plan(search.final_study), search.choice.as_dict()


def _plan(study: Study) -> StudyPlan:
    tasks, paths, seconds = 0, 0, 0.0
    for _, alike in itertools.groupby(study.cells, key=lambda cell: cell.index[:3]):
        cells = list(alike)
        groups = level_groups(study, cells[0].sampler, study.sampling.m)
        count = len(cells) * len(groups) * study.replicates
        tasks, paths = tasks + count * piece_count(cells[0].n), paths + count * cells[0].n
        sample = random.Random(0).sample(cells, min(len(cells), MOST_CELLS_TIMED))
        per_replicate = np.mean([_seconds_per_replicate(study, cell, groups) for cell in sample])
        seconds += float(per_replicate) * len(cells) * study.replicates
    results = len(study.cells) * len(study.sampling.m) * study.replicates
    return StudyPlan(
        len(study.cells), results, tasks, paths, stored_bytes(Manifest.new(study)), seconds
    )


def _seconds_per_replicate(study: Study, cell: Cell, groups: list[Levels]) -> float:
    """Time the coupled group and some single levels, and interpolate between those."""
    coupled = sum(_seconds(study, cell, group) for group in groups if len(group) > 1)
    singles = sorted(group[0] for group in groups if len(group) == 1)
    if not singles:
        return coupled
    places = np.unique(np.linspace(0, len(singles) - 1, MOST_GROUPS_TIMED).round().astype(int))
    timed = [singles[place] for place in places]
    costs = [_seconds(study, cell, (m,)) for m in timed]
    return coupled + float(np.interp(singles, timed, costs).sum())


def _seconds(study: Study, cell: Cell, levels: Levels) -> float:
    """The CPU time of one group on one replicate: a set-up, and then a cost per point."""

    def timed(replicate: int, points: int) -> float:
        return float(simulate(study, cell, replicate, levels, 0, points)[1].sum())

    most = min(cell.n, PIECE_POINTS)
    points = min(most, FEWEST_POINTS)
    timed(study.first_replicate, points)  # This call compiles, and builds the tables.
    fresh = timed(study.first_replicate + 1, points)
    spent = timed(study.first_replicate + 1, points)
    set_up, before = max(0.0, fresh - spent), spent
    # Paths come in whole blocks, so a small sample's time does not grow with its size.
    while points < most and spent < min(max(SAMPLE_SECONDS, 3 * before), LONG_SECONDS):
        points, before = min(most, 4 * points), spent
        spent = timed(study.first_replicate + 1, points)
    return set_up + spent * cell.n / points
