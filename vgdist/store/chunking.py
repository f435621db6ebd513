"""Chunk shapes: small enough to rewrite every second, and few enough to read quickly."""

import itertools
import math
from collections.abc import Iterator, Sequence

MOST_VALUES = 2**15
FEW_VALUES = 2**12
MANY_CHUNKS = 256
ROOM_FOR_REPLICATES = 64

Index = tuple[int, ...]


def chunk_shape(sizes: dict[str, int]) -> Index:
    """One cell and one payoff per chunk, unless that would make many tiny chunks."""
    chunk = {name: size if name == "estimator" else 1 for name, size in sizes.items()}
    chunk["m"] = min(sizes["m"], 64)
    widest = MOST_VALUES // math.prod(chunk.values())
    chunk["replicate"] = min(sizes["replicate"], widest)

    def count() -> int:
        return math.prod(-(-sizes[name] // chunk[name]) for name in sizes)

    if count() <= MANY_CHUNKS:  # a small study is often a pilot that will be extended
        chunk["replicate"] = min(max(sizes["replicate"], ROOM_FOR_REPLICATES), widest)
    leading = [name for name in reversed(sizes) if name not in ("estimator", "m", "replicate")]
    for name in sorted(leading, key=lambda name: name == "payoff"):
        while (
            chunk[name] < sizes[name]
            and count() > MANY_CHUNKS
            and math.prod(chunk.values()) < FEW_VALUES
        ):
            chunk[name] = min(2 * chunk[name], sizes[name])
    return tuple(chunk.values())


def chunk_grid(shape: Sequence[int], chunks: Sequence[int]) -> Iterator[Index]:
    counts = (-(-size // step) for size, step in zip(shape, chunks, strict=True))
    return itertools.product(*map(range, counts))


def chunk_region(index: Index, chunks: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(i * step, (i + 1) * step) for i, step in zip(index, chunks, strict=True))


def chunk_key(name: str, index: Index) -> str:
    return "/".join((name, "c", *map(str, index)))


def slabs(shape: Sequence[int], most: int) -> Iterator[tuple[slice, ...]]:
    """Cover an array, in order, with regions of at most `most` values."""
    steps: list[int] = []
    for size in reversed(shape):
        steps.insert(0, max(1, min(size, most)))
        most //= size
    return (chunk_region(index, steps) for index in chunk_grid(shape, steps))
