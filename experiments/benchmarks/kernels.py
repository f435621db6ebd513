"""One core's speed, as ratios to a baseline timed in the same run. Prints Markdown.

Usage: python experiments/benchmarks/kernels.py [--rounds N] [--release FOLDER] [PART …]

The parts are paths, cgmy, release and assembly.
"""

import argparse
import importlib.util
import itertools
import os
import re
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import baseline
import numba
import numpy as np
import releases

import vgdist
from vgdist.numerics import quantiles
from vgdist.payoffs import average_kernels, extremes, preintegrated
from vgdist.samplers import SAMPLERS, queue_kernels
from vgdist.simulation.simulate import simulate

ASIAN = {"kind": "asian", "strike": 100}
LOOKBACK = {"kind": "lookback"}
BARRIER = {"kind": "up-and-in", "strike": 100, "barrier": 120}
THREE = {"asian": ASIAN, "lookback": LOOKBACK, "barrier": BARRIER}
ONE_ESTIMATE = {"asian": ASIAN | {"estimators": ["trapezoid"]}}
DISCRETE = {"estimators": ["discrete"]}
BOUNDS = {"estimators": ["low", "high"]}

A = baseline.MODEL
VARIANCE_GAMMA = asdict(A)
MARKET = {"rate": A.rate, "spot": A.spot, "maturity": A.maturity}
OTHER_MODELS = {
    "Bilateral gamma": MARKET
    | {"kind": "bilateral-gamma", "alpha_up": 5, "alpha_down": 3}
    | {"lambda_up": 1 / A.scales[0], "lambda_down": 1 / A.scales[1]},
    "Black–Scholes": MARKET | {"kind": "black-scholes", "sigma": A.sigma},
    "Normal inverse Gaussian": VARIANCE_GAMMA | {"kind": "normal-inverse-gaussian"},
}
CGMY = {"kind": "cgmy", "C": 0.6, "G": 5, "M": 12, "Y": 0.5} | MARKET
CGMY_BY_INDEX = {0.5: CGMY, 1.6: CGMY | {"C": 0.02, "Y": 1.6}}
BUSY = VARIANCE_GAMMA | {"nu": A.maturity / 1000}

LEVELS = (16, 64, 256, 2048)
QMCPY_LEVEL = 64
BARRIER_DATES = (16, 256)
BARRIER_POINTS, BARRIER_REPLICATES = 2**14, 400  # a variance to about ± 20%

Case = tuple[Callable[[], Any], int]  # what to time, and how many paths that is


def ours(payoffs: dict, m: list[int], n: int, model: dict = VARIANCE_GAMMA, **keys: Any) -> Case:
    """A new randomization in each call, so that scrambling is counted."""
    table = {"model": model, "sampling": {"n": n, "m": m, **keys}, "payoffs": payoffs}
    study, replicates = vgdist.Study.from_dict({"replicates": 2, **table}), itertools.count()
    return lambda: simulate(study, study.cells[0], next(replicates), m, 0, n), n


def up_to(m: int) -> list[int]:
    return [2**k for k in range(1, m.bit_length())]


