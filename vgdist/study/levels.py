"""Which truncation levels can be read off the same paths."""

from collections.abc import Sequence

from vgdist.samplers import SAMPLERS
from vgdist.study.study import Study


def level_groups(study: Study, sampler: str, levels: Sequence[int]) -> list[tuple[int, ...]]:
    """Divide ascending `levels` into the groups that one task each computes."""
    if study.sampling.levels == "separate" or not SAMPLERS[sampler].nests:
        return [(m,) for m in levels]
    dates = [payoff.dates for payoff in study.payoffs.values()]
    nested = tuple(m for m in levels if m & (m - 1) == 0 or any(d and m >= d for d in dates))
    return ([nested] if nested else []) + [(m,) for m in levels if m not in nested]
