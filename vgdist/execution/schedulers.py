"""Starting a Dask scheduler inside the driver, or joining one that is already running."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
from distributed import Client, Scheduler, SchedulerPlugin, Security, SpecCluster, Worker
from distributed.utils import get_ip_interface

from vgdist.errors import InputError, RunError, import_extra
from vgdist.execution.descriptions import Existing, Local, Remote
from vgdist.execution.fleet import Fleet

LOOPBACK = "127.0.0.1"
CLOSING_SECONDS = 5
JOINING_SECONDS = 120

_CONFIG = {
    "distributed.scheduler.allowed-failures": 1,  # then the driver finds out which task is at fault
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
# Dask's own setting, which workers on other machines should share with their scheduler.
_SHARED_SETTING = "distributed.comm.timeouts"


@contextmanager
def start_scheduler(where: Local | Remote, fleet: Fleet) -> Iterator[Client]:
    """On loopback for this machine's workers; with fresh TLS keys for any others."""
    remote = where if isinstance(where, Remote) else None
    keys = _temporary_keys() if remote else {"require_encryption": False}
    shared = {"security": Security(**keys), "protocol": "tls" if remote else "tcp"}
    options = {
        **shared,
        "host": _own_address(remote) if remote else LOOPBACK,
        "port": remote.port if remote else 0,
        "dashboard": where.dashboard_port is not None,
        "dashboard_address": f"{LOOPBACK}:{where.dashboard_port or 0}",
        "plugins": [_Announcer(fleet)],
    }
    config = dict(_CONFIG)
    if where.dashboard_port is not None:
        import_extra("bokeh", "dashboard")
        del config["distributed.scheduler.http.routes"]
    threads = {}
    if isinstance(where, Local) and not where.processes:
        own = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        own |= {"nthreads": where.workers, "memory_limit": 0, **shared}
        threads = {"threads": {"cls": Worker, "options": own}}
    with ExitStack() as stack:
        with dask.config.set(config):
            try:
                cluster = SpecCluster(
                    threads, {"cls": Scheduler, "options": options}, security=shared["security"]
                )
            except Exception as error:
                raise RunError(
                    f"cannot start a scheduler on {options['host']} ({error.__cause__ or error}). "
                    "Check host and port."
                ) from None
        stack.callback(_close, cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        fleet.on_failure = lambda: _close(client)
        fleet.join(
            {
                "scheduler": cluster.scheduler_address,
                "security": keys,
                "interface": remote.interface if remote else None,
                "threads": remote.threads if remote else 1,
                "patience": JOINING_SECONDS,
                "config": {**_CONFIG, _SHARED_SETTING: dask.config.get(_SHARED_SETTING)},
            }
        )
        yield client


@contextmanager
def join_scheduler(where: Existing) -> Iterator[Client]:
    files = {
        "tls_ca_file": where.ca_file,
        "tls_client_cert": where.cert,
        "tls_client_key": where.key,
    }
    security = Security(**{name: file for name, file in files.items() if file})
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(
            f"cannot load the TLS keys ({error}). Check ca_file, cert and key."
        ) from None
    if context is None and where.address.startswith("tls://"):
        raise InputError(
            f"{where.address} needs a certificate. Give ca_file, cert and key in a file for "
            "--cluster, as in cluster/scheduler.toml, or in Dask's configuration."
        )
    try:
        client = Client(where.address, security=security, set_as_default=False)
    except Exception as error:
        raise RunError(
            f"cannot join the scheduler at {where.address} ({error.__cause__ or error}). "
            "Check that it is running, and that the address and any certificate are right."
        ) from None
    try:
        yield client
    finally:
        _close(client)


@contextmanager
def explaining_loss(client: Client) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError):
            raise
        raise RunError("lost the scheduler before any work. Repeat the command.") from None


class _Announcer(SchedulerPlugin):
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._fleet.worker_joined()


def _temporary_keys() -> dict[str, Any]:
    import_extra("cryptography", "cluster")
    security = Security.temporary()
    names = [
        f"tls_{role}_{part}"
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    ]
    return {name: getattr(security, name) for name in ("require_encryption", "tls_ca_file", *names)}


def _own_address(where: Remote) -> str:
    try:
        if where.interface and "host" not in where.model_fields_set:
            return get_ip_interface(where.interface)
        return socket.gethostbyname(where.host)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot find this machine's address ({error}). In the cluster file, set host or "
            "interface to one that the workers can reach."
        ) from None


def _close(part: Client | SpecCluster) -> None:
    with suppress(Exception):  # the other side may be gone already
        part.close(timeout=CLOSING_SECONDS)
