"""How often the intervals of `vgdist.price` cover the true price.

python experiments/coverage/price_coverage.py --seeds 400 --processes 2
"""

import itertools
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from cases import PAYOFFS, SHAPES, parser_for, study, truth, verdict

import vgdist


def binding_tolerance(contract: vgdist.Contract, model: vgdist.Model, true_price: float) -> float:
    """Below what the smallest sample reaches, so that `price` has to choose its sizes."""
    loose = vgdist.price(contract, model, tolerance=0.01 * true_price, seed=10**9)
    return 0.8 * (loose.half_width + loose.bias_bound)


def measure(case: tuple[float, str], seeds: int, folder: Path) -> tuple[float, str]:
    """The coverage, and a row of the table."""
    shape, label = case
    terms = study(shape, {label: PAYOFFS[label]}, seed=0, replicates=2, n=1, m=1)
    contract, model = terms.payoffs[label].contract, terms.cells[0].model
    true_price = truth(shape, label, folder)
    with warnings.catch_warnings(action="ignore", category=vgdist.VgdistWarning):
        tolerance = binding_tolerance(contract, model, true_price)
        found = [vgdist.price(contract, model, tolerance=tolerance, seed=s) for s in range(seeds)]
    errors = np.array([abs(one.price - true_price) for one in found])
    widths = np.array([one.half_width + one.bias_bound for one in found])
    covered = float((errors <= widths).mean())
    return covered, (
        f"| {label} | {shape:g} | {covered:.1%} | {np.mean([one.converged for one in found]):.0%} "
        f"| {np.median(widths):.2g} | {np.quantile(errors, 0.95):.2g} "
        f"| {np.median([one.seconds for one in found]):.2f} |"
    )


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    print(
        "| Payoff | T/ν | Covered | Tolerance met | Median half-width | 95% of errors below "
        "| Seconds |\n" + "|---" * 7 + "|"
    )
    coverages = []
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(arguments.processes) as pool:
        job = partial(measure, seeds=arguments.seeds, folder=arguments.stores or Path(scratch))
        for covered, row in pool.map(job, itertools.product(SHAPES, PAYOFFS)):
            coverages.append(covered)
            print(row, flush=True)
    return verdict(coverages)


if __name__ == "__main__":
    sys.exit(main())
