"""Running a study into a store."""

import os
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from vgdist.errors import warn
from vgdist.execution.executors import ThreadExecutor, open_executor
from vgdist.study import Study

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from vgdist.execution.driver import Progress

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
    study = checked(study)
    with open_executor(
        client=client,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        processes=processes,
        wait=False,  # workers load their libraries while the driver loads its own
    ) as executor:
        from vgdist.execution.driver import Driver
        from vgdist.store.dataset import open_study
        from vgdist.store.extension import open_for_run

        with open_for_run(study, store) as writer:
            if writer.done.sum() < writer.manifest.total:
                if isinstance(executor, ThreadExecutor):  # once, and not by several together
                    import_module("vgdist.simulation.simulate")
                Driver(writer, executor, progress or (lambda _: None)).run()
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
