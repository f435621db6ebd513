"""What the last bits of a result depend on, besides the study."""

import json
import platform
from functools import cache
from importlib import metadata

from vgdist._version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "distributed", "xarray", "zarr")


@cache
def environment() -> dict[str, str]:
    """This process's library `versions`, as JSON, and its `platform`."""
    versions = {"vgdist": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    parts = [f"{platform.system()} {platform.machine()}", " ".join(platform.libc_ver()).strip()]
    parts.append(f"SIMD {_numpy_instructions()}")
    return {"versions": json.dumps(versions), "platform": ", ".join(filter(None, parts))}


def _numpy_instructions() -> str:
    """The quantile tables are built with NumPy's exp and log, whose last bit depends on these."""
    from numpy.lib.introspect import opt_func_info

    functions = opt_func_info(func_name="^(exp|log)$", signature="float64")
    used = {loop["current"] for loops in functions.values() for loop in loops.values()}
    return " ".join(sorted(used)) or "none"
