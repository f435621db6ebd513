"""Independent uniforms from Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011)."""

import numpy as np

from vgdist.numerics.elementary import to_uniform
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import LANES, Lanes, lane_numbers, spread
from vgdist.numerics.memory import load, store
from vgdist.points.base import PairedPointSet

_LOW = 0xFFFFFFFF


@inlined
def philox(counter_low: Lanes, counter_high: Lanes, key: np.uint64) -> tuple[Lanes, Lanes]:
    """128 random bits. Only the low 32 bits of c0 to c3 mean anything."""
    c0, c1, c2, c3 = counter_low, counter_low >> 32, counter_high, counter_high >> 32
    k0, k1 = np.uint64(key), np.uint64(key) >> np.uint64(32)
    for _ in range(10):
        first, second = (c0 & _LOW) * 0xD2511F53, (c2 & _LOW) * 0xCD9E8D57
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second, (first >> 32) ^ c3 ^ k1, first
        k0, k1 = k0 + np.uint64(0x9E3779B9), k1 + np.uint64(0xBB67AE85)
    return (c0 << 32) | (c1 & _LOW), (c2 << 32) | (c3 & _LOW)


@kernel
def _fill_rows(key: np.uint64, first: int, pairs: np.ndarray, out: np.ndarray) -> None:
    width = out.shape[2]
    for row in range(len(pairs)):
        for i in range(0, width, LANES):
            even, odd = philox(lane_numbers() + (first + i), spread(pairs[row]), key)
            store(out, 2 * row * width + i, to_uniform(even))
            store(out, (2 * row + 1) * width + i, to_uniform(odd))


@kernel
def _fill_scattered(
    key: np.uint64, first: int, paths: np.ndarray, pairs: np.ndarray, out: np.ndarray
) -> None:
    for i in range(0, len(paths), LANES):
        even, odd = philox(load(paths, i) + first, load(pairs, i), key)
        store(out, i, to_uniform(even))
        store(out, len(paths) + i, to_uniform(odd))


class Random(PairedPointSet):
    """Plain Monte Carlo. The counter is (point, pair of coordinates)."""

    dimension = 2**33

    def fill_rows(self, first: int, pairs: np.ndarray, out: np.ndarray) -> None:
        _fill_rows(self.key, first, pairs, out)

    def fill_scattered(
        self, first: int, paths: np.ndarray, pairs: np.ndarray, out: np.ndarray
    ) -> None:
        _fill_scattered(self.key, first, paths, pairs, out)
