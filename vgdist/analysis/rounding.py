"""Find the deep levels that rounding has ruined.

Truncation error falls with m while rounding error may grow, until a difference of nearly equal
numbers collapses to a constant that looks like a limit. The sign is that the estimates settle and
then move again.
"""

import numpy as np

from vgdist.analysis.intervals import Array, moments, quiet
from vgdist.analysis.replicates import ROUNDING

RUINED = "the estimates had settled and then move again, as when rounding takes over"
# Moves are compared over a factor 4 in m, since one move alone may be small by chance. A bias
# that only changes sign is still within a factor of about 10 of its neighbours over that span.
CALM_SPAN, SETTLED, REGROWN = 4, 1e-2, 16


@quiet
def ruined_levels(values: Array, levels: Array) -> Array:
    """For `values` over (..., level, replicate), mark the levels past the calmest stretch."""
    ruined = np.zeros(values.shape[:-1], dtype=bool)
    if len(levels) < 5:  # one move to settle from, two calm ones, and one that grows
        return ruined
    moves = np.abs(np.diff(values, axis=-2))
    size = moments(moves).mean
    floor = ROUNDING * np.abs(moments(values[..., 1:, :]).mean)
    calm = np.full(size.shape, np.inf)
    for last in range(2, len(levels) - 1):
        start = np.searchsorted(levels, levels[last + 1] / CALM_SPAN, "right") - 1
        if (first := min(start, last - 1)) > 0:
            path = np.maximum(size[..., first : last + 1].sum(-1), floor[..., last])
            settled = path < SETTLED * np.fmax.reduce(size[..., :first], axis=-1)
            calm[..., last] = np.where(settled, path, np.inf)
    calmest = np.minimum.accumulate(calm, axis=-1)
    for index in zip(*np.nonzero(size > REGROWN * calmest), strict=True):
        series, move = index[:-1], index[-1]
        # The median, because a rare event moves only a few replicates.
        if np.nanmedian(moves[index]) > REGROWN * calmest[index]:
            last_calm = np.flatnonzero(calm[series][:move] <= 2 * calmest[index])[-1]
            ruined[series][_last_shrinking(size[series][: last_calm + 1]) + 2 :] = True
    return ruined


def _last_shrinking(moves: Array) -> int:
    """Moves that vanish or stall just before the collapse are rounding too."""
    shrinking = (moves[1:] > 0) & (moves[1:] < moves[:-1])
    return int(np.flatnonzero(shrinking).max(initial=-1)) + 1


def without_ruined(values: Array, levels: Array) -> Array:
    ruined = ruined_levels(values, levels)
    return np.where(ruined[..., None], np.nan, values) if ruined.any() else values
