"""Running a study into a store."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from vgdist.errors import warn
from vgdist.execution.executors import open_executor
from vgdist.execution.own_code import CodeChecks, loaded_afresh
from vgdist.execution.tolerance.goal import Goal
from vgdist.execution.tolerance.start import starting_study
from vgdist.study import Study
from vgdist.study.study import StudySource

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from vgdist.execution.driver import Progress

StudyLike = Study | str | os.PathLike[str] | Mapping[str, Any]


def run(
    study: StudyLike,
    store: str | os.PathLike[str] | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    progress: "Callable[[Progress], None] | None" = None,
    accept_changed_code: bool = False,
    tolerance: float | None = None,
    rate_tolerance: float | None = None,
    max_cpu_seconds: float | None = None,
    level: str | None = None,
    step: str | None = None,
    fit_from: float | None = None,
    fit_to: float | None = None,
) -> "xr.Dataset":
    """Compute what a store lacks of a study, and return the study's results.

    This starts, resumes, grows or repairs the store. It keeps whatever else it holds, which
    `open_study` shows. Give at most one of `client`, `workers`, `scheduler` and `cluster`.

    Parameters
    ----------
    study : Study, path or mapping
        The study, its file or its tables.
    store : str or path, optional
        A folder or an ``s3://`` URL. Without one, the results are kept only in memory.
    client : distributed.Client, optional
        It is left open.
    workers : int, optional
        Threads on this machine; by default one for each usable core.
    processes : bool
        Make `workers` processes instead of threads.
    scheduler : str, optional
        The address of a running Dask scheduler.
    cluster : path, optional
        A cluster file.
    progress : callable, optional
        Called often with an object that has `done` and `total` results, the `fraction` of this
        call's work that is finished, `seconds_left` or None, and the `threads` at work.
    accept_changed_code : bool
        Grow the store with edited code, if that gives one whole stored replicate again.
    tolerance : float, optional
        Choose n and the deepest m so that every headline's half-width is at most this. The study
        may then leave out `replicates`, `n` and `m`; those that it gives are where it starts.
    rate_tolerance : float, optional
        The same for the rate of each payoff's first estimator in the report.
    max_cpu_seconds : float, optional
        Stop a study to a tolerance there, with what was reached.
    level, step, fit_from, fit_to : optional
        As for `Report`. They say which headlines and rates the tolerances refer to.

    Returns
    -------
    xarray.Dataset
        What the study asks for, on its own axes. After a study to a tolerance that is the final n
        alone, and the last item of the JSON attribute `tolerance` says what was chosen. A
        tolerance that is missed gives a VgdistWarning.

    Examples
    --------
    >>> import vgdist
    >>> model = {"theta": -0.14, "sigma": 0.2, "nu": 0.2, "rate": 0.05, "spot": 100, "maturity": 1}
    >>> study = {"replicates": 4, "model": model, "sampling": {"n": 256, "m": [2, 4]}}
    >>> study["payoffs"] = {"asian": {"kind": "asian", "strike": 100}}
    >>> vgdist.run(study).estimate.dims
    ('sampler', 'points', 'n', 'payoff', 'estimator', 'm', 'replicate')
    """
    goal = Goal(tolerance, rate_tolerance, max_cpu_seconds, level, step, fit_from, fit_to)
    with (
        checked(read_for(goal, study)) as (study, checks),
        open_executor(
            client=client,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            processes=processes,
            wait=False,  # Workers load their libraries while the driver loads its own.
        ) as executor,
    ):
        checks.check_objects_can_travel(executor, is_stored=store is not None)
        from vgdist.execution.filling import Filler

        filler = Filler(executor, checks, progress, accept_changed_code)
        if not goal.is_set:
            return filler.fill(study, store)
        from vgdist.execution.tolerance.running import run_to_goal

        return run_to_goal(study, store, goal, filler)


def read_for(goal: Goal, study: StudyLike, overrides: Sequence[str] = ()) -> Study:
    """Only a study to a tolerance may leave out its sizes."""
    if isinstance(study, Study):
        return study
    if isinstance(study, str | os.PathLike):
        source = StudySource.of_file(study, overrides)
    else:
        source = StudySource.of_tables(study)
    return starting_study(source, goal) if goal.is_set else source.study()


@contextmanager
def checked(study: Study) -> Iterator[tuple[Study, CodeChecks]]:
    """Refuse what cannot be run, and warn of likely slips, before anything is made or started."""
    from vgdist.study.checks import check_study

    with loaded_afresh(study) as fresh:
        for doubt in check_study(fresh):
            warn(doubt)
        yield fresh, CodeChecks(fresh)
