"""Random bits as a pure function of a key and two counters."""

import numpy as np

from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import Lanes

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(z: Lanes) -> Lanes:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def random_word(key: Lanes, counter: Lanes) -> Lanes:
    """64 random bits, which can serve as the key of a further stream. Scalars work too."""
    return _mix(key + (counter + np.uint64(1)) * _GOLDEN)


@kernel
def _fill(key: np.uint64, out: np.ndarray) -> None:
    for counter in range(len(out)):
        out[counter] = random_word(key, np.uint64(counter))


def random_words(key: np.uint64, count: int) -> np.ndarray:
    """One word for each coordinate, as for a random shift."""
    out = np.empty(count, np.uint64)
    _fill(key, out)
    return out
