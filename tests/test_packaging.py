"""What an installed copy needs."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from vgdist import InputError
from vgdist.errors import import_extra

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The contents of a wheel that was built from the sdist."""
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def files_in(root):
    found = (file for file in (root / "vgdist").rglob("*") if file.is_file())
    return {file.relative_to(root) for file in found if "__pycache__" not in file.parts}


def test_the_wheel_holds_every_file_of_the_package(installed):
    assert files_in(installed) == files_in(ROOT) > {Path("vgdist/py.typed")}


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_run_where_the_package_cannot_be_written(installed, tmp_path, home_is_writable):
    # Files in place of folders stop even root, whom permissions would not.
    (installed / "vgdist" / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    settings = {"PYTHONPATH": str(installed), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    code = (
        "import numpy as np; from vgdist.numerics import elementary as e;"
        "print(e.__file__); print(e.scaled_exp(np.zeros(16), 3.0)[0])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | settings, cwd=tmp_path, text=True
    )
    assert printed.startswith(str(installed)) and printed.endswith("3.0\n")
    assert any(tmp_path.rglob("*.kernel")) == home_is_writable


def test_a_missing_extra_names_its_install_command():
    with pytest.raises(InputError, match=r"pip install .*\[s3\]"):
        import_extra("absent_library", "s3")
