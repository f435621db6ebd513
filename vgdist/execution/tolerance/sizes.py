"""All that a tolerance chooses, and a study at other sizes than its own."""

from typing import Any, NamedTuple

from vgdist.study import Study
from vgdist.study.tables import tables_of

# These are the least sizes that show a rate and an interval, and they cost milliseconds.
FIRST_REPLICATES, FIRST_N, FIRST_LEVELS = 16, 256, (2, 4, 8, 16)
FIRST_F2W_N = 1024  # No smaller net of that kind was searched for.
MOST_DEPTH = 30  # No study has more than 2^30 steps.


class Sizes(NamedTuple):
    """The size of one run. One n serves every level."""

    n: int
    levels: tuple[int, ...]
    replicates: int

    @classmethod
    def of(cls, study: Study) -> "Sizes":
        return cls(max(study.cell_axes["n"]), study.sampling.m, study.replicates)


def levels_at(sizes: Sizes, depth: int) -> tuple[int, ...]:
    """Its levels without the last few, or with the last one doubled again and again."""
    kept = sizes.levels[: len(sizes.levels) + min(depth, 0)]
    return *kept, *(kept[-1] * 2**doublings for doublings in range(1, depth + 1))


def resized(study: Study, sizes: Sizes, **keys: Any) -> Study:
    """The study at these sizes, and with other values of any top-level `keys`."""
    table: dict[str, Any] = tables_of(study) | keys | {"replicates": sizes.replicates}
    table["sampling"] |= {"n": [sizes.n], "m": list(sizes.levels)}
    return Study.from_record(table)
