"""How often the headline intervals of `vgdist report` cover the true price.

One run of seeds × 16 independent replicates is cut into one study for each seed. The truth is the
exact price or, where there is none, the bracket of a far deeper run with another seed. The last
column treats the whole run as one study, whose error is mostly bias.

    python experiments/coverage/report_coverage.py --seeds 400
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from cases import PAYOFFS, SHAPES, parser_for, study, truth, verdict

import vgdist
from vgdist.analysis import headline_price

REPLICATES, POINTS, LEVELS = 16, 256, [2, 4, 8, 16, 32, 64]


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
    arguments = parser_for(__doc__).parse_args()
    print(
        "| Payoff | T/ν | Covered | Median half-width | 95% of errors below | Proved "
        "| Pooled error / half-width |\n" + "|---" * 7 + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.stores or Path(scratch)
        coverages = [c for shape in SHAPES for c in measure(shape, arguments.seeds, folder)]
    return verdict(coverages)


if __name__ == "__main__":
    sys.exit(main())
