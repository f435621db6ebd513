"""The errors and the warning that vgdist raises on purpose."""

import warnings
from importlib import import_module
from types import ModuleType


class VgdistError(Exception):
    """A failure whose message names the cause and the remedy."""


class InputError(VgdistError, ValueError):
    """The request is wrong, and nothing was changed. The command line exits with 2."""


class RunError(VgdistError, RuntimeError):
    """A valid request could not be finished. The command line exits with 1."""


class VgdistWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    warnings.warn(message, VgdistWarning, stacklevel=3)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which is not installed. "
            f'In a clone of vgdist, run: pip install ".[{extra}]"'
        ) from error
