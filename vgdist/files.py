"""The one way to read a path that a user typed."""

import os
from pathlib import Path


def real_path(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """`name` as an absolute path, with `~` expanded even if quotes hid it from the shell.

    A relative name starts from `folder`. Unlike pathlib, this raises nothing for an unknown user or
    a loop of links, so that the error comes from whatever uses the path.
    """
    return Path(os.path.realpath(folder / os.path.expanduser(name)))  # noqa: PTH111
