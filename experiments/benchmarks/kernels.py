"""One core's speed, as ratios to a baseline timed in the same run. Prints Markdown.

Usage: python experiments/benchmarks/kernels.py [--rounds N]
"""

import argparse
import itertools
import os
import re
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import baseline
import numba
import numpy as np

import vgdist
from vgdist.numerics import quantiles
from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import fma, lane_sum, spread
from vgdist.payoffs import average_kernels, extremes
from vgdist.samplers import SAMPLERS, pruned
from vgdist.simulation.simulate import simulate

ASIAN = {"kind": "asian", "strike": 100}
LOOKBACK = {"kind": "lookback"}
BARRIER = {"kind": "up-and-in", "strike": 100, "barrier": 120}
THREE = {"asian": ASIAN, "lookback": LOOKBACK, "barrier": BARRIER}
JOB = {"asian": ASIAN | {"estimators": ["trapezoid"]}}
LEVELS = (16, 64, 256, 2048)
PRICES = [("asian", 1e-3), ("asian", 1e-4), ("lookback", 1e-3), ("barrier", 1e-3)]

# Per split: 2 × (log2 11, exp2 12, the share's polynomial about 19, dividing 1).
OPERATIONS_PER_SPLIT = 2 * (11 + 12 + 19 + 1)

Case = tuple[Callable[[], Any], float]  # what to time, and how many paths that is


def ours(payoffs: dict, m: list[int], n: int, shape: float | None = None, **sampling: Any) -> Case:
    """A new randomization in each call, so that scrambling is counted."""
    model = baseline.MODEL
    model = replace(model, nu=model.maturity / shape) if shape else model
    table = {"model": asdict(model), "sampling": {"n": n, "m": m, **sampling}, "payoffs": payoffs}
    study, replicates = vgdist.Study.from_dict({"replicates": 2, **table}), itertools.count()
    return lambda: simulate(study, study.cells[0], next(replicates), m, 0, n), n


def up_to(m: int) -> list[int]:
    return [2**k for k in range(1, m.bit_length())]


