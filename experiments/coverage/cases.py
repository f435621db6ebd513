"""The contracts and models of the coverage experiments, their true prices, flags and verdict."""

import argparse
from pathlib import Path

import numpy as np

import vgdist
from vgdist.exact import NoExactPrice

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
    """The exact price, or the middle of the bracket of a long and deep run with its own seed."""
    payoffs = {label: PAYOFFS[label] | {"estimators": ["low", "high"]}}
    long = study(shape, payoffs, seed=1, replicates=16, n=2**20 if shape < 100 else 2**18, m=2**24)
    try:
        return vgdist.exact_price(long.payoffs[label].contract, long.cells[0].model).price
    except NoExactPrice:
        dataset = vgdist.run(long, folder / f"truth-{shape}-{label}.zarr", workers=0)
        return float(dataset["estimate"].mean())


def parser_for(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--stores", type=Path, help="keep the runs in this folder, and reuse them")
    return parser


def verdict(coverages: list[float]) -> int:
    """Print the summary, and return the exit code."""
    overall, worst = np.mean(coverages), min(coverages)
    print(f"\nOverall {overall:.1%} (target 94%); worst cell {worst:.1%} (target 90%).")
    return int(overall < 0.94 or worst < 0.90)
