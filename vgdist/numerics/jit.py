"""How kernels are compiled: once per installation, and safely when many workers start at once."""

from collections.abc import Callable
from typing import Any

import numba

from vgdist.numerics.kernel_cache import cache_on_disk

# Kernels never allocate, so they can do without reference counts, which are atomic and slow.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a formula that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    cache_on_disk(dispatcher)
    return dispatcher
