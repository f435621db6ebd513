"""The words that let a store be understood without vgdist."""

import json
from collections.abc import Iterable

from vgdist.study import Study

_PRICE = "units of the spot"
_WORDS = {
    "estimate": ("mean discounted payoff, or output, over one randomization", _PRICE),
    "path_variance": ("sample variance over the paths of one randomization", f"({_PRICE})^2"),
    "seconds": ("CPU time that the level added when it was first computed", "s"),
    "added_seconds": ("the payoff's share of the CPU time spent when it was added later", "s"),
    "level_seconds": ("CPU time of the level, with that of the coarser levels it builds on", "s"),
    "done": ("whether the result is stored", None),
    "payoff_done": ("whether the result is stored for this payoff", None),
    "sampler": ("construction of paths from uniforms", None),
    "points": ("point set", None),
    "n": ("points in one randomization", "1"),
    "qmc_dimensions": ("leading coordinates that are quasi-random", "1"),
    "payoff": ("payoff or output", None),
    "estimator": ("estimator, as the group's attribute `estimators` defines it", None),
    "m": ("truncation level: time steps in a path", "1"),
    "replicate": ("independent randomization", None),
    "seed": ("seed of the run that computed the replicate", None),
    "original_replicate": ("number of the replicate in the run that computed it", None),
    "label": ("name of the payoff's table in the study", None),
    "kind": ("kind of contract", None),
    "option": ("call or put", None),
    "output": ("name of the integrand's output", None),
    "monitoring": ("monitoring: continuous, a number of equal steps, or times in years", None),
    "strike": ("strike", _PRICE),
    "barrier": ("barrier", _PRICE),
    "lower_barrier": ("lower barrier", _PRICE),
    "upper_barrier": ("upper barrier", _PRICE),
    "rebate": ("rebate", _PRICE),
    "past_average": ("average so far", _PRICE),
    "past_extreme": ("minimum or maximum so far", _PRICE),
    "past_time": ("time already in the average", "year"),
    "spot": ("price of the asset at time 0", _PRICE),
    "maturity": ("time to maturity", "year"),
    "rate": ("continuously compounded interest rate", "1/year"),
    "dividend": ("continuous dividend yield", "1/year"),
    "past_fixings": ("dates already in the average", "1"),
    "include_spot": ("whether S(0) is in the average", None),
    "observe_spot": ("whether S(0) is watched", None),
}
# A user's parameter of the same name may mean something else.
_BUILT_IN_PARAMETERS = {
    "theta": ("drift of the Brownian motion that the clock runs", "1/year"),
    "sigma": ("volatility of the Brownian motion", "1/sqrt(year)"),
    "nu": ("variance rate of the random clock", "year"),
    "cgm_c": ("C, the activity of the jumps", "1/year"),
    "cgm_g": ("G, the rate of decay of the downward jumps", "1"),
    "cgm_m": ("M, the rate of decay of the upward jumps", "1"),
    "alpha_up": ("shape of the rising gamma process", "1/year"),
    "alpha_down": ("shape of the falling gamma process", "1/year"),
    "lambda_up": ("rate of the rising gamma process", "1"),
    "lambda_down": ("rate of the falling gamma process", "1"),
    "alpha": ("steepness of the tails", "1"),
    "beta": ("asymmetry of the tails", "1"),
    "delta": ("scale of the process", "1/year"),
}

_ESTIMATORS = {
    "low": "the smaller of the payoffs of L and U: at most the true payoff, on every path",
    "high": "the larger of the payoffs of L and U: at least the true payoff, on every path",
    "low-step": "as low, with L and U held at their extremes over each step",
    "high-step": "as high, with L and U held at their extremes over each step",
    "average": "the mean of low and high",
    "midpath": "the payoff of the path (L + U)/2",
    "discrete": "the payoff of the path that takes its next sampled value; or the user's function",
    "trapezoid": "the payoff of the path with S interpolated linearly",
    "geometric": "the payoff of the path sqrt(L U)",
    "linear": "the payoff of the path with log S interpolated linearly",
    "stopping-level": "not a price: min(M, m), where M is the first level from 2 on at which low "
    "equals high",
}
_DESCRIPTION = (
    "Estimates by truncation level, from a simulation study with vgdist. "
    "Each path of the asset S is sampled at m dates, and an estimator fills it in between them. "
    "L and U are the lowest and the highest path that the samples of its rising and falling parts "
    "allow. Replicates are independent, so take means and intervals over `replicate`. The levels "
    "and payoffs of one replicate share their uniforms. NaN means not computed or not applicable."
)
_REFERENCES = (
    "Bounds, estimators and extrapolation: A. N. Avramidis and P. L'Ecuyer (2006). Efficient Monte "
    "Carlo and quasi-Monte Carlo option pricing under the variance gamma model. Management Science "
    "52(12), 1930-1944.",
    "Bridge and sequential samplers: A. N. Avramidis, P. L'Ecuyer and P.-A. Tremblay (2003). "
    "Efficient simulation of gamma and variance-gamma processes. Proceedings of the 2003 Winter "
    "Simulation Conference, 319-326.",
    "PCA samplers: P. L'Ecuyer, J.-S. Parent-Chartier and M. Dion (2008). Simulation of a Levy "
    "process by PCA sampling to reduce the effective dimension. Proceedings of the 2008 Winter "
    "Simulation Conference.",
    "Dirichlet samplers: V. K. Kaishev and D. S. Dimitrova (2009). Dirichlet bridge sampling for "
    "the variance gamma process: pricing path-dependent options. Management Science 55(3), "
    "483-496.",
)
_RERUN = (
    "`vgdist export STORE study.toml` writes the study, with any code of the user's. Read that "
    "code, and then `vgdist run study.toml --out again.zarr`. The attributes `versions` and "
    "`platform` say what computed these results."
)


def described(name: str, study: Study) -> dict[str, str]:
    """The `long_name` of a variable or coordinate, and its `units` where they are known."""
    is_built_in = name in study.cell_axes and study.model and study.model.kind not in study.code
    words = _WORDS | _BUILT_IN_PARAMETERS if is_built_in else _WORDS
    long_name, units = words.get(name, (f"swept parameter {name}", None))
    has_integrand = any(entry.is_integrand for entry in study.entries.values())
    if units is None or (has_integrand and name in ("estimate", "path_variance")):
        return {"long_name": long_name}
    return {"long_name": long_name, "units": units}


def guide(estimators: Iterable[str]) -> dict[str, str]:
    """Attributes of the group: how to read the results, cite the methods and run them again."""
    return {
        "description": _DESCRIPTION,
        "estimators": json.dumps({name: _ESTIMATORS.get(name, name) for name in estimators}),
        "references": "\n".join(_REFERENCES),
        "rerun": _RERUN,
    }
