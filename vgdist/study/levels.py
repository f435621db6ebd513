"""Which truncation levels can be read off the same paths."""

from collections.abc import Iterable, Sequence

from vgdist.contracts.dates import is_power_of_two
from vgdist.study.study import Study


def level_groups(
    study: Study, sampler: str, levels: Sequence[int], payoffs: Iterable[str] | None = None
) -> list[tuple[int, ...]]:
    """Divide ascending `levels` into those computed together, for `payoffs` or else for all."""
    if study.sampling.levels == "separate" or not study.sampler_entry(sampler).nests:
        return [(m,) for m in levels]
    dates = {study.entries[name].dates for name in payoffs or study.entries}
    nested = tuple(m for m in levels if is_power_of_two(m) or any(d and m >= d for d in dates))
    return ([nested] if nested else []) + [(m,) for m in levels if m not in nested]
