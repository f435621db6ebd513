"""Every example in the docs runs, in order, in a folder that holds a small finished study.

A block whose first line is `# name.toml` or `# name.py` is saved under that name. Blocks marked
`text` need a cluster or minutes, and are not run.
"""

import os
import re
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path

import pytest

import vgdist

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"(?ms)^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def starter(tmp_path_factory):
    folder = tmp_path_factory.mktemp("starter")
    text = (resources.files("vgdist.cli") / "starter.toml").read_text(encoding="utf-8")
    (folder / "study.toml").write_text(text.replace("16384", "512"), encoding="utf-8")
    vgdist.run(folder / "study.toml", folder / "study.zarr", workers=0)
    return folder


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, starter, tmp_path):
    if page.stem != "README":
        shutil.copytree(starter, tmp_path, dirs_exist_ok=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr

    script = ""
    for language, code in examples(page):
        if named := re.match(r"# (\w+\.(?:toml|py))\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            run("bash", "-euc", code)
        else:
            assert language == "python", (
                "a TOML example needs a file name, and a command to read it"
            )
            script += code
    if script:
        (tmp_path / "example.py").write_text(script, encoding="utf-8")
        run(sys.executable, "example.py")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
