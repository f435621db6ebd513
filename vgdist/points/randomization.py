"""The uniforms of one replicate: a point set, and independent uniforms past its dimension.

The mapping from (seed, point set, n, replicate, point, coordinate) to a uniform is part of the
store format. Changing it would make an extended store disagree with a fresh one.
"""

import hashlib
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from vgdist.numerics.recycling import recycled
from vgdist.points import POINT_SETS
from vgdist.points.base import BlockPointSet
from vgdist.points.random import Random


def _key(*parts: object) -> int:
    text = "/".join(map(str, parts)).encode()
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


class Randomization:
    """One replicate's uniforms: `structured` up to `dimension`, and `padding` from there on."""

    def __init__(
        self,
        points: str,
        n: int,
        seed: int,
        replicate: int | str,
        *,
        qmc_dimensions: int | None = None,
        multiplier: int | None = None,
        point_set: Callable[..., BlockPointSet] | None = None,
    ) -> None:
        """A replicate named by text is independent of all numbered ones; pilots use that.

        `point_set` is the class, if `points` is not a built-in name.
        """
        point_set = point_set or pkgutil.resolve_name(POINT_SETS[points].target)
        self.n = n
        self.structured: BlockPointSet = point_set(n, _key(seed, points, n, replicate), multiplier)
        self.padding = Random(n, _key(seed, points, n, replicate, "padding"))
        self.dimension = self.structured.dimension
        if qmc_dimensions is not None and points != "random":
            self.dimension = min(self.dimension, qmc_dimensions)

    def blocks(self, start: int, stop: int, width: int) -> Iterator[tuple["Block", int]]:
        """Each block of a range of points, and how many of its points lie in the range."""
        for first in range(start, stop, width):
            yield Block(self, first, width), min(width, stop - first)


@dataclass(frozen=True)
class Block:
    """`width` consecutive points of a randomization, from `first`, a multiple of 16."""

    source: Randomization
    first: int
    width: int

    def pairs(self, start: int, stop: int) -> np.ndarray:
        """u[j, c, path]: coordinate 2·(start + j) + c, for the pairs from `start` to `stop`."""
        out = recycled(stop - start, 2, self.width)
        if len(out):
            Block.fill(self, None, np.arange(start, stop, dtype=np.uint32), range(start, stop), out)
        return out

    def coordinates(self, count: int) -> np.ndarray:
        """u[coordinate, path], for the first `count` coordinates."""
        return self.pairs(0, (count + 1) // 2).reshape(-1, self.width)[:count]

    def fill(
        self, paths: np.ndarray | None, pairs: np.ndarray, span: range, out: np.ndarray
    ) -> None:
        """The given pairs, all within `span`: for every path, or for one path each."""
        source, dimension = self.source, self.source.dimension
        if 2 * span.stop <= dimension:
            self._fill_from(source.structured, paths, pairs, out)
            return
        if paths is None and len(pairs) > 1 and (pairs[1:] > pairs[:-1]).all():
            edge = int(np.searchsorted(pairs, dimension // 2))  # This row may be half in the set.
            if edge:
                source.structured.fill_rows(self.first, pairs[:edge], out[:edge])
            if edge < len(pairs):
                own = range(pairs[edge], pairs[edge] + 1)
                Block.fill(self, None, pairs[edge : edge + 1], own, out[edge : edge + 1])
                source.padding.fill_rows(self.first, pairs[edge + 1 :], out[edge + 1 :])
            return
        self._fill_from(source.padding, paths, pairs, out)
        if 2 * span.start < dimension:
            inner = np.empty_like(out)
            clipped = np.minimum(pairs, np.uint32((dimension - 1) // 2))
            self._fill_from(source.structured, paths, clipped, inner)
            placed = pairs[:, None] if paths is None else pairs
            for side in (0, 1):
                np.copyto(out[:, side], inner[:, side], where=placed < (dimension + 1 - side) // 2)

    def _fill_from(
        self, points: BlockPointSet, paths: np.ndarray | None, pairs: np.ndarray, out: np.ndarray
    ) -> None:
        if paths is None:
            points.fill_rows(self.first, pairs, out)
        else:
            points.fill_scattered(self.first, paths, pairs, out)
