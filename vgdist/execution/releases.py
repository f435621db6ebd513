"""Making sure that every worker runs the same code as the driver."""

import hashlib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakSet

from vgdist._version import __version__
from vgdist.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Client

# Clients whose workers were started from this very installation.
LOCAL_CLIENTS: "WeakSet[Client]" = WeakSet()


@cache
def release() -> str:
    """The version, and a digest of the code: two clones of one version can still differ."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"vgdist {__version__} (code {digest.hexdigest()[:10]})"


def release_expected_on(client: "Client") -> str | None:
    return None if client in LOCAL_CLIENTS else release()


def mismatch(worker: str, found: str, expected: str | None) -> RunError:
    return RunError(
        f"the worker {worker} has {found}, and the driver has {expected or release()}. "
        "Install the same vgdist on every worker, then repeat the command."
    )


def check_workers(client: "Client") -> None:
    def probe() -> str:  # nested, so that it travels by value to a worker that has no vgdist
        from importlib.util import find_spec

        try:
            from vgdist.execution.releases import release
        except ImportError as error:
            return f"no usable vgdist ({error})"
        return release() if find_spec("numba") else "no numba"

    if getattr(client, "status", None) != "running" or client.asynchronous:
        raise InputError("client must be an open, blocking distributed.Client. Make a new one.")
    if expected := release_expected_on(client):
        for worker, found in client.run(probe, on_error="return").items():
            if found != expected and not isinstance(found, OSError):  # OSError: it has just left
                raise mismatch(worker, str(found), expected)
