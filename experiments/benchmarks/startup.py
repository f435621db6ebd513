"""A tiny study from the command line, against the time that its imports take.

python experiments/benchmarks/startup.py [--repeats 5]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

QUICKSTART = Path(__file__).parents[1] / "quickstart.toml"
RUN = ["-m", "vgdist", "run", str(QUICKSTART), "--out", "study.zarr"]
TINY = ["--set", "sampling.n=64", "--set", "sampling.m=[2,4,8]", "--set", "replicates=4"]
# xarray and numba load the last two on first use.
IMPORTS = (
    "import vgdist.cli, vgdist.execution.driver, vgdist.simulation.simulate, vgdist.report.report,"
    " dask.array, numba.np.arraymath"
)
CASES = {
    "vgdist --help": ["-m", "vgdist", "--help"],
    "the imports of a run": ["-c", IMPORTS],
    "a tiny study, --workers 0": [*RUN, *TINY, "--workers", "0"],
    "a tiny study, --workers 2": [*RUN, *TINY, "--workers", "2"],
}


def seconds(arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    print(f"| Command | Seconds, best of {repeats} |\n|---|---|")
    for name, arguments in CASES.items():
        print(f"| {name} | {min(seconds(arguments) for _ in range(repeats)):.2f} |")


if __name__ == "__main__":
    main()
