"""Worker processes, here or through SSH, each replaced when it dies.

Dask's own launchers need a `__main__` guard (LocalCluster), or put TLS keys on a command line
(SSHCluster), and their workers can outlive a killed driver.
"""

import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from vgdist.errors import RunError, warn
from vgdist.execution.fleet import ONE_BLAS_THREAD, READY, WORKER_ARGUMENTS, Fleet

MOST_FAILED_STARTS = 3
MOST_KILLED_STARTS = 20


@dataclass(frozen=True)
class Launch:
    place: str
    command: Sequence[str]
    environment: dict[str, str] | None = None


def local_launch() -> Launch:
    # The driver's search path, so that a user's function imports the same modules.
    path = os.pathsep.join(entry or os.curdir for entry in sys.path)
    environment = {**ONE_BLAS_THREAD, **os.environ, "PYTHONPATH": path}
    return Launch("this machine", [sys.executable, *WORKER_ARGUMENTS, "--tied"], environment)


def ssh_launch(host: str, python: str, options: Sequence[str]) -> Launch:
    variables = [f"{name}={value}" for name, value in ONE_BLAS_THREAD.items()]
    remote = shlex.join(["exec", "env", *variables, python, *WORKER_ARGUMENTS, "--tied"])
    defaults = ["-T", "-o", "BatchMode=yes", "-o", "ServerAliveInterval=15"]
    return Launch(host, ["ssh", *options, *defaults, "--", host, remote])


class Processes(Fleet):
    """They start loading at once, before there is a scheduler to tell them about."""

    def __init__(self, launches: Sequence[Launch]) -> None:
        super().__init__()
        self._mutex = threading.Lock()
        self._children: set[subprocess.Popen[bytes]] = set()
        self._slots, self._joined, self._abandoned = len(launches), set[int](), 0
        self._keepers = [
            threading.Thread(target=self._keep, args=item, daemon=True)
            for item in enumerate(launches)
        ]
        for keeper in self._keepers:
            keeper.start()

    def has_started(self) -> bool:
        return len(self._joined) == self._slots

    def close(self) -> None:
        with self._mutex:
            super().close()
            for child in self._children:
                child.kill()
        deadline = time.monotonic() + 5
        for keeper in self._keepers:
            keeper.join(max(0, deadline - time.monotonic()))

    def _keep(self, slot: int, launch: Launch) -> None:
        failed = killed = 0
        while failed < MOST_FAILED_STARTS and killed < MOST_KILLED_STARTS:
            if self.closed.wait(failed):
                return
            code, complaint = self._live_once(launch, lambda: self._joined.add(slot))
            if complaint is None:
                failed = killed = 0
            elif code in (-signal.SIGTERM, -9):
                killed += 1
            else:
                failed += 1
        problem = f"a worker on {launch.place} does not start ({complaint})"
        with self._mutex:
            self._abandoned += 1
        if self.has_started() and self._abandoned < self._slots:
            warn(f"{problem}. The run goes on without it.")
        else:
            self.fail(RunError(f"{problem}. Check that the same vgdist is installed there."))

    def _live_once(self, launch: Launch, on_join: Callable[[], None]) -> tuple[int, str | None]:
        """Returns the exit code and, if the worker never joined, its last words."""
        with self._mutex:
            if self.closed.is_set():
                return 0, None
            try:
                child = subprocess.Popen(
                    launch.command,
                    env=launch.environment,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,  # Ctrl-C is for the driver alone
                )
            except OSError as error:
                return 1, str(error)
            self._children.add(child)
        with suppress(BrokenPipeError), child:
            last_words = self._talk(child, on_join)
        with self._mutex:
            self._children.discard(child)
        code = child.wait()
        return code, None if last_words is None else last_words or f"exit code {code}"

    def _talk(self, child: subprocess.Popen[bytes], on_join: Callable[[], None]) -> str | None:
        assert child.stdin
        assert child.stdout
        with suppress(BrokenPipeError):
            child.stdin.write(self.wait_for_settings().encode() + b"\n")
            child.stdin.flush()
        lines = (line.decode(errors="replace").rstrip() for line in child.stdout)
        last = deque([""], maxlen=1)
        for line in lines:
            if line == READY:
                on_join()
                break
            last.append(line or last[0])
        else:
            return last[0]
        for line in lines:  # what a user's function prints
            with suppress(OSError, ValueError):
                print(line, file=sys.stderr)
        return None
