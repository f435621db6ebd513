"""One driver per store. A lock ends with its holder, however that ends."""

import json
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import psutil

from vgdist.errors import InputError, RunError

# Inside an array's folder, because Zarr warns about any unknown file beside the arrays.
LOCK_KEY = "done/driver.lock"
RENEWAL_SECONDS = 3.0
LEASE_SECONDS = 20.0

Confirm = Callable[[], None]  # raises unless the lock is still held


def _busy(name: str) -> InputError:
    return InputError(
        f"another run is writing to {name}. Wait for it or stop it; "
        "`vgdist status` shows its progress."
    )


@contextmanager
def file_lock(file: Path, name: str) -> Iterator[Confirm]:
    lock = filelock.FileLock(file)
    try:
        lock.acquire(timeout=0.5)  # a driver that was just killed may still be going down
    except filelock.Timeout:
        raise _busy(name) from None
    try:
        yield lambda: None
    finally:
        lock.release()


@contextmanager
def lease(objects: Any, name: str) -> Iterator[Confirm]:
    """Hold an object that is rewritten every few seconds, by conditional puts."""
    held = _Lease(objects, name)
    stop = threading.Event()

    def keep() -> None:
        while not stop.wait(RENEWAL_SECONDS):
            with suppress(Exception):  # the next write confirms the lease, and reports any fault
                held.renew()

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield held.renew
    finally:
        stop.set()
        keeper.join()
        with suppress(Exception):  # if it cannot be removed, it expires
            held.renew()
            objects.delete(LOCK_KEY)


class _Lease:
    def __init__(self, objects: Any, name: str) -> None:
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        self._lost_race = (AlreadyExistsError, PreconditionError)
        self._objects, self._name, self._mutex = objects, name, threading.Lock()
        me = psutil.Process()
        self._holder = {"host": socket.gethostname(), "pid": me.pid, "id": uuid.uuid4().hex}
        abandoned = self._wait_until_abandoned()
        try:
            self._put({"e_tag": abandoned} if abandoned else "create")
        except self._lost_race:
            raise _busy(name) from None

    def renew(self) -> None:
        with self._mutex:
            try:
                self._put({"e_tag": self._tag})
            except (*self._lost_race, FileNotFoundError):
                tag, holder = self._read()
                if holder.get("id") != self._holder["id"]:
                    raise RunError(
                        f"another run took over {self._name} while this one was asleep or cut "
                        "off, so this one stops. What was stored is safe."
                    ) from None
                self._put({"e_tag": tag})  # an earlier put arrived, but its reply did not

    def _put(self, mode: Any) -> None:
        body = json.dumps({**self._holder, "beat": uuid.uuid4().hex}).encode()
        self._tag = self._objects.put(LOCK_KEY, body, mode=mode)["e_tag"]

    def _read(self) -> tuple[str | None, dict[str, Any]]:
        try:
            found = self._objects.get(LOCK_KEY)
        except FileNotFoundError:
            return None, {}
        tag = found.meta["e_tag"]
        try:
            return tag, dict(json.loads(bytes(found.bytes())))
        except (TypeError, ValueError):
            return tag, {}

    def _wait_until_abandoned(self) -> str | None:
        """Watch for renewals, which needs no agreement between clocks."""
        tag, holder = self._read()
        if tag is None or (holder.get("host") == self._holder["host"] and _is_dead(holder["pid"])):
            return tag
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 6)
            latest, _ = self._read()
            if latest is None:
                return None
            if latest != tag:
                raise _busy(self._name)
        return tag


def _is_dead(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
