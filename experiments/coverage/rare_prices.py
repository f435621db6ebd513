"""How often `price` covers the reference prices that come from rare paths.

python experiments/coverage/rare_prices.py --seeds 200
"""

import argparse
import json
from pathlib import Path

import numpy as np

import vgdist

TABLE = Path(__file__).parents[2] / "tests" / "data" / "rare-prices.jsonl"
TOLERANCE = 0.1  # of the price


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=200)
    seeds = range(parser.parse_args().seeds)
    print("| Contract | T/ν | Covered | Tolerance met | Most seconds |\n|---|--:|--:|--:|--:|")
    coverages = []
    for row in map(json.loads, TABLE.read_text(encoding="utf-8").splitlines()):
        contract, model = vgdist.Contract(**row["contract"]), vgdist.Model(**row["model"])
        tolerance = TOLERANCE * row["price"]
        vgdist.price(contract, model, tolerance=tolerance, seed=len(seeds))  # compiles
        found = [vgdist.price(contract, model, tolerance=tolerance, seed=seed) for seed in seeds]
        # Some intervals are narrower than the table's accuracy, and `exact_price` is sharper.
        truth = vgdist.exact_price(contract, model)
        assert abs(truth.price - row["price"]) < row["accuracy"] + truth.error
        coverages.append(np.mean([abs(p.price - truth.price) <= p.half_width for p in found]))
        print(
            f"| {contract.describe()} | {model.maturity / row['model']['nu']:.2g} "
            f"| {coverages[-1]:.1%} | {np.mean([p.converged for p in found]):.0%} "
            f"| {max(p.seconds for p in found):.2f} |",
            flush=True,
        )
    print(f"\nOverall {np.mean(coverages):.1%}.")


if __name__ == "__main__":
    main()
