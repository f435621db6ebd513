"""`vgdist run` on two workers, against two bare processes that only call the simulator.

python experiments/benchmarks/workers.py [--seconds 75]
"""

import argparse
import math
import multiprocessing
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from vgdist import Study
from vgdist.simulation.simulate import simulate

QUICKSTART = Path(__file__).parents[1] / "quickstart.toml"
WORKERS = 2


def compute(replicates: range) -> None:
    study = Study.from_file(QUICKSTART)
    (cell,) = study.cells
    for replicate in replicates:
        simulate(study, cell, replicate, study.sampling.m, 0, cell.n)


def bare(replicates: int) -> None:
    shares = [range(first, replicates, WORKERS) for first in range(WORKERS)]
    with multiprocessing.get_context("spawn").Pool(WORKERS) as pool:
        pool.map(compute, shares, chunksize=1)


def through_vgdist(replicates: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "vgdist", "run", str(QUICKSTART), "--out", folder]
        command += ["--workers", str(WORKERS), "--set", f"replicates={replicates}"]
        subprocess.run(command, check=True, capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=75, help="the length of each run")
    seconds = parser.parse_args().seconds
    compute(range(1))  # compiles
    began = time.perf_counter()
    compute(range(4))
    replicates = WORKERS * math.ceil(4 * seconds / (time.perf_counter() - began))
    times = []
    for way in (bare, through_vgdist):
        began = time.perf_counter()
        way(replicates)
        times.append(time.perf_counter() - began)
    print(f"{replicates} replicates of {QUICKSTART.name}, with start-up and the report included:")
    print(f"bare processes {times[0]:.1f} s, vgdist run {times[1]:.1f} s")
    print(f"throughput {times[0] / times[1]:.1%} of the bare processes'")


if __name__ == "__main__":
    main()
