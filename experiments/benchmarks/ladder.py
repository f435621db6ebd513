"""Time and peak memory of `vgdist run`, with its report, for ladders of 10 and 100 strikes.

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", default="asian", choices=["asian", "lookback", "up-and-out"])
    parser.add_argument("--workers", default="0", help="memory is that of the largest process")
    options = parser.parse_args()
    study = tomllib.loads(QUICKSTART.read_text())
    terms = {"kind": options.kind} | ({"barrier": 130} if options.kind == "up-and-out" else {})
    print("| Strikes | Wall s | CPU s | Peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, 10, 100):  # the first also compiles
            strikes = np.linspace(80, 120, count).round(2).tolist()
            study["payoffs"] = {"ladder": terms | {"strike": strikes}}
            file, store = Path(folder, "study.toml"), Path(folder, f"{count}.zarr")
            file.write_text(tomli_w.dumps(study))
            wall, cpu, peak = measured("run", file, "--out", store, "--workers", options.workers)
            print(f"| {count} | {wall:.1f} | {cpu:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
