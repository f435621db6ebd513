"""The errors and the warning that vgdist raises on purpose."""

import sys
import traceback
import warnings
from importlib import import_module
from itertools import takewhile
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
    """The warning points at the first caller outside this package."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    inside = takewhile(lambda f: f.f_globals.get("__name__", "").startswith("vgdist."), frames)
    warnings.warn(message, VgdistWarning, stacklevel=len(list(inside)) + 1)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which is not installed. "
            f'In a clone of vgdist, run: pip install ".[{extra}]"'
        ) from error
