"""The program that runs one machine's Dask workers: `python -m vgdist.execution.clusters.worker`.

Its settings, with the TLS keys, are one line of JSON on standard input, so they are never on a
command line or in a shared folder. It loads the libraries once, forks the workers, and replaces
those that die. It ends when the scheduler or its own parent does, or when its time is up.
"""

import asyncio
import gc
import json
import logging
import math
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

from vgdist.environment import environment
from vgdist.execution.clusters import calls
from vgdist.execution.clusters.launchers import READY, die_with_parent
from vgdist.study import Study

if TYPE_CHECKING:
    import distributed

JOINING_SECONDS = 120
REJOINING_SECONDS = 10  # short, since the likeliest reason to fail is that the run is over
POLL_SECONDS = 0.05
_SHARED_MODULES = (
    "vgdist.execution.clusters.scheduler",
    "vgdist.execution.task",
    "vgdist.simulation.simulate",
    "numpy.ma",  # numba asks of every array whether it is masked
)

# Elsewhere, the system's own libraries do not survive a fork.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


@dataclass(frozen=True)
class Settings:
    scheduler: str
    security: dict[str, Any]
    config: dict[str, Any]
    interface: str | None
    threads: int  # in each worker
    workers: int
    folder: str | None  # where the private folder goes; the temporary one by default
    label: str = ""  # begins each worker's name, so that a launcher knows its own
    lifetime: float = math.inf  # seconds from the job's start until retirement
    patience: float = JOINING_SECONDS


class Child:
    """One worker's process."""

    def __init__(self, settings: Settings, retiring: Any) -> None:
        self.joined = _CONTEXT.RawValue("b", False)
        self.process = _CONTEXT.Process(target=_work, args=(settings, self.joined, retiring))
        self.process.start()


def main() -> None:
    began = float(os.environ.get("VGDIST_JOB_START") or time.time())
    _load_shared_parts()
    if not (line := sys.stdin.buffer.readline()):
        return
    settings, orphaned = Settings(**json.loads(line)), threading.Event()
    if "--tied" in sys.argv:  # the parent keeps standard input open for as long as it lives
        _when_done(lambda: os.read(sys.stdin.fileno(), 1), orphaned.set)
    # Dask puts its folder first on sys.path, so nobody else may be able to write there.
    with tempfile.TemporaryDirectory(
        prefix="vgdist-", dir=settings.folder, ignore_cleanup_errors=True
    ) as folder:
        code = _supervise(replace(settings, folder=folder), began + settings.lifetime, orphaned)
    os._exit(code)  # unloading the libraries would only keep the job waiting


def _load_shared_parts() -> None:
    """What each worker, and each that replaces one, would otherwise load for itself."""
    gc.disable()  # the libraries make many lasting objects, which are slow to scan
    for module in _SHARED_MODULES:
        import_module(module)
    Study.model_rebuild()
    calls.release()
    environment()
    gc.freeze()
    gc.enable()


def _supervise(settings: Settings, retirement: float, orphaned: threading.Event) -> int:
    retiring = _CONTEXT.RawValue("b", False)
    # A batch system sends this to every process of a job, some seconds before it kills them.
    signal.signal(signal.SIGTERM, lambda *_: setattr(retiring, "value", True))
    children, announced = [Child(settings, retiring) for _ in range(settings.workers)], False
    try:
        while children and not orphaned.is_set():
            sentinels = [child.process.sentinel for child in children]
            multiprocessing.connection.wait(sentinels, POLL_SECONDS)
            if not announced and all(child.joined.value for child in children):
                announced = True
                print(READY, flush=True)
            if time.time() > retirement:
                retiring.value = True
            for child in [child for child in children if not child.process.is_alive()]:
                children.remove(child)
                if child.joined.value and not retiring.value:
                    children.append(Child(replace(settings, patience=REJOINING_SECONDS), retiring))
                elif not announced:
                    return 1
        return 0
    finally:
        for child in children:
            child.process.kill()


def _when_done(wait: Callable[[], object], then: Callable[[], object]) -> None:
    def watch() -> None:
        wait()
        then()

    threading.Thread(target=watch, daemon=True).start()


def _work(settings: Settings, joined: Any, retiring: Any) -> None:
    die_with_parent()
    if parent := multiprocessing.parent_process():
        _when_done(parent.join, lambda: os._exit(0))
    leaving = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: leaving.set())
    asyncio.run(_serve(settings, joined, lambda: leaving.is_set() or retiring.value))


async def _serve(settings: Settings, joined: Any, should_retire: Callable[[], bool]) -> None:
    import dask.config
    import distributed
    from distributed.comm import get_address_host
    from distributed.utils import get_ip, get_ip_interface

    from vgdist.execution.clusters.scheduler import WorkerWithoutPages

    class ExitAtOnce(distributed.WorkerPlugin):
        def teardown(self, worker: distributed.Worker) -> None:
            if joined.value:
                os._exit(0)  # Dask would wait for the running task, whose result nobody wants

    dask.config.set(settings.config)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    address, interface = settings.scheduler, settings.interface
    worker = await WorkerWithoutPages(
        address,
        name=f"{settings.label}/{uuid.uuid4().hex}",
        nthreads=settings.threads,
        host=get_ip_interface(interface) if interface else get_ip(get_address_host(address)),
        security=distributed.Security(**settings.security),
        local_directory=settings.folder,
        memory_limit=0,
        death_timeout=settings.patience,
        plugins=(ExitAtOnce(),),
    )
    joined.value = True
    while not should_retire():
        await asyncio.sleep(10 * POLL_SECONDS)
    await _retire(worker)


async def _retire(worker: "distributed.Worker") -> None:
    """Take no more work, deliver what is begun, and leave in a way that blames no task."""
    from distributed import Status

    worker.status = Status.paused
    while worker.state.executing_count or worker.data:
        await asyncio.sleep(POLL_SECONDS)
    await worker.close_gracefully()


if __name__ == "__main__":
    main()
