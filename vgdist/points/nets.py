"""Digital nets in base 2, with a left matrix scramble and a digital shift (Matoušek 1998).

A point is the XOR of the columns that its index selects. The XORs are tabulated for each
hexadecimal digit of the index, so any point costs a few look-ups, in any order.
"""

from abc import abstractmethod

import numpy as np

from vgdist.numerics.elementary import to_uniform
from vgdist.numerics.jit import inlined, kernel
from vgdist.numerics.lanes import LANES, lane_numbers, mask_bits, spread, where
from vgdist.numerics.memory import CHUNK, load, prefetch, store, xor_pairs
from vgdist.points.base import PairedPointSet
from vgdist.points.hashing import random_word

_FEWEST_DIGITS = 4  # They serve 2^16 points without a loop.
_TOP_BIT = np.uint64(1 << 63)


@kernel
def _scramble(columns: np.ndarray, key: np.uint64, first: int, shifts: np.ndarray) -> None:
    """Multiply each matrix by a random lower-triangular one with a unit diagonal.

    columns[c, j] belongs to coordinate first + j, so that the lanes are coordinates.
    """
    count, width = columns.shape
    for j in range(0, width, LANES):
        stream = random_word(key, lane_numbers() + (first + j))
        store(shifts, j, random_word(stream, np.uint64(64)))
        used = spread(0)
        for c in range(count):
            used |= load(columns, c * width + j)
        # Going from the last digit up, each row is read before any earlier row changes it.
        for row in range(63, -1, -1):
            digit = _TOP_BIT >> np.uint64(row)
            if mask_bits((used & digit) > 0):
                below = (random_word(stream, np.uint64(row)) << 1 >> 1) >> row
                for c in range(count):
                    column = load(columns, c * width + j)
                    store(
                        columns, c * width + j, where((column & digit) > 0, column ^ below, column)
                    )


