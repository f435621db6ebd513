"""Simulation studies of path-dependent options under variance gamma and other Lévy models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vgdist._version import __version__
from vgdist.errors import InputError, RunError, VgdistError, VgdistWarning

if TYPE_CHECKING:
    from vgdist import analysis, exact, paths, report
    from vgdist.contracts import Contract
    from vgdist.exact import exact_price
    from vgdist.execution import run
    from vgdist.models import Model
    from vgdist.plugins import PointSet, Sampler
    from vgdist.pricing import price
    from vgdist.store import open_study
    from vgdist.study import Study

__all__ = [
    "Contract",
    "InputError",
    "Model",
    "PointSet",
    "RunError",
    "Sampler",
    "Study",
    "VgdistError",
    "VgdistWarning",
    "__version__",
    "analysis",
    "exact",
    "exact_price",
    "open_study",
    "paths",
    "price",
    "report",
    "run",
]

# Loaded on first use, so that `--help` and archive readers do not pay for numba or Dask.
_HOMES = {
    "Contract": "contracts",
    "Model": "models",
    "PointSet": "plugins",
    "Sampler": "plugins",
    "Study": "study",
    "exact_price": "exact",
    "open_study": "store",
    "price": "pricing",
    "run": "execution",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"vgdist.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"vgdist.{name}")
    raise AttributeError(f"module 'vgdist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
