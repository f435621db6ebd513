"""How often the headline intervals of `vgdist report` cover the true price.

One run of seeds × 16 independent replicates is cut into one study for each seed. The truth is the
exact price or, where there is none, the bracket of a far deeper run with another seed. The last
column treats the whole run as one study, whose error is mostly bias.

    python experiments/coverage/report_coverage.py --seeds 400
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import vgdist
from vgdist.analysis import headline_price
from vgdist.exact import NoExactPrice

REPLICATES, POINTS, LEVELS = 16, 256, [2, 4, 8, 16, 32, 64]
SHAPES = (0.03, 1.6, 30, 1000)
PAYOFFS = {
    "european": {"kind": "european", "strike": 100},
    "digital": {"kind": "digital", "strike": 100},
    "asian": {"kind": "asian", "strike": 100},
    "asian, 252 dates": {"kind": "asian", "option": "put", "strike": 100, "monitoring": 252},
    "geometric-asian": {"kind": "geometric-asian", "strike": 100},
    "lookback": {"kind": "lookback"},
    "lookback, fixed": {"kind": "lookback", "strike": 100},
    "up-and-in": {"kind": "up-and-in", "strike": 100, "barrier": 110},
    "up-and-out": {"kind": "up-and-out", "strike": 95, "barrier": 115},
    "down-and-in": {"kind": "down-and-in", "option": "put", "strike": 100, "barrier": 90},
    "down-and-out": {"kind": "down-and-out", "strike": 100, "barrier": 97},
}


def study(
    shape: float, payoffs: dict, seed: int, replicates: int, **sampling: object
) -> vgdist.Study:
    """Model A of the 2006 paper, with nu or the maturity changed to give T/nu = shape."""
    nu = min(0.2505, 0.40504 / shape) if shape > 1 else 2.0
    model = {"theta": -0.2859, "sigma": 0.1927, "rate": 0.0548, "spot": 100}
    return vgdist.Study.from_dict(
        {
            "seed": seed,
            "replicates": replicates,
            "model": model | {"nu": nu, "maturity": shape * nu},
            "sampling": sampling,
            "payoffs": payoffs,
        }
    )


def truth(shape: float, label: str, folder: Path) -> float:
    payoffs = {label: PAYOFFS[label] | {"estimators": ["low", "high"]}}
    long = study(shape, payoffs, seed=1, replicates=16, n=2**14 if shape < 100 else 2**12, m=2**24)
    try:
        return vgdist.exact_price(long.payoffs[label].contract, long.cells[0].model).price
    except NoExactPrice:
        dataset = vgdist.run(long, folder / f"truth-{shape}-{label}.zarr", workers=0)
        return float(dataset["estimate"].mean())


def as_seeds(data: xr.DataArray) -> xr.DataArray:
    blocks = data.drop_vars("replicate").coarsen(replicate=REPLICATES)
    return blocks.construct(replicate=("seed", "replicate"))


def measure(shape: float, seeds: int, folder: Path) -> list[float]:
    """Print one row for each payoff, and return the coverages. No interval counts as a miss."""
    whole = study(shape, PAYOFFS, seed=0, replicates=seeds * REPLICATES, n=POINTS, m=LEVELS)
    dataset = vgdist.run(whole, folder / f"{shape}-{seeds}.zarr", workers=0)
    coverages = []
    for label, payoff in whole.payoffs.items():
        one = dataset[["estimate", "path_variance"]].sel(payoff=label).squeeze().compute()
        terms = (payoff.contract, whole.cells[0].model)
        each = headline_price(as_seeds(one["estimate"]), as_seeds(one["path_variance"]), *terms)
        pooled = headline_price(one["estimate"], one["path_variance"], *terms)
        price = truth(shape, label, folder)
        error = abs(each["price"] - price)
        coverages.append(float((error <= each["half_width"]).mean()))
        print(
            f"| {label} | {shape:g} | {coverages[-1]:.1%} | {each['half_width'].median():.2g} "
            f"| {np.quantile(error, 0.95):.2g} | {(each['bias'] == 'proved').mean():.0%} "
            f"| {abs(pooled['price'] - price):.2g} / {pooled['half_width']:.2g} |",
            flush=True,
        )
    return coverages


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--stores", type=Path, help="keep the runs in this folder, and reuse them")
    arguments = parser.parse_args()
    print(
        "| Payoff | T/ν | Covered | Median half-width | 95% of errors below | Proved "
        "| Pooled error / half-width |\n" + "|---" * 7 + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.stores or Path(scratch)
        coverages = [c for shape in SHAPES for c in measure(shape, arguments.seeds, folder)]
    overall, worst = np.mean(coverages), min(coverages)
    print(f"\nOverall {overall:.1%} (target 94%); worst cell {worst:.1%} (target 90%).")
    return int(overall < 0.94 or worst < 0.90)


if __name__ == "__main__":
    sys.exit(main())
