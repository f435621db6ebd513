"""Means and biases with Student intervals."""

import xarray as xr

from vgdist.analysis.replicates import labelled, moments, ordered, student


def mean_interval(estimate: xr.DataArray, *, confidence: float = 0.95) -> xr.Dataset:
    """The mean over replicates, with its Student interval.

    Gives `mean`, `half_width`, `low`, `high`, `variance` (of one replicate) and `replicates`.
    Replicates that are NaN are left out; with fewer than two, the interval is NaN.
    """
    estimate = ordered(estimate, "replicate")
    found = moments(estimate.values)
    half_width = student(found.size, confidence) * found.standard_error
    return labelled(
        estimate,
        {
            "mean": found.mean,
            "half_width": half_width,
            "low": found.mean - half_width,
            "high": found.mean + half_width,
            "variance": found.variance,
            "replicates": found.size,
        },
    )