@kernel
def _tabulate(columns: np.ndarray, shifts: np.ndarray, tables: np.ndarray) -> None:
    """tables[pair, digit, value, side], which start as zeros."""
    for pair in range(len(tables)):
        table = tables[pair]
        table[0, 0, 0], table[0, 0, 1] = shifts[2 * pair], shifts[2 * pair + 1]
        for c in range(max(len(columns), 4)):
            done = 1 << c % 4
            for side in range(2):
                column = columns[c, 2 * pair + side] if c < len(columns) else np.uint64(0)
                for value in range(done):
                    table[c // 4, done + value, side] = table[c // 4, value, side] ^ column


@inlined
def _place(tables: np.ndarray, pair: int, point: int, digit: int) -> np.uint64:
    """The flat index of tables[pair, digit, that digit of the point, 0]."""
    value = np.uint64(point) >> np.uint64(4 * digit) & np.uint64(15)
    row = np.uint64(pair) * np.uint64(tables.shape[1]) + np.uint64(digit)
    return row * np.uint64(32) + value * np.uint64(2)


@inlined
def _pair_bits(tables: np.ndarray, pair: int, point: int) -> tuple[np.uint64, np.uint64]:
    """The XOR over the point's digits, of which there are at least _FEWEST_DIGITS."""
    places = (
        _place(tables, pair, point, 0),
        _place(tables, pair, point, 1),
        _place(tables, pair, point, 2),
        _place(tables, pair, point, 3),
    )
    even, odd = xor_pairs(tables, places)
    for digit in range(_FEWEST_DIGITS, 8):  # A constant bound lets the loop be unrolled.
        if digit >= tables.shape[1]:
            break
        more = xor_pairs(tables, (_place(tables, pair, point, digit),))
        even, odd = even ^ more[0], odd ^ more[1]
    return even, odd


@kernel
def _fill_rows(
    tables: np.ndarray, first: int, pairs: np.ndarray, lowest: np.ndarray, out: np.ndarray
) -> None:
    """A vector's lanes differ in the lowest digit, and 256 points share all but two digits."""
    width = out.shape[2]
    for line in range(2 * len(pairs)):
        table, side = tables[pairs[line // 2]], line % 2
        for value in range(16):
            lowest[value] = table[0, value, side]
        for group in range(first & -256, first + width, 256):
            shared = load(lowest, 0)
            for digit in range(2, len(table)):
                shared ^= table[digit, group >> 4 * digit & 15, side]
            for point in range(max(group, first), min(group + 256, first + width), LANES):
                bits = shared ^ table[1, point >> 4 & 15, side]
                store(out, line * width + point - first, to_uniform(bits))


@kernel
def _fill_scattered(
    tables: np.ndarray,
    first: int,
    paths: np.ndarray,
    pairs: np.ndarray,
    bits: np.ndarray,
    out: np.ndarray,
) -> None:
    count, table_size = len(paths), tables.shape[1] * 16 * 2
    for chunk in range(0, count, CHUNK):
        stop = min(chunk + CHUNK, count)
        for i in range(chunk, stop, LANES):
            # Entries come in runs of one pair. Fetch a later run's table, a part at a time.
            later_pair = pairs[min(i + CHUNK // 2, count - 1)]
            prefetch(tables, later_pair * table_size + i % table_size)
            for k in range(np.uint64(i), np.uint64(i + LANES)):
                bits[0, 0, k], bits[0, 1, k] = _pair_bits(tables, pairs[k], first + paths[k])
        for i in range(chunk, stop, LANES):
            store(out, i, to_uniform(load(bits, i)))
            store(out, count + i, to_uniform(load(bits, count + i)))


class DigitalNet(PairedPointSet):
    """A new net sets `dimension` and fills in `columns`."""

    scramble = True

    def __init__(self, n: int, key: int, multiplier: int | None = None) -> None:
        super().__init__(n, key, multiplier)
        self.index_bits = (n - 1).bit_length()
        digits = max(_FEWEST_DIGITS, -(-self.index_bits // 4))
        self._tables = np.empty((0, digits, 16, 2), np.uint64)
        self._lowest = np.empty(16, np.uint64)

    @abstractmethod
    def columns(self, start: int, stop: int) -> np.ndarray:
        """The generator matrices of these coordinates, as uint64[stop − start, index_bits].

        Column c belongs to bit c of the point's index, and its top bit is the first binary digit.
        """

    def fill_rows(self, first: int, pairs: np.ndarray, out: np.ndarray) -> None:
        _fill_rows(self._tables_to(_largest(pairs)), first, pairs, self._lowest, out)

    def fill_scattered(
        self, first: int, paths: np.ndarray, pairs: np.ndarray, out: np.ndarray
    ) -> None:
        tables = self._tables_to(_largest(pairs))
        _fill_scattered(tables, first, paths, pairs, out.view(np.uint64), out)

    def _tables_to(self, last_pair: int) -> np.ndarray:
        """Coordinates are scrambled when first needed, so set-up follows the depth reached."""
        ready = len(self._tables)
        if last_pair >= ready:
            stop = min(max(2 << int(last_pair).bit_length(), 64), self.dimension)
            tables = np.zeros(((stop + 1) // 2, *self._tables.shape[1:]), np.uint64)
            tables[:ready] = self._tables
            count = stop - 2 * ready
            columns = np.zeros((self.index_bits, -(-count // LANES) * LANES), np.uint64)
            columns[:, :count] = self.columns(2 * ready, stop).T
            shifts = np.zeros(columns.shape[1], np.uint64)
            if self.scramble:
                _scramble(columns, self.key, 2 * ready, shifts)
            _tabulate(columns, shifts, tables[ready:])
            self._tables = tables
        return self._tables


@kernel
def _largest(values: np.ndarray) -> int:
    largest = np.uint32(0)
    for i in range(len(values)):
        largest = max(largest, values[i])
    return int(largest)
