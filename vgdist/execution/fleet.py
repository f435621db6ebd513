"""Workers that vgdist starts itself, and keeps alive until the run ends."""

import json
import threading
from collections.abc import Callable
from typing import Any

from vgdist.errors import RunError

# -P keeps a file such as random.py in the working directory from hiding a library.
WORKER_ARGUMENTS = ("-P", "-u", "-m", "vgdist.execution.worker")
ONE_BLAS_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
READY = "vgdist worker ready"


class Fleet:
    def __init__(self) -> None:
        self.closed = threading.Event()
        self.error: RunError | None = None
        self.on_failure: Callable[[], object] = lambda: None
        self._settings, self._settled = "", threading.Event()

    def join(self, settings: dict[str, Any]) -> None:
        """Tell present and future workers where the scheduler is."""
        self._settings = json.dumps(settings)
        self._settled.set()

    def wait_for_settings(self) -> str:
        self._settled.wait()
        return self._settings

    def worker_joined(self) -> None:
        """Called by the scheduler."""

    def has_started(self) -> bool:
        """Whether work may begin, given that some worker has joined."""
        return True

    def fail(self, error: RunError) -> None:
        if not self.closed.is_set() and self.error is None:
            self.error = error
            self.on_failure()

    def close(self) -> None:
        self.closed.set()
        self._settled.set()
