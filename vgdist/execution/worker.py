"""A Dask worker process: `python -m vgdist.execution.worker`.

Its settings, with any TLS keys, are one line of JSON on standard input, so they are never on a
command line or in a shared folder. It ends at once when its scheduler or its parent does.
"""

import asyncio
import ctypes
import json
import logging
import os
import signal
import sys
import threading
from importlib import import_module
from typing import Any

from vgdist.execution.fleet import READY

_PR_SET_PDEATHSIG = 1


def main() -> None:
    tied = "--tied" in sys.argv  # the parent keeps standard input open for as long as it lives
    if tied and sys.platform == "linux":  # this works even while a user's function holds the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    # Load while the driver is still starting its scheduler.
    import_module("distributed")
    import_module("vgdist.simulation.simulate")
    line = sys.stdin.buffer.readline()
    if line and tied:
        threading.Thread(target=_exit_when_input_ends, daemon=True).start()
    if line:
        asyncio.run(_serve(json.loads(line)))


def _exit_when_input_ends() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os._exit(0)


async def _serve(settings: dict[str, Any]) -> None:
    import dask.config
    import distributed
    from distributed.comm import get_address_host
    from distributed.utils import get_ip, get_ip_interface

    class ExitAtOnce(distributed.WorkerPlugin):
        def teardown(self, worker: distributed.Worker) -> None:
            if ready:
                os._exit(0)  # Dask would wait for the running task, whose result nobody wants

    ready = False
    dask.config.set(settings["config"])
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    address, interface = settings["scheduler"], settings["interface"]
    await distributed.Worker(
        address,
        nthreads=settings["threads"],
        host=get_ip_interface(interface) if interface else get_ip(get_address_host(address)),
        security=distributed.Security(**settings["security"]),
        dashboard=False,
        dashboard_address="127.0.0.1:0",  # Dask always serves HTTP, and without TLS
        memory_limit=0,
        death_timeout=settings["patience"],
        plugins=(ExitAtOnce(),),
    )
    ready = True
    print(READY, flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    main()
