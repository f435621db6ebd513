"""One driver's time and memory against the number of results, and the cores it can keep busy.

python experiments/benchmarks/driver.py [RESULTS ...]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import vgdist
from vgdist.execution import batching, connect

QUICKSTART = Path(__file__).parents[1] / "quickstart.toml"
LEVELS = [1, 2, 4, 8]


def measure(results: int, batched: bool) -> dict[str, float]:
    """Run small (replicate, level) units on worker processes. The scheduler counts as driver."""
    study = tomllib.loads(QUICKSTART.read_text())
    study["sampling"] = {"n": 16, "m": LEVELS, "levels": "separate"}
    if not batched:
        batching.MOST_VALUES_PER_TASK = 1
    with tempfile.TemporaryDirectory() as folder, connect(processes=True) as client:
        vgdist.run(study | {"replicates": 16}, Path(folder, "warm-up"), client=client)
        study["replicates"] = results // len(LEVELS)
        wall, cpu = time.perf_counter(), time.process_time()
        estimate = vgdist.run(study, Path(folder, "store"), client=client).estimate
        return {
            "wall": time.perf_counter() - wall,
            "cpu": time.process_time() - cpu,
            "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            "results_mb": 2 * 8 * estimate.size / 2**20,
        }


def in_new_process(results: int, mode: str) -> dict[str, float]:
    """So that each peak of memory is that run's own."""
    command = [sys.executable, __file__, "--measure", mode, str(results)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="*", type=int, default=[10_000, 100_000])
    parser.add_argument("--measure", choices=["batched", "single"], help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(options.results[0], options.measure == "batched")))
        return
    print("| Results | Wall, s | Wall per result, µs | Driver CPU, s | Peak MB | Results MB |")
    print("|---|---|---|---|---|---|")
    for results in options.results:
        run = in_new_process(results, "batched")
        print(
            f"| {results:,} | {run['wall']:.1f} | {1e6 * run['wall'] / results:.0f} "
            f"| {run['cpu']:.1f} | {run['peak_mb']:.0f} | {run['results_mb']:.0f} |"
        )
    per_result = run["cpu"] / results
    tasks = min(2000, results)
    per_task = in_new_process(tasks, "single")["cpu"] / tasks
    print(
        f"\nPer second of driver CPU: {1 / per_task:,.0f} tasks, or {1 / per_result:,.0f} results."
    )
    # Tasks lengthen with the cluster, so their number takes a fixed share of the driver.
    free = 1 - batching.TASKS_PER_SECOND * per_task
    print(f"At {batching.TASKS_PER_SECOND} tasks a second, {free:.0%} of the driver is left.")
    for seconds in (0.01, 0.1, 1):
        print(f"Results of {seconds} s each keep {free * seconds / per_result:,.0f} cores busy.")


if __name__ == "__main__":
    main()
