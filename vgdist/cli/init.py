"""`vgdist init`"""

import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from vgdist.cli.output import print_message
from vgdist.errors import InputError
from vgdist.files import real_path


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a commented starter study.

    \b
    Example:
      vgdist init study.toml
    """
    starter = (resources.files(__package__) / "starter.toml").read_bytes()
    try:
        with real_path(file).open("xb") as stream:
            stream.write(starter)
    except FileExistsError:
        raise InputError(f"{file} already exists and was left alone. Give another name.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot write {file} ({cause}). Give another path.") from None
    command = shlex.join(["vgdist", "run", str(file), "--out", f"{file.with_suffix('')}.zarr"])
    print_message(f"Wrote {file}. Next: {command}")
