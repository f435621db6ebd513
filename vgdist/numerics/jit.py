"""How kernels are compiled: once per installation, and safely when many workers start at once."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core.compiler_lock import global_compiler_lock

_PACKAGE = Path(__file__).parents[1]
_KERNEL_FOLDERS = ("numerics", "points", "samplers", "payoffs", "simulation")
_LOCK_PATIENCE = 120.0  # seconds; past this a worker compiles for itself

# Kernels never allocate, so they can do without reference counts, which are atomic and slow.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a formula that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    folder = _cache_folder()
    if folder is None:
        return dispatcher
    with global_compiler_lock:  # numba reads this global setting only while enabling the cache
        users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError):  # no source file, as in an interactive shell
                dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_setting
    dispatcher.compile = _one_process_at_a_time(folder)(dispatcher.compile)
    return dispatcher


@contextlib.contextmanager
def _one_process_at_a_time(folder: Path) -> Iterator[None]:
    """The first worker compiles; the others wait, then load what it saved."""
    with global_compiler_lock, contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):  # some file systems cannot lock
            lock = filelock.FileLock(folder / "compile.lock", is_singleton=True)
            held.enter_context(lock.acquire(timeout=_LOCK_PATIENCE))
        yield


@functools.cache
def _cache_folder() -> Path | None:
    """A folder named after all kernel sources: numba misses changes to callees in other files."""
    digest = hashlib.sha256(numba.__version__.encode())
    for name in _KERNEL_FOLDERS:
        for source in sorted((_PACKAGE / name).glob("*.py")):
            digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"vgdist-{digest.hexdigest()[:16]}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _PACKAGE / "__pycache__"
    with contextlib.suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vgdist"
