"""Studies to a rate's tolerance: whether they meet it, and cover the rate that theory gives.

The random studies ask for a half-width from 0.1 to 0.3, and stop at 20 CPU-seconds. The others are
one Black–Scholes lookback to ± 0.03, on successive seeds.

    python experiments/coverage/rate_tolerance_coverage.py --studies 150 --lookbacks 25 --seed 1
"""

import argparse
import math
import os
import time
import warnings
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from studies import random_problem

import vgdist
from vgdist.report import Report

BUDGET_SECONDS = 20
LOOKBACK = {
    "model": {"kind": "black-scholes", "sigma": 0.25, "rate": 0.04, "spot": 100, "maturity": 1},
    "payoffs": {"top": {"kind": "lookback", "strike": 100}},
}


class Outcome(NamedTuple):
    """`miss` is the error in half-widths, or NaN; `width` is the half-width over the tolerance."""

    miss: float
    width: float
    seconds: float


def outcome(study: dict[str, Any], truth: float, tolerance: float, **goal: Any) -> Outcome:
    began = time.process_time()
    dataset = vgdist.run(study, workers=0, rate_tolerance=tolerance, **goal)
    seconds = time.process_time() - began
    first = Report(dataset, exact_limit=0).records("rates")[0]
    rate, high = np.array([first["bias_rate"], first["high"]], dtype=float)
    return Outcome(abs(rate - truth) / (high - rate), (high - rate) / tolerance, seconds)


def random_outcome(seed: int, index: int) -> Outcome:
    rng = np.random.default_rng([seed, index])
    problem, tolerance = random_problem(rng), math.exp(rng.uniform(math.log(0.1), math.log(0.3)))
    study = problem.tables | {"seed": int(rng.integers(2**62))}
    return outcome(study, problem.rate, tolerance, max_cpu_seconds=BUDGET_SECONDS)


def print_row(label: str, found: list[Outcome]) -> None:
    miss, width, seconds = np.array(found).T
    shares = np.isnan(miss), miss[np.isfinite(miss)] <= 1, width <= 1
    cells = [label, len(found), *(f"{share.mean():.1%}" for share in shares)]
    cells += [f"{np.nanmedian(width):.2f}", f"{np.median(seconds):.1f}", f"{seconds.max():.0f}"]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=150)
    parser.add_argument("--lookbacks", type=int, default=25)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    heads = "Count", "Undetermined", "Covered", "Met", "Median width", "Median seconds", "Most"
    print(f"| Studies | {' | '.join(heads)} |\n|---{'|--:' * len(heads)}|")
    if seeds := range(1000 * arguments.seed, 1000 * arguments.seed + arguments.lookbacks):
        print_row("Lookback", [outcome(LOOKBACK | {"seed": seed}, 0.5, 0.03) for seed in seeds])
    if indices := range(arguments.studies):
        print_row("Random", [random_outcome(arguments.seed, index) for index in indices])


if __name__ == "__main__":
    main()
