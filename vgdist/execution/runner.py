"""Running a study into a store."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from vgdist.errors import InputError, warn
from vgdist.execution.connection import connect_to, start_fleet
from vgdist.execution.descriptions import Local, Where, describe
from vgdist.execution.fleet import Fleet
from vgdist.execution.releases import check_workers
from vgdist.study import Study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from vgdist.execution.driver import Progress
    from vgdist.execution.pools import Pool

StudyLike = Study | str | os.PathLike[str] | Mapping[str, Any]


def run(
    study: StudyLike,
    store: str | os.PathLike[str],
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    progress: "Callable[[Progress], None] | None" = None,
) -> "xr.Dataset":
    """Run, resume, extend or repair a study, and return its results as `open_study` does.

    `study` is a Study, the path of a study file, or its tables as a mapping. `store` is a folder
    or an s3:// URL. The work is done by one of:

    - `workers` threads (the default, one per usable core), or processes if `processes` is true;
    - a Dask `client`, which is left open;
    - the Dask `scheduler` at an address;
    - the cluster that the file `cluster` describes.

    `progress` is called often with an object that has `done` and `total` results, the `fraction`
    of this call's work that is finished, and the number of `threads` at work.
    """
    if client is not None and (workers, scheduler, cluster) != (None, None, None):
        raise InputError(
            "client already says where to compute. Drop workers, scheduler and cluster."
        )
    where = describe(workers, scheduler, cluster, processes)
    study = checked(study)
    if client is not None:
        check_workers(client)
    with closing(start_fleet(where) if client is None else Fleet()) as fleet:
        from vgdist.execution.driver import Driver
        from vgdist.store.dataset import open_study
        from vgdist.store.extension import open_for_run

        with open_for_run(study, store) as writer:
            if writer.done.sum() < writer.manifest.total:
                with _pool(client, where, fleet) as pool, closing(pool):
                    writer.record_environment()
                    Driver(writer, pool, progress or (lambda _: None)).run()
    return open_study(store)


def checked(study: StudyLike) -> Study:
    """Refuse what cannot be run, and warn of likely slips, before anything is made or started."""
    from vgdist.study.checks import check_study

    if isinstance(study, str | os.PathLike):
        study = Study.from_file(study)
    elif not isinstance(study, Study):
        study = Study.from_dict(study)
    for doubt in check_study(study):
        warn(doubt)
    if any(payoff.function for payoff in study.payoffs.values()):
        from vgdist.simulation.simulate import check_user_code

        check_user_code(study)
    return study


@contextmanager
def _pool(client: "Client | None", where: Where, fleet: Fleet) -> Iterator["Pool"]:
    from vgdist.execution.pools import ThreadPool

    if client is not None:
        yield _dask_pool(client)
    elif isinstance(where, Local) and not (where.processes and where.workers):
        yield ThreadPool(max(1, where.workers))
    else:
        with connect_to(where, fleet) as connected:
            yield _dask_pool(connected)


def _dask_pool(client: "Client") -> "Pool":
    from vgdist.execution.dask_pool import DaskPool

    return DaskPool(client)