@kernel
def multiply_adds(count: int) -> float:
    a, b, c = spread(1.0), spread(2.0), spread(3.0)
    for _ in range(count // 48):
        a, b, c = fma(a, 0.5, 0.5), fma(b, 0.5, 0.5), fma(c, 0.5, 0.5)
    return lane_sum(a + b + c)


def cases() -> dict[Any, Case]:
    found: dict[Any, Case] = {"peak": (partial(multiply_adds, 48 * 10**7), 48e7)}
    for m in LEVELS:
        n = max(2**18 // m, 512)
        found["baseline", m] = partial(baseline.with_scipy, n, m), n
        found["qmcpy", m] = partial(baseline.with_qmcpy, n, m), n
        found["job", m] = ours(JOB, [m], 2**16)
    found["full"] = ours(JOB, [2048], 2**12, prune=False)
    for m in (2048, 65536, 2**30):
        found["three", m] = ours(THREE, up_to(m), 2**14 if m == 2048 else 2**12)
    found["lookback"] = ours({"it": LOOKBACK}, up_to(2048), 2**16)
    found["barrier"] = ours({"it": BARRIER}, up_to(2048), 2**16)
    for prune in (True, False):
        found["large", prune] = ours(THREE, up_to(2048), 2**11, shape=1000, prune=prune)
    for dates in (252, 256):
        payoff = ASIAN | {"monitoring": dates, "estimators": ["discrete"]}
        found["dates", dates] = ours({"it": payoff}, [dates], 2**15)
    for name in SAMPLERS:
        found["sampler", name] = ours(JOB, [32], 2**12 if "bg-pca" in name else 2**16, sampler=name)
    return found


def measure(timed: dict[Any, Case], rounds: int) -> dict[Any, float]:
    """The least CPU seconds per path. Cases take turns, so a noisy spell hits them all."""
    best = dict.fromkeys(timed, np.inf)
    for _ in range(rounds + 1):
        for name, (call, paths) in timed.items():
            began = time.process_time()
            call()
            best[name] = min(best[name], (time.process_time() - began) / paths)
    return best


def print_tables(cost: dict[Any, float]) -> None:
    def row(label: str, key: Any, m: int) -> None:
        print(
            f"| {label} | {m:,} | {cost[key] * 1e6:,.2f} | {cost['baseline', m] / cost[key]:,.1f} |"
        )

    print("| Work | m | µs per path | Times the baseline's speed |\n|---|--:|--:|--:|")
    for label, name in (("Baseline", "baseline"), ("QMCPy", "qmcpy"), ("vgdist", "job")):
        for m in LEVELS:
            row(f"One Asian estimate: {label}", (name, m), m)
    row("The same, `prune = false`", "full", 2048)
    row("Three options, every estimator and level", ("three", 2048), 2048)
    row("The lookback alone, likewise", "lookback", 2048)
    row("The barrier alone, likewise", "barrier", 2048)
    print("\n| Cost of | Relative to | Ratio |\n|---|---|--:|")
    for label, other, ratio in (
        ("Three options to m = 65,536", "m = 2,048", cost["three", 65536] / cost["three", 2048]),
        ("Three options to m = 2^30", "m = 2,048", cost["three", 2**30] / cost["three", 2048]),
        (
            "Three options, T/ν = 1,000",
            "`prune = false`",
            cost["large", True] / cost["large", False],
        ),
        ("An Asian on 252 dates", "256 dates", cost["dates", 252] / cost["dates", 256]),
    ):
        print(f"| {label} | {other} | {ratio:.2f} |")
    print("\n| Sampler, m = 32 | µs per path | Relative to `dgbs` |\n|---|--:|--:|")
    for name in SAMPLERS:
        own = cost["sampler", name]
        print(f"| `{name}` | {own * 1e6:.2f} | {own / cost['sampler', 'dgbs']:.1f} |")
    limit, step = OPERATIONS_PER_SPLIT * cost["peak"], cost["full"] / 2048
    print(
        f"\nPeak: {1e-9 / cost['peak']:.1f} multiply-adds per ns, so a split's "
        f"{OPERATIONS_PER_SPLIT} need {limit * 1e9:.1f} ns. A whole step takes {step * 1e9:.1f} ns."
    )


def print_pricing(budget: float) -> None:
    print(f"\nThe baseline needs {budget:.2f} s for 100,000 paths at m = 16.\n")
    print("| `price` of | Tolerance | Median seconds | Most of 5 seeds |\n|---|--:|--:|--:|")
    for label, tolerance in PRICES:
        contract = vgdist.Contract(**THREE[label])
        seconds = [
            vgdist.price(contract, baseline.MODEL, tolerance=tolerance, seed=seed).seconds
            for seed in range(6)
        ][1:]
        print(f"| {label} | {tolerance:g} | {np.median(seconds):.2f} | {max(seconds):.2f} |")


def print_assembly() -> None:
    """Floating-point arithmetic in each hot kernel's x86 machine code, by its width."""
    hot = [pruned._split, quantiles._invert_logarithm]
    hot += [average_kernels.add_arithmetic, average_kernels.vote, average_kernels.retire]
    hot += [extremes._raise_filled, extremes._vote]
    print("\n| Kernel | Vector instructions | Scalar | Calls to libm |\n|---|--:|--:|--:|")
    for compiled in hot:
        fresh = numba.jit(**compiled.targetoptions)(compiled.py_func)  # cached code has no text
        fresh.compile(compiled.signatures[0])
        text = "".join(fresh.inspect_asm().values())
        counts = [
            len(re.findall(rf"\bv(?:fn?m\w+|add|sub|mul|div){kind}d\b", text)) for kind in "ps"
        ]
        calls = len(re.findall(r"\$(?:exp|log|pow|fma)\b", text))
        print(f"| `{compiled.py_func.__name__}` | {counts[0]} | {counts[1]} | {calls} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8)
    costs = measure(cases(), parser.parse_args().rounds)
    print_tables(costs)
    print_pricing(100_000 * costs["baseline", 16])
    print_assembly()
