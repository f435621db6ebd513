"""How sharp the starter study's biases are, and how often their intervals cover the exact ones.

One run of seeds × 16 independent replicates is cut into one study for each seed. Each is measured
without the exact price, as `vgdist run` does, and with it, as `vgdist report` does. The last column
is the half-width of a level's own mean, over that of its bias.

    python experiments/coverage/bias_coverage.py --seeds 400 --store starter.zarr

That takes half an hour of CPU. `--set sampling.n=512` or `--payoff lookback` takes a few minutes.
"""

import argparse
from dataclasses import replace
from importlib import resources

import xarray as xr

import vgdist
from vgdist import analysis

REPLICATES = 16
DENSE = 2**30  # dates, which stand for a barrier that is watched continuously


def as_seeds(data: xr.DataArray) -> xr.DataArray:
    blocks = data.drop_vars("replicate").coarsen(replicate=REPLICATES)
    return blocks.construct(replicate=("seed", "replicate"))


def print_rows(name: str, study: vgdist.Study, dataset: xr.Dataset) -> None:
    contract, model = study.entries[name].contract, study.cells[0].model
    estimate = as_seeds(dataset["estimate"].sel(payoff=name).squeeze().compute())
    limit = replace(contract, monitoring=DENSE) if contract.discontinuous else contract
    exact = vgdist.exact_price(limit, model)
    alone = analysis.mean_interval(estimate.sel(estimator="discrete"))["half_width"]
    found = [
        analysis.bias(estimate, contract, model, **known).sel(estimator="discrete")
        for known in ({}, {"exact": exact.price, "exact_error": exact.error})
    ]
    for m in study.sampling.m[:-1]:
        truth = vgdist.exact_price(replace(contract, monitoring=m), model).price - exact.price
        paired, chosen = (one.sel(m=m) for one in found)
        covered = [
            (abs(one["bias"] - truth) <= one["half_width"]).mean() for one in (paired, chosen)
        ]
        print(
            f"| {name} | {m} | {truth:.3g} | {covered[0]:.1%} | {covered[1]:.1%} "
            f"| {chosen['half_width'].median():.2g} "
            f"| {(alone.sel(m=m) / chosen['half_width']).median():.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--store", help="keep the run here, and reuse it")
    parser.add_argument("--set", action="append", default=[], help="as for vgdist run")
    parser.add_argument("--payoff", help="run this one alone; it keeps its paths")
    parser.add_argument("--workers", type=int, default=0)
    arguments = parser.parse_args()
    overrides = [*arguments.set, f"replicates={arguments.seeds * REPLICATES}"]
    starter = resources.files("vgdist.cli") / "starter.toml"
    study = vgdist.Study.from_file(str(starter), overrides=overrides)
    if label := arguments.payoff:
        table = study.to_dict()
        study = vgdist.Study.from_dict(table | {"payoffs": {label: table["payoffs"][label]}})
    dataset = vgdist.run(study, arguments.store, workers=arguments.workers)
    print("| Payoff | m | Exact bias | Covered | With the exact price | Half-width | Narrower |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in study.entries:
        print_rows(name, study, dataset)


if __name__ == "__main__":
    main()
