"""From a description of workers to a checked Dask client, and back to nothing."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

from vgdist.errors import warn
from vgdist.execution.descriptions import SSH, Existing, JobQueue, Local, Where, describe
from vgdist.execution.fleet import Fleet
from vgdist.execution.jobs import Jobs
from vgdist.execution.processes import Processes, local_launch, ssh_launch
from vgdist.execution.releases import LOCAL_CLIENTS, check_workers

if TYPE_CHECKING:
    from distributed import Client

QUIET_WAIT_SECONDS = 20


@contextmanager
def connect(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    processes: bool = False,
) -> Iterator["Client | None"]:
    """A client with at least one worker, all running this vgdist; None for `workers=0`.

    Give at most one of `workers` (on this machine; by default one per usable core), `scheduler`
    (an address) and `cluster` (a file). Whatever is started is stopped on the way out.
    """
    where = describe(workers, scheduler, cluster, processes)
    if isinstance(where, Local) and not where.workers:
        yield None
        return
    with closing(start_fleet(where)) as fleet, connect_to(where, fleet) as client:
        yield client


@contextmanager
def connect_to(where: Where, fleet: Fleet) -> Iterator["Client"]:
    from vgdist.execution import schedulers

    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        if isinstance(where, Existing):
            client = stack.enter_context(schedulers.join_scheduler(where))
        else:
            client = stack.enter_context(schedulers.start_scheduler(where, fleet))
        if isinstance(where, Local):
            LOCAL_CLIENTS.add(client)
        try:
            with schedulers.explaining_loss(client):
                _wait_for_workers(client, fleet, patient=isinstance(where, Local))
                check_workers(client)
            yield client
        except Exception:
            if fleet.error:  # it closed the client, which is what the caller then met
                raise fleet.error from None
            raise
        finally:
            fleet.close()  # before the scheduler, or its workers would be replaced as they leave


def start_fleet(where: Where) -> Fleet:
    """Call this early: workers load their libraries while the driver loads its own."""
    if isinstance(where, JobQueue):
        return Jobs(where)
    if isinstance(where, SSH):
        launches = [ssh_launch(host, where.python, where.ssh_options) for host in where.hosts]
        return Processes(launches * where.workers)
    if isinstance(where, Local) and where.processes:
        return Processes([local_launch()] * where.workers)
    return Fleet()


def _wait_for_workers(client: "Client", fleet: Fleet, *, patient: bool) -> None:
    began, told = time.monotonic(), patient
    while not (fleet.has_started() and client.nthreads()):
        if fleet.error:
            raise fleet.error
        waited = time.monotonic() - began
        if not told and waited > QUIET_WAIT_SECONDS:
            told = True
            warn("still waiting for workers. The run starts when they join; Ctrl-C gives up.")
        time.sleep(0.02 if waited < QUIET_WAIT_SECONDS else 0.5)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each fault that vgdist survives, or reports in one message."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    loggers += map(logging.getLogger, ("tornado.application", "distributed.client"))
    levels = [logger.level for logger in loggers]
    if "DASK_LOGGING__DISTRIBUTED" not in os.environ:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
