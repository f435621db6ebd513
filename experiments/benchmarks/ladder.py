"""Time and peak memory of `vgdist run` and `vgdist report`, for ladders of 10 and 100 strikes.

python experiments/benchmarks/ladder.py [--kind asian] [--workers 0]
"""

import argparse
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from large_report import measured

QUICKSTART = Path(__file__).parents[1] / "quickstart.toml"
KINDS = {"asian": {}, "european": {}, "lookback": {}, "up-and-out": {"barrier": 130}}


def run_and_report(study: dict, workers: str) -> np.ndarray:
    """Wall seconds, CPU seconds and peak megabytes, as [command, measure]."""
    with tempfile.TemporaryDirectory() as folder:
        file, store = Path(folder, "study.toml"), Path(folder, "study.zarr")
        file.write_text(tomli_w.dumps(study))
        running = measured("run", file, "--out", store, "--workers", workers)
        return np.array([running, measured("report", store)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", default="asian", choices=KINDS)
    parser.add_argument("--workers", default="0", help="memory is that of the largest process")
    options = parser.parse_args()

    def ladder(count: int) -> dict:
        strikes = np.linspace(80, 120, count).round(2).tolist()
        payoff = {"kind": options.kind, "strike": strikes, **KINDS[options.kind]}
        return tomllib.loads(QUICKSTART.read_text()) | {"payoffs": {"ladder": payoff}}

    run_and_report(ladder(10) | {"replicates": 2}, options.workers)  # compiles
    ten, hundred = (run_and_report(ladder(count), options.workers) for count in (10, 100))
    print("| Command | Strikes | Wall s | CPU s | Peak MB |\n|---|---|---|---|---|")
    for row, name in enumerate(("run", "report")):
        for strikes, found in (("10", ten), ("100", hundred), ("ratio", hundred / ten)):
            print(f"| {name} | {strikes} | " + " | ".join(f"{x:.1f}" for x in found[row]) + " |")


if __name__ == "__main__":
    main()
