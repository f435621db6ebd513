"""Statistics of a study: xarray in, xarray out.

Every function takes a DataArray with a `replicate` dimension, most also need `m`, and all keep the
other dimensions. NaN values are left out. What the data cannot support is NaN, with a `reason`.
"""

from vgdist.analysis.brackets import asian_gap_bound, bracket
from vgdist.analysis.cost import cost_model
from vgdist.analysis.extrapolation import bias_expansion, extrapolate, richardson
from vgdist.analysis.headline import headline_price
from vgdist.analysis.intervals import mean_interval
from vgdist.analysis.rates import bias_rate, local_slopes, reference_rate
from vgdist.analysis.tradeoff import best_for_budget, efficiency, optimal_level
from vgdist.analysis.variance import variance_rate, variance_reduction

__all__ = [
    "asian_gap_bound",
    "best_for_budget",
    "bias_expansion",
    "bias_rate",
    "bracket",
    "cost_model",
    "efficiency",
    "extrapolate",
    "headline_price",
    "local_slopes",
    "mean_interval",
    "optimal_level",
    "reference_rate",
    "richardson",
    "variance_rate",
    "variance_reduction",
]
