"""The CPU cost of each level, measured and as a straight line."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from vgdist.analysis.replicates import labelled, moments, ordered, quiet, reasons, student


def level_cost(seconds: xr.DataArray, groups: Iterable[Sequence[int]]) -> xr.DataArray:
    """Each level's whole cost, from the increments stored within each group of coupled levels."""
    data = ordered(seconds, "m", "replicate")
    values = data.values.copy()
    for group in groups:
        inside = np.isin(data["m"].values, group)
        values[..., inside, :] = values[..., inside, :].cumsum(-2)
    return data.copy(data=values)


@quiet
def cost_model(cost: xr.DataArray, *, confidence: float = 0.95) -> xr.Dataset:
    """Fit cost = c0 + c1·m in each replicate (Avramidis and L'Ecuyer 2006, section 5.1).

    Minimizes relative errors, since costs span orders of magnitude. Gives `c0`, `c1`, their
    `_half_width`s, `misfit` (the largest relative error of the line) and `reason`. The line suits
    the full bridge; a pruned one grows more slowly.
    """
    data = ordered(cost, "m", "replicate")
    m = data["m"].values.astype(float)
    typical = moments(data.values).mean
    used = typical > 0
    weights = np.where(used, typical**-2.0, 0)
    weights /= weights.sum(-1, keepdims=True)
    centre = (weights * m).sum(-1, keepdims=True)
    slope = weights * (m - centre) / (weights * (m - centre) ** 2).sum(-1, keepdims=True)
    slope = np.where(used.sum(-1, keepdims=True) >= 2, slope, np.nan)
    solver = np.stack([weights - centre * slope, slope], axis=-2)
    fit = moments(solver @ np.where(used[..., None], data.values, 0))
    half_width = student(fit.size, confidence) * fit.standard_error
    line = fit.mean[..., :1] + fit.mean[..., 1:] * m
    return labelled(
        data,
        {
            "c0": fit.mean[..., 0],
            "c0_half_width": half_width[..., 0],
            "c1": fit.mean[..., 1],
            "c1_half_width": half_width[..., 1],
            "misfit": np.fmax.reduce(np.abs(line / np.where(used, typical, np.nan) - 1), axis=-1),
            "reason": reasons(
                (used.sum(-1) < 2, "fewer than 2 levels"),
                (fit.size[..., 0] == 0, "no replicate has every level"),
            ),
        },
    )
