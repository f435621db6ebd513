"""Many workers on real TLS sockets, from the usual soft limit of 1,024 open files.

python experiments/benchmarks/many_workers.py [--workers 500] [--seconds 180]

The scheduler, the driver, the tasks and the store are those of any run. The workers are real Dask
workers, but they share a few processes and sleep in place of computing, so a small machine will do.
"""

import argparse
import asyncio
import gc
import json
import os
import resource
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import dask.config
import distributed
import psutil

import vgdist
from vgdist.execution.clusters.connection import connect_to
from vgdist.execution.clusters.descriptions import SSH
from vgdist.execution.clusters.launchers import READY, Host, ProcessLauncher, die_with_parent
from vgdist.execution.clusters.scheduler import LOOPBACK, WorkerWithoutPages

USUAL_FILE_LIMIT = 1024
PROCESSES = 4
SLEEP_SECONDS = 1
SLEEPER = f"""import os, time
def f(u, m, p):
    time.sleep({SLEEP_SECONDS} * (os.getpid() != p["driver"]))
    return u[:, 0]
"""


def limit_open_files(soft: int | None = None) -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft or hard, hard))


async def serve_stand_ins(folder: str) -> None:
    die_with_parent()
    limit_open_files()
    settings = json.loads(sys.stdin.readline())
    dask.config.set(settings["config"])
    options = {"security": distributed.Security(**settings["security"]), "host": LOOPBACK}
    options |= {"nthreads": 1, "memory_limit": 0, "local_directory": folder, "silence_logs": 50}
    joining = (
        WorkerWithoutPages(settings["scheduler"], **options) for _ in range(settings["workers"])
    )
    gc.disable()
    for worker in await asyncio.gather(*joining):
        # Keep what reaches the scheduler. The rest would only watch the one shared process.
        for name, callback in worker.periodic_callbacks.items():
            if name not in ("heartbeat", "keep-alive"):
                callback.stop()
    gc.freeze()
    gc.enable()
    print(READY, flush=True)
    await asyncio.Event().wait()


def measure(workers: int, seconds: int, folder: str) -> None:
    limit_open_files(USUAL_FILE_LIMIT)
    each = workers // PROCESSES
    workers, host = each * PROCESSES, Host("here", [sys.executable, __file__, "--serve", folder])
    where = SSH(kind="ssh", hosts=["here"] * PROCESSES, workers=each, host=LOOPBACK)
    payoff = {"kind": "integrand", "function": "sleeper.py:f", "source": SLEEPER}
    payoff["parameters"] = {"driver": os.getpid()}
    study = {"sampling": {"n": 16, "m": 1, "points": "random"}, "payoffs": {"f": payoff}}
    study["replicates"] = workers * seconds // SLEEP_SECONDS
    began = time.perf_counter()
    with (
        closing(ProcessLauncher([host] * PROCESSES, each)) as launcher,
        connect_to(where, launcher) as client,
    ):
        print(f"{len(client.nthreads())} workers joined in {time.perf_counter() - began:.0f} s.")
        wall, cpu = time.perf_counter(), time.process_time()
        vgdist.run(study, Path(folder, "store"), client=client)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(
            f"{study['replicates']:,} results of {SLEEP_SECONDS} s took {wall:.0f} s, start and "
            f"finish included: the workers were {seconds / wall:.0%} busy, and the driver "
            f"{cpu / wall:.0%}. It ended with {len(client.nthreads())} workers and "
            f"{psutil.Process().num_fds():,} open files."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=500)
    parser.add_argument("--seconds", type=int, default=180, help="of work for each of them")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        asyncio.run(serve_stand_ins(options.serve))
    with tempfile.TemporaryDirectory() as folder:
        measure(options.workers, options.seconds, folder)


if __name__ == "__main__":
    main()
