"""Studies to a tolerance, drawn at random: whether they cover, meet it, and waste little work.

Each tolerance is from 2 to 30 times finer than the headline's half-width on 16 × 256 paths of 64
steps. A study that would take over a CPU-minute stops there, and counts as a miss. Work is
counted in path-steps, pilots included. For a study that takes a CPU-second or more, it is held
against the cheapest n and depth, in powers of 2, that meet the tolerance with 16 replicates.

    python experiments/coverage/tolerance_coverage.py --studies 300 --seed 1
"""

import argparse
import json
import math
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import xarray as xr
from contracts import true_price
from studies import Problem, random_problem

import vgdist
from vgdist.execution.tolerance.sizes import Sizes
from vgdist.execution.tolerance.work import Work
from vgdist.report import Report

LEAST_PRICE = 0.05  # Below this, on a spot of 100, too few paths pay to set a tolerance by.
BUDGET_SECONDS, COSTLY_SECONDS = 60, 1
EXTRA_DEPTH = 2  # The search for cheaper sizes goes this many levels beyond the chosen ones.


class Outcome(NamedTuple):
    """`miss` is the error in half-widths, and `waste` the work over the cheapest; or NaN."""

    family: str
    miss: float
    met: bool
    reason: str
    waste: float
    width: float  # It is the half-width over the tolerance.


def with_truth(rng: np.random.Generator) -> tuple[Problem, float]:
    while True:
        problem = random_problem(rng)
        if problem.contract is None or problem.model is None:
            return problem, problem.limit
        try:
            exact = true_price(problem.contract, problem.model)
        except vgdist.InputError:
            continue
        if exact.price > max(LEAST_PRICE, 1e5 * exact.error):
            return problem, exact.price


def fixed(study: dict[str, Any], n: int, depth: int) -> dict[str, Any]:
    levels = [2**power for power in range(1, depth + 1)]
    return study | {"replicates": 16, "sampling": {"n": n, "m": levels}}


def headline(dataset: xr.Dataset) -> tuple[float, float, float]:
    """The value, its half-width, and the part of that which is clearly bias."""
    (record,) = Report(dataset, exact_limit=0).records("prices")
    keys = "price", "half_width", "bias_bound", "bias_bound_half_width"
    price, half_width, bias, noise = np.array([record[key] for key in keys], dtype=float).tolist()
    return price, half_width, bias - noise


def cheapest(study: dict[str, Any], tolerance: float, work: Work, best: float, most: int) -> float:
    """The least work that meets the tolerance, or `best` if none below that does."""

    def cost(n: int, depth: int) -> float:
        return work.of(Sizes(n, tuple(2**power for power in range(1, depth + 1)), 16))

    n, least = 256, 3
    while depths := [depth for depth in range(least, most + 1) if cost(n, depth) < best]:
        dataset = vgdist.run(fixed(study, n, depths[-1]), workers=0)
        for depth in depths:
            _, half_width, bias = headline(dataset.isel(m=slice(depth)))
            least = depth + 1 if bias > tolerance else least
            if half_width <= tolerance:
                best = cost(n, depth)
                break
        spread = dataset["estimate"].isel(m=-1).std("replicate").min()
        # A larger n cannot do while even noise that fell like 1/n would be too much.
        n *= 2 ** max(1, math.floor(math.log2(max(float(spread) / 2 / tolerance, 1))))
    return best


def outcome(index: int, seed: int) -> Outcome:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, index])
    problem, truth = with_truth(rng)
    study = problem.tables | {"seed": int(rng.integers(2**62))}
    if problem.contract:  # A user who asks for a tolerance leaves the estimators to vgdist.
        payoff = {k: v for k, v in study["payoffs"]["option"].items() if k != "estimators"}
        study["payoffs"] = {"option": payoff}
    small = vgdist.run(fixed(study | {"seed": index}, 256, 6), workers=0)
    width = headline(small)[1]
    if math.isnan(width):  # The noise of one level then stands in for it.
        width = float(small["estimate"].sel(estimator="discrete", m=64).std()) / 2
    tolerance = max(width, 1e-9) / math.exp(rng.uniform(math.log(2), math.log(30)))

    dataset = vgdist.run(study, workers=0, tolerance=tolerance, max_cpu_seconds=BUDGET_SECONDS)
    (choice,) = json.loads(dataset.attrs["tolerance"])
    price, half_width, _ = headline(dataset)
    waste = math.nan
    if choice["converged"] and dataset["seconds"].sum() >= COSTLY_SECONDS:
        work = Work(vgdist.Study.from_dict(fixed(study, 256, 4)))
        finals = [Sizes(one["n"], tuple(one["m"]), one["replicates"]) for one in choice["finals"]]
        spent = choice["pilot_steps"] + work.of_growing(finals)
        waste = spent / cheapest(study, tolerance, work, spent, len(choice["m"]) + EXTRA_DEPTH)
    miss = abs(price - truth) / (half_width + 1e-12)  # A price that the terms settle has no width.
    family = problem.family if problem.contract else "scheme"
    reason = " ".join(choice["warnings"])
    return Outcome(family, miss, half_width <= tolerance, reason, waste, half_width / tolerance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    found, one_study = [], partial(outcome, seed=arguments.seed)
    with ProcessPoolExecutor(arguments.processes) as pool:
        for index, one in enumerate(pool.map(one_study, range(arguments.studies))):
            found.append(one)
            print(index, json.dumps(one), file=sys.stderr)
    heads = "Count", "Undetermined", "Covered", "Met", "Silent misses", "Width", "Costly", "Work"
    print(f"| Studies | {' | '.join(heads)} |\n|---{'|--:' * len(heads)}|")
    for family in ("all", *sorted({one.family for one in found})):
        own = [one for one in found if family in ("all", one.family)]
        miss, waste = np.array([(one.miss, one.waste) for one in own]).T
        costly = waste[np.isfinite(waste)]
        cells = [
            len(own),
            f"{np.isnan(miss).mean():.1%}",
            f"{(miss[np.isfinite(miss)] <= 1).mean():.1%}",
            f"{np.mean([one.met for one in own]):.1%}",
            sum(not one.met and not one.reason for one in own),
            f"{np.nanmedian([one.width for one in own]):.2f}",
            len(costly),
            f"{np.median(costly):.1f}" if len(costly) else "",
        ]
        print(f"| {family} | " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    main()