def baseline_cases() -> dict[Any, Case]:
    found: dict[Any, Case] = {}
    for m in LEVELS:
        n = max(2**18 // m, 512)
        found["baseline", m] = partial(baseline.with_scipy, n, m), n
        found["asian", m] = ours(ONE_ESTIMATE, [m], 2**16)
    if importlib.util.find_spec("qmcpy"):
        found["qmcpy"] = partial(baseline.with_qmcpy, 4096, QMCPY_LEVEL), 4096
    found["unpruned", 2048] = ours(ONE_ESTIMATE, [2048], 2**12, prune=False)
    for m in (2048, 65536, 2**30):
        found["three", m] = ours(THREE, up_to(m), 2**14 if m == 2048 else 2**12)
    for label, payoff in (
        ("lookback", LOOKBACK),
        ("barrier", BARRIER),
        ("preintegrated", BARRIER | {"preintegration": True}),
    ):
        found[label] = ours({"it": payoff | BOUNDS}, [2048], 2**16, points="lattice-baker")
    for prune in (True, False):
        found["busy", prune] = ours(THREE, up_to(2048), 2**11, BUSY, prune=prune)
    for dates in (252, 256):
        found["dates", dates] = ours(
            {"it": ASIAN | DISCRETE | {"monitoring": dates}}, [dates], 2**15
        )
    discrete = {label: payoff | DISCRETE for label, payoff in THREE.items()}
    for m in (64, 4096):
        found["dirbs", m] = ours(discrete, [m], 2**14, sampler="dirbs")
    return found


def method_cases() -> dict[Any, Case]:
    found: dict[Any, Case] = {}
    for m in LEVELS[:-1]:
        found["unpruned", m] = ours(ONE_ESTIMATE, [m], 2**15, prune=False)
        for label, model in OTHER_MODELS.items():
            found[label, m] = ours(ONE_ESTIMATE, [m], 2**15, model, prune=False)
    for dates, integrated in itertools.product(BARRIER_DATES, (False, True)):
        payoff = BARRIER | DISCRETE | {"monitoring": dates, "preintegration": integrated}
        found["jump", dates, integrated] = ours({"it": payoff}, [dates], BARRIER_POINTS)
    return found


def sampler_cases() -> dict[Any, Case]:
    found: dict[Any, Case] = {}
    for name in SAMPLERS:
        n = 2**11 if "bg-pca" in name else 2**15
        found["sampler", name] = ours(ONE_ESTIMATE, [32], n, sampler=name)
    return found


def measure(timed: dict[Any, Case], rounds: int) -> dict[Any, float]:
    """The least CPU seconds per path. Cases take turns, so a noisy spell hits them all."""
    best = dict.fromkeys(timed, np.inf)
    for _ in range(rounds + 1):
        for name, (call, paths) in timed.items():
            began = time.thread_time()
            call()
            best[name] = min(best[name], (time.thread_time() - began) / paths)
    return best


def print_table(heads: list[str], rows: list[list[str]], text_columns: int = 1) -> None:
    rules = ["---"] * text_columns + ["--:"] * (len(heads) - text_columns)
    head, *body = (f"| {' | '.join(cells)} |" for cells in (heads, *rows))
    print(head, f"|{'|'.join(rules)}|", *body, "", sep="\n")


def print_paths(rounds: int) -> None:
    # In groups, since `simulate` keeps the set-up of only a few dozen cases between calls.
    timed, cost = method_cases(), {}
    for group in (baseline_cases(), timed, sampler_cases()):
        cost |= measure(group, rounds)
    print_against_the_baseline(cost)
    print_ratios(cost)
    print_preintegration(timed, cost)
    rows = [
        [label, *(f"{cost[label, m] / cost['unpruned', m]:.2f}" for m in LEVELS[:-1])]
        for label in OTHER_MODELS
    ]
    print_table(["Cost, over unpruned variance gamma's", *(f"m = {m}" for m in LEVELS[:-1])], rows)
    relative = (f"`{s}` {cost['sampler', s] / cost['sampler', 'dgbs']:.1f}" for s in SAMPLERS)
    print(f"Each sampler's cost at m = 32, over that of `dgbs`: {', '.join(relative)}.\n")


def print_against_the_baseline(cost: dict[Any, float]) -> None:
    work = [("One Asian estimate", ("asian", m), m) for m in LEVELS]
    work += [
        ("The same, `prune = false`", ("unpruned", 2048), 2048),
        ("The baseline on QMCPy's points", "qmcpy", QMCPY_LEVEL),
        ("Three options, every estimator and level", ("three", 2048), 2048),
        ("The lookback's bounds", "lookback", 2048),
        ("The barrier's bounds", "barrier", 2048),
        ("The same, preintegrated", "preintegrated", 2048),
    ]
    rows = []
    for label, key, m in (row for row in work if row[1] in cost):
        theirs, own = cost["baseline", m] * 1e6, cost[key] * 1e6
        rows.append([label, f"{m:,}", f"{theirs:,.0f}", f"{own:,.2f}", f"{theirs / own:,.0f}"])
    print_table(["Work", "m", "Baseline, µs per path", "µs per path", "Times as fast"], rows)


def print_ratios(cost: dict[Any, float]) -> None:
    pairs = [
        ("Three options to m = 65,536", "m = 2,048", ("three", 65536), ("three", 2048)),
        ("Three options to m = 2^30", "m = 2,048", ("three", 2**30), ("three", 2048)),
        ("Three options, T/ν = 1,000", "`prune = false`", ("busy", True), ("busy", False)),
        ("An Asian on 252 dates", "256 dates", ("dates", 252), ("dates", 256)),
        ("`dirbs`, three `discrete` payoffs, m = 4,096", "m = 64", ("dirbs", 4096), ("dirbs", 64)),
    ]
    rows = [[label, other, f"{cost[a] / cost[b]:.2f}"] for label, other, a, b in pairs]
    print_table(["Cost of", "Relative to", "Ratio"], rows, text_columns=2)


def print_preintegration(timed: dict[Any, Case], cost: dict[Any, float]) -> None:
    def variance(case: Case) -> float:
        return float(np.var([case[0]()[0].mean.item() for _ in range(BARRIER_REPLICATES)]))

    rows = []
    for dates in BARRIER_DATES:
        plain, integrated = ("jump", dates, False), ("jump", dates, True)
        noise = variance(timed[plain]) / variance(timed[integrated])
        speed = cost[plain] / cost[integrated]
        rows.append([f"{dates} dates", f"{noise:.0f}", f"{speed:.2f}", f"{noise * speed:.0f}"])
    print_table(["Up-and-in call, plain over preintegrated", "Variance", "Time", "Product"], rows)


def print_cgmy(rounds: int) -> None:
    timed: dict[Any, Case] = {}
    for m in LEVELS[:-1]:
        timed["dgbs", m] = ours(ONE_ESTIMATE, [m], 2**15, prune=False)
        for index, model in CGMY_BY_INDEX.items():
            timed[index, m] = ours(ONE_ESTIMATE, [m], 2**14, model)
    for m in (64, 2**20):
        timed["bounds", m] = ours({"it": LOOKBACK | BOUNDS}, [m], 2**14, CGMY)
    cost = measure(timed, rounds)
    rows = []
    for index in CGMY_BY_INDEX:
        steps = (f"{cost[index, m] / cost['dgbs', m]:.1f}" for m in LEVELS[:-1])
        rows.append([f"{index:g}", *steps, *(f"{first_wait(index, d):.1f}" for d in (256, 252))])
    heads = [f"Step over `dgbs`'s, m = {m}" for m in LEVELS[:-1]]
    print_table(["CGMY's Y", *heads, "Seconds for tables, 256 dates", "252 dates"], rows)
    depth = cost["bounds", 2**20] / cost["bounds", 64]
    print(f"At Y = 0.5, a lookback's bounds at m = 2^20 cost {depth:.1f} times those at m = 64.\n")


def first_wait(index: float, dates: int) -> float:
    """The CPU seconds of a first run of 16 paths, at a Y that is new to the cache of tables."""
    fresh = CGMY_BY_INDEX[index] | {"Y": index + 1e-6 * np.random.default_rng().random()}
    call, _ = ours({"it": ASIAN | DISCRETE | {"monitoring": dates}}, [dates], 16, fresh)
    began = time.thread_time()
    call()
    return time.thread_time() - began


def brownian_end(uniforms: np.ndarray, m: int, parameters: dict) -> np.ndarray:
    return vgdist.paths.brownian_paths(uniforms, np.arange(1, m + 1) / m)[:, -1]


@cache
def shared_case(work: str, m: int) -> Case:
    """Work that the last release can do too."""
    if work == "Asian":
        return ours(ONE_ESTIMATE, [m], 2**16)
    payoff = {"kind": "integrand", "function": brownian_end, "uniforms_per_step": 1}
    return ours({"it": payoff}, [m], 2**21 // m)


def seconds_per_step(work: str, m: int) -> float:
    return measure({work: shared_case(work, m)}, rounds=1)[work] / m


def print_against_the_release(rounds: int, folder: Path | None) -> None:
    labels = {"Asian": "One Asian estimate", "Brownian": "`brownian_paths`, through a study"}
    rows = []
    with releases.side_by_side("kernels", folder) as versions:
        for work, m in itertools.product(labels, LEVELS[:-1]):
            turns = [
                [call("seconds_per_step", work, m) for call in versions] for _ in range(rounds)
            ]
            own, released = np.transpose(turns) * 1e9
            # Each ratio is of two neighbouring turns, which share the machine's load.
            times, gain = map(np.median, (own, released)), np.median(released / own)
            rows.append([labels[work], str(m), *(f"{one:.1f}" for one in times), f"{gain:.2f}"])
    print_table(["Work", "m", "ns per step", f"In {releases.LAST_RELEASE}", "Times as fast"], rows)


def print_assembly() -> None:
    """Floating-point arithmetic in the hot kernels' x86 machine code, by its width."""
    payoffs = THREE | {"integrated": BARRIER | {"preintegration": True}}
    ours(payoffs, up_to(2048), 256)[0]()  # These runs give each kernel its signature.
    ours(ONE_ESTIMATE, [2], 256, CGMY)[0]()
    hot = [queue_kernels.split_run, quantiles._invert_logarithm, preintegrated._linear]
    hot += [average_kernels.add_arithmetic, average_kernels.mark_splits, extremes._raise_filled]
    hot.append(importlib.import_module("vgdist.numerics.stable_split")._divide)
    rows = []
    for compiled in hot:
        fresh = numba.jit(**compiled.targetoptions)(compiled.py_func)  # Cached code has no text.
        fresh.compile(compiled.signatures[0])
        text = "".join(fresh.inspect_asm().values())
        patterns = [rf"\bv(?:fn?m\w+|add|sub|mul|div){kind}d\b" for kind in "ps"]
        counts = (len(re.findall(p, text)) for p in [*patterns, r"\$(?:exp|log|pow|fma)\b"])
        rows.append([f"`{compiled.py_func.__name__}`", *map(str, counts)])
    print_table(["Kernel", "Vector instructions", "Scalar", "Calls to libm"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--release", type=Path, help="a folder that holds the last release")
    parser.add_argument("parts", nargs="*", default=["paths", "cgmy", "release", "assembly"])
    arguments = parser.parse_args()
    parts = {
        "paths": partial(print_paths, arguments.rounds),
        "cgmy": partial(print_cgmy, arguments.rounds),
        "release": partial(print_against_the_release, 5 * arguments.rounds, arguments.release),
        "assembly": print_assembly,
    }
    for part in arguments.parts:
        parts[part]()
