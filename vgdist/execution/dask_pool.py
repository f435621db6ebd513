"""The workers of a Dask client, as the driver sees them."""

import asyncio
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from typing import Any

import distributed

from vgdist.errors import RunError
from vgdist.execution.pools import WorkerDied
from vgdist.execution.releases import mismatch, release_expected_on
from vgdist.execution.task import Outcome, Task

CENSUS_SECONDS = 1.0
CLOSING_SECONDS = 2.0


class DaskPool:
    def __init__(self, client: distributed.Client) -> None:
        self._client, self._release = client, release_expected_on(client)
        self._address = client.scheduler.address if client.scheduler else "an unknown address"
        self._loop = client.loop.asyncio_loop  # type: ignore[union-attr]
        self._entry, self._threads = _entry(), sum(client.nthreads().values())
        self._fetches: dict[Future[Outcome], distributed.Future] = {}
        self._census = asyncio.run_coroutine_threadsafe(self._count_threads(), self._loop)

    def threads(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        return self._threads

    def submit(self, task: Task) -> Future[Outcome]:
        # As bytes, so that Dask does not search the task for futures.
        payload, key = pickle.dumps(task), f"vgdist-{uuid.uuid4().hex}"
        try:
            remote = self._client.submit(self._entry, payload, self._release, key=key)
        except Exception:
            self.threads()
            raise
        fetch = asyncio.run_coroutine_threadsafe(self._fetch(remote), self._loop)
        self._fetches[fetch] = remote
        fetch.add_done_callback(self._fetches.pop)
        return fetch

    def close(self) -> None:
        fetches = self._fetches.copy()
        with suppress(RuntimeError):  # the client's loop may be gone
            self._census.cancel()
            # Releasing ends each fetch. Cancelling one would leave Dask an error to log at exit.
            for remote in fetches.values():
                remote.release()
        wait(fetches, timeout=CLOSING_SECONDS)

    async def _fetch(self, remote: distributed.Future) -> Outcome:
        """Awaited on the client's loop, so that a result lost on its way blocks nothing else."""
        try:
            reply = await self._client.gather(remote, asynchronous=True)
        except distributed.KilledWorker:
            raise WorkerDied from None
        except (OSError, CancelledError):
            raise self._lost() from None
        except Exception as error:
            self.threads()
            raise RunError(
                f"a worker could not run a task ({type(error).__name__}: {error}). "
                "What was stored is safe. Mend the cluster, then repeat the command."
            ) from error
        finally:
            remote.release()
        if isinstance(reply, tuple):
            raise mismatch(*reply)
        return pickle.loads(reply)

    async def _count_threads(self) -> None:
        while True:
            await asyncio.sleep(CENSUS_SECONDS)
            with suppress(Exception):  # a lost scheduler shows in the client's status
                self._threads = sum((await self._client.nthreads(asynchronous=True)).values())

    def _lost(self) -> RunError:
        return RunError(
            f"lost the scheduler at {self._address}. What was stored is safe. "
            "Repeat the command to resume."
        )


def _entry() -> Callable[[bytes, str | None], Any]:
    """A nested function travels by value, so the scheduler needs no vgdist to pass it on."""

    def enter(payload: bytes, expected: str | None) -> Any:
        from distributed import get_worker

        try:
            from vgdist.execution.releases import release
            from vgdist.execution.task import run_task
        except ImportError as error:
            return get_worker().address, f"no usable vgdist ({error})", expected
        if expected and expected != release():  # this worker joined after the first check
            return get_worker().address, release(), expected
        return pickle.dumps(run_task(pickle.loads(payload)))

    return enter
