"""A search for sizes, joined to a store and to workers."""

import time
from dataclasses import replace

import xarray as xr

from vgdist.errors import warn
from vgdist.execution.driver import Progress
from vgdist.execution.filling import Filler
from vgdist.execution.tolerance.goal import Goal
from vgdist.execution.tolerance.search import Search
from vgdist.store.attributes import CHOICES
from vgdist.store.backends.location import StoreName
from vgdist.store.growth.admission import admit
from vgdist.store.growth.extension import location_for_run
from vgdist.store.writer import checked_manifest
from vgdist.study import Study

QUIET_SECONDS = 2.0  # A pilot that is over sooner shows no progress, which would only flicker.


def search_for(study: Study, goal: Goal, filler: Filler) -> Search:
    """Its pilots run in memory, on the filler's workers, after any trial of the user's code."""

    def pilot(sized: Study) -> xr.Dataset:
        if filler.checks:
            filler.checks.try_functions(filler.executor)
        shown_from = time.monotonic() + QUIET_SECONDS

        def show(now: Progress) -> None:
            if filler.progress and time.monotonic() > shown_from:
                filler.progress(now)

        return Filler(filler.executor, progress=show).fill(sized, None)

    return Search(study, goal, pilot, filler.executor.threads)


def run_to_goal(study: Study, store: StoreName | None, goal: Goal, filler: Filler) -> xr.Dataset:
    """The choice is stored before its results, so a run that was killed needs no pilot again."""
    search, location = search_for(study, goal, filler), location_for_run(store)
    choice = search.choice
    # A store that would refuse the study does so now, and not after the pilots.
    if stored := checked_manifest(location):
        admit(study, stored, location, filler.accept_changed_code)
        choice.resume_from(stored.notes)
    if not choice.finals:
        search.choose()
    while choice.converged is None:
        sized = search.final_study
        with filler.opened(sized, location) as writer:
            writer.record_notes(**{CHOICES: choice.added_to(writer.manifest.notes)})
            dataset = filler.fill_opened(sized, writer)
            search.review(dataset)
            dataset.attrs[CHOICES] = choice.added_to(writer.manifest.notes)
            writer.record_notes(**{CHOICES: dataset.attrs[CHOICES]})
        filler = replace(filler, checks=None)  # The code has passed, and a top-up has the same.
    for message in choice.warnings:
        warn(message)
    return dataset
