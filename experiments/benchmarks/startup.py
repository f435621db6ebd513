"""A tiny study from the command line, against the time that importing its libraries takes.

python experiments/benchmarks/startup.py [--repeats 5]
"""

import argparse
import compileall
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vgdist

QUICKSTART = Path(__file__).parents[1] / "quickstart.toml"
RUN = ["-m", "vgdist", "run", str(QUICKSTART), "--out", "study.zarr"]
TINY = ["--set", "sampling.n=64", "--set", "sampling.m=[2,4,8]", "--set", "replicates=4"]
LIBRARIES = "import numba, xarray, zarr, pydantic, scipy.special"
CASES = {
    LIBRARIES: ["-c", LIBRARIES],
    "vgdist --help": ["-m", "vgdist", "--help"],
    "a tiny study, --workers 0": [*RUN, *TINY, "--workers", "0"],
    "a tiny study, --workers 2": [*RUN, *TINY, "--workers", "2"],
}


def seconds(arguments: list[str]) -> tuple[float, float]:
    """On the wall clock, and of CPU time."""

    def clocks() -> tuple[float, float]:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), usage.ru_utime + usage.ru_stime

    with tempfile.TemporaryDirectory() as folder:
        wall, cpu = clocks()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        return clocks()[0] - wall, clocks()[1] - cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    compileall.compile_dir(Path(vgdist.__file__).parent, quiet=1)  # as pip does for the libraries
    rounds = [{name: seconds(words) for name, words in CASES.items()} for _ in range(repeats)]
    best = {name: [min(times[name][i] for times in rounds) for i in (0, 1)] for name in CASES}
    print(f"| Command | Seconds, best of {repeats} | Over the imports | The same for CPU time |")
    print("|---|--:|--:|--:|")
    for name, (wall, cpu) in best.items():
        ratios = wall / best[LIBRARIES][0], cpu / best[LIBRARIES][1]
        print(f"| {name} | {wall:.2f} | {ratios[0]:.2f} | {ratios[1]:.2f} |")


if __name__ == "__main__":
    main()
