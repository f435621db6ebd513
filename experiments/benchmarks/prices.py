"""The time that `price` needs for an accuracy, on one core. Prints Markdown.

python experiments/benchmarks/prices.py [--release FOLDER] [--figure FILE]

FOLDER holds another release to time in the same run, as `git worktree add FOLDER e148a27` makes.
That release also needs `pip install filelock`.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

MODEL = {"theta": -0.2859, "sigma": 0.1927, "nu": 0.2505, "rate": 0.0548, "maturity": 0.40504}
OPTIONS = {
    "Asian": {"kind": "asian", "strike": 100},
    "Lookback": {"kind": "lookback"},
    "Up-and-in": {"kind": "up-and-in", "strike": 100, "barrier": 120},
}
TOLERANCES, SEEDS = (1e-2, 1e-3, 1e-4), 5
ENOUGH_SECONDS = 20  # after so long on one case, its other seeds are skipped
GREEKS_TOLERANCE = 2e-3


def measure() -> dict[str, list[float]]:
    """Median CPU seconds at each tolerance; and the barrier's delta, as half-width × √seconds."""
    import vgdist

    def timed(terms: dict, tolerance: float, seed: int, greeks: bool = False) -> tuple:
        model = vgdist.Model(spot=100 + 1e-9 * seed, **MODEL)  # so no run reuses another's work
        began = time.process_time()
        found = vgdist.price(
            vgdist.Contract(**terms), model, tolerance=tolerance, seed=seed, greeks=greeks
        )
        return time.process_time() - began, found

    results: dict[str, list[float]] = {}
    for name, terms in OPTIONS.items():
        timed(terms, TOLERANCES[1], SEEDS)  # loads the kernels
        for tolerance in TOLERANCES:
            seconds: list[float] = []
            while len(seconds) < SEEDS and sum(seconds) < ENOUGH_SECONDS:
                seconds.append(timed(terms, tolerance, len(seconds))[0])
            results.setdefault(name, []).append(float(np.median(seconds)))
    runs = [timed(OPTIONS["Up-and-in"], GREEKS_TOLERANCE, seed, greeks=True) for seed in range(3)]
    widths = [found.greeks["delta"].half_width * seconds**0.5 for seconds, found in runs]
    return results | {"delta": [float(np.median(widths))]}


def measure_in(folder: Path) -> dict[str, list[float]]:
    settings = {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure"]
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def draw(ours: dict, theirs: dict | None, file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, colour in zip(OPTIONS, ("#0072B2", "#D55E00", "#009E73"), strict=True):
        axes.loglog(TOLERANCES, ours[name], "o-", color=colour, label=name)
        if theirs:
            axes.loglog(TOLERANCES, theirs[name], ":", color=colour)
    if theirs:
        axes.plot([], [], ":", color="grey", label="The first release")
    axes.set(xlabel="Tolerance, at 95% confidence", ylabel="CPU seconds")
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(file, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--figure", type=Path)
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure()))
        return
    ours = measure_in(Path(__file__).parents[2])
    theirs = measure_in(arguments.release) if arguments.release else None
    print(f"| Seconds to | {' | '.join(f'± {t:g}' for t in TOLERANCES)} |\n|---|--:|--:|--:|")
    for name in OPTIONS:
        cells = [f"{seconds:.2f}" for seconds in ours[name]]
        if theirs:
            cells = [f"{own} ({old:.2f})" for own, old in zip(cells, theirs[name], strict=True)]
        print(f"| {name} | {' | '.join(cells)} |")
    if theirs:
        gain = theirs["delta"][0] / ours["delta"][0]
        print(f"\nAt equal time, the up-and-in's delta is {gain:.0f} times narrower.")
    if arguments.figure:
        draw(ours, theirs, arguments.figure)


if __name__ == "__main__":
    main()
