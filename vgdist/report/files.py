"""Writing a report's files."""

import os
from pathlib import Path

from vgdist.errors import InputError
from vgdist.files import real_path


def write(name: str | os.PathLike[str], content: bytes) -> Path:
    path = real_path(name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be written: {cause}. Choose another place.") from None
    return path
