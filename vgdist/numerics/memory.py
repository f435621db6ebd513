"""Moving vectors to and from arrays, whose lengths must be multiples of LANES."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vgdist.numerics.lanes import (
    LANES,
    REALS,
    WORDS,
    LanesType,
    emit_fma,
    emit_maximum,
    shuffle_order,
    vector_of,
)

CHUNK = 512  # So many values go through short loops together, and stay in the first-level cache.
ROW_TERMS = 8  # A gathered polynomial has this many, which fill one cache line.
TERM_ORDER = [0, 2, 1, 3, 4, 6, 5, 7]  # `gather_polynomial` wants the powers in this order.


def flat(array: np.ndarray) -> np.ndarray:
    """A flat view that a kernel can read and write in whole vectors."""
    if not array.flags.c_contiguous or array.size % LANES:
        raise ValueError(f"a kernel needs a contiguous array of a multiple of {LANES} values")
    return array.ravel()


def aligned(count: int) -> np.ndarray:
    """An empty array that starts on a cache line of 64 bytes."""
    raw = np.empty(count + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:count]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    """A pointer to `count` elements from a flat index on."""
    data = context.make_array(kind)(context, builder, array).data
    element = context.get_data_type(kind.dtype)
    pointee = vector_of(element, count) if count > 1 else element
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _lanes_of(array: Any) -> LanesType:
    if array.layout != "C":
        raise TypeError("vector loads and stores need a contiguous array")
    return REALS if array.dtype == types.float64 else WORDS


def _widened(builder: Any, value: Any, array: Any) -> Any:
    narrow = array.dtype.bitwidth < 64
    return builder.zext(value, vector_of(ir.IntType(64))) if narrow else value


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + LANES]"""

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        loaded = builder.load(
            _address(context, builder, array, values[0], values[1], LANES), align=1
        )
        return _widened(builder, loaded, array)

    return _lanes_of(array)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, x: Any) -> Any:
    """array.flat[index : index + LANES] = x"""

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        value = values[2]
        if array.dtype.bitwidth < 64:
            value = builder.trunc(value, vector_of(context.get_data_type(array.dtype)))
        builder.store(
            value, _address(context, builder, array, values[0], values[1], LANES), align=1
        )

    return types.none(array, types.intp, _lanes_of(array)), generate


def _each_lane(builder: Any, x: Any) -> list[Any]:
    return [builder.extract_element(x, ir.IntType(32)(lane)) for lane in range(LANES)]


def _listed(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Pointers to array.flat[offset + indices.flat[start + lane]], for each lane.

    The indices are read one by one: taking them out of a vector register is slower.
    """
    (array, _, indices, _), word = kinds[:4], ir.IntType(64)
    base = _address(context, builder, array, values[0], values[1], 1)
    first = _address(context, builder, indices, values[2], values[3], 1)
    places = (builder.load(builder.gep(first, [word(lane)])) for lane in range(LANES))
    return [builder.gep(base, [builder.zext(place, word)]) for place in places]


@intrinsic
def gather(_: Any, array: Any, offset: Any, indices: Any, start: Any) -> Any:
    """array.flat[offset + indices.flat[start : start + LANES]]"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(vector_of(context.get_data_type(array.dtype)), ir.Undefined)
        for lane, pointer in enumerate(_listed(context, builder, signature.args, values)):
            result = builder.insert_element(result, builder.load(pointer), ir.IntType(32)(lane))
        return _widened(builder, result, array)

    return _lanes_of(array)(array, types.intp, indices, types.intp), generate


def _scatter(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def scatter(_: Any, array: Any, offset: Any, indices: Any, start: Any, x: Any) -> Any:
        """Combine each lane of x, in turn, into the place that `gather` would read."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = _listed(context, builder, signature.args, values)
            for pointer, value in zip(pointers, _each_lane(builder, values[4]), strict=True):
                builder.store(combine(builder, builder.load(pointer), value), pointer)

        return types.none(array, types.intp, indices, types.intp, REALS), generate

    return scatter


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch what `load` would read. The place need not exist."""

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        flag, start = ir.IntType(32), _address(context, builder, array, values[0], values[1], 1)
        kind = ir.FunctionType(ir.VoidType(), [start.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, LANES, 8):
            builder.call(function, [builder.gep(start, [flag(line)]), flag(0), flag(3), flag(1)])

    return types.none(array, types.intp), generate


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, shuffle_order(*order))


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        order = range(2 * parts[0].type.count)
        parts = [_shuffle(builder, parts[k], parts[k + 1], order) for k in range(0, len(parts), 2)]
    return parts[0]


def _reordered(context: Any, builder: Any, words: Any, order: Any) -> Any:
    """words[order], for two vectors of eight 32-bit integers."""
    _, _, features = context.codegen().magic_tuple()
    if "+avx2" in features.split(","):  # LLVM does not find this one instruction by itself.
        kind = ir.FunctionType(words.type, [words.type] * 2)
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permd")
        return builder.call(permute, [words, order])
    result = ir.Constant(words.type, ir.Undefined)
    for k in map(ir.IntType(32), range(8)):
        word = builder.extract_element(words, builder.extract_element(order, k))
        result = builder.insert_element(result, word, k)
    return result


@intrinsic
def store_chosen(_: Any, array: Any, index: Any, x: Any, bits: Any) -> Any:
    """Store side by side the lanes whose bits are set. Up to LANES places are overwritten.

    Each 256 bits of lanes are reordered by a row of a table.
    """
    words = array.dtype.bitwidth // 32  # A lane has this many 32-bit words.
    group = 8 // words
    chosen = np.arange(2**group)[:, None] >> np.arange(group) & 1
    lanes_first = np.argsort(-chosen, kind="stable")[..., None]
    orders = (lanes_first * words + np.arange(words)).astype(np.int32).ravel()

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        _, end, value, mask = values
        half = ir.IntType(32)
        eight = vector_of(half, 8)
        constant = ir.Constant(ir.ArrayType(half, len(orders)), orders.tolist())
        table = context.insert_unique_const(builder.module, f"lane_orders_{words}", constant)
        table = builder.bitcast(table, eight.as_pointer())
        value = value if words == 2 else builder.trunc(value, vector_of(half))
        for lane in range(0, LANES, group):
            own = builder.and_(builder.lshr(mask, mask.type(lane)), mask.type(2**group - 1))
            order = builder.load(builder.gep(table, [own]), align=4)
            part = builder.bitcast(
                _shuffle(builder, value, value, range(lane, lane + group)), eight
            )
            packed = _reordered(context, builder, part, order)
            place = _address(context, builder, array, values[0], end, group)
            builder.store(packed, builder.bitcast(place, eight.as_pointer()), align=1)
            end = builder.add(end, builder.ctpop(own))

    return types.none(array, types.intp, _lanes_of(array), types.int64), generate


def _interleave(builder: Any, first: Any, second: Any, parity: int) -> Any:
    """The even or the odd lanes of two vectors, alternately."""
    order = (lane - lane % 2 + parity + LANES * (lane % 2) for lane in range(LANES))
    return _shuffle(builder, first, second, order)


@intrinsic
def gather_four(_: Any, array: Any, offset: Any, index: Any) -> Any:
    """The four vectors array.flat[offset + index + k], by whole loads and a transpose."""
    result = types.UniTuple(REALS, 4)

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        def pair(at: Any, start: int) -> Any:
            place = builder.add(at, builder.add(values[1], at.type(start)))
            return builder.load(_address(context, builder, array, values[0], place, 2), align=8)

        at, columns = _each_lane(builder, values[2]), []
        for start in (0, 2):
            halves = [_join(builder, [pair(lane, start) for lane in at[k::2]]) for k in (0, 1)]
            columns += [_interleave(builder, halves[0], halves[1], parity) for parity in (0, 1)]
        return context.make_tuple(builder, result, columns)

    return result(array, types.intp, WORDS), generate


@intrinsic
def gather_polynomial(
    _: Any, array: Any, offset: Any, indices: Any, squares: Any, start: Any, t: Any
) -> Any:
    """Σ c[k]·t^k, where each lane's row of coefficients starts where `gather` would read.

    A row is in TERM_ORDER, and `squares` holds t² from `start` on. Two lanes go through Horner's
    rule in t² together, with their even terms in one half of a register and their odd terms in
    the other. So a row takes two whole loads, and only the sums cross between the halves.
    """

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        word, four = ir.IntType(64), vector_of(ir.DoubleType(), 4).as_pointer()
        first = values[4]
        rows = _listed(context, builder, (array, None, indices, None), (*values[:3], first))

        def even_and_odd_sums(lane: int) -> Any:
            place = _address(
                context, builder, squares, values[3], builder.add(first, word(lane)), 2
            )
            square = builder.load(place, align=8)
            square, total = _shuffle(builder, square, square, (0, 1, 0, 1)), None
            for term in reversed(range(0, ROW_TERMS, 4)):
                places = (builder.gep(row, [word(term)]) for row in rows[lane : lane + 2])
                own, other = (builder.load(builder.bitcast(p, four), align=8) for p in places)
                for k in (1, 0):
                    terms = _shuffle(builder, own, other, (k, k + 4, k + 2, k + 6))
                    total = terms if total is None else emit_fma(builder, total, square, terms)
            return total

        quarters = []
        for lane in range(0, LANES, 4):
            sums = even_and_odd_sums(lane), even_and_odd_sums(lane + 2)
            even, odd = (_shuffle(builder, *sums, (k, k + 1, k + 4, k + 5)) for k in (0, 2))
            x = _shuffle(builder, values[5], values[5], range(lane, lane + 4))
            quarters.append(emit_fma(builder, odd, x, even))
        return _join(builder, quarters)

    return REALS(array, types.intp, indices, squares, types.intp, REALS), generate


@intrinsic
def gather_patch(_: Any, array: Any, indices: Any, start: Any, s: Any, t: Any) -> Any:
    """Σ c[j, k]·s^j·t^k, for a square of coefficients at each lane's indices.flat[start + lane].

    Horner's rule in s runs on whole rows of one lane's square. Only its result is transposed.
    """

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        word, four = ir.IntType(64), vector_of(ir.DoubleType(), 4).as_pointer()
        kinds, places = (array, None, indices, None), (values[0], word(0), values[1], values[2])
        squares, (across, along) = _listed(context, builder, kinds, places), values[3:]
        along_squared = builder.fmul(along, along)
        along_fourth = builder.fmul(along_squared, along_squared)

        def four_terms(lane: int, first: int) -> Any:
            x, total = _shuffle(builder, across, across, [lane] * 4), None
            for term in reversed(range(first, ROW_TERMS * ROW_TERMS, ROW_TERMS)):
                place = builder.bitcast(builder.gep(squares[lane], [word(term)]), four)
                row = builder.load(place, align=8)
                total = row if total is None else emit_fma(builder, total, x, row)
            return total

        cubics = []
        for lane in range(LANES):
            fourth = _shuffle(builder, along_fourth, along_fourth, [lane] * 4)
            cubics.append(emit_fma(builder, four_terms(lane, 4), fourth, four_terms(lane, 0)))
        joined = _join(builder, cubics)
        *lower, total = (
            _shuffle(builder, joined, joined, range(k, 4 * LANES, 4)) for k in range(4)
        )
        for term in reversed(lower):
            total = emit_fma(builder, total, along, term)
        return total

    return REALS(array, indices, types.intp, REALS, REALS), generate


@intrinsic
def xor_pairs(_: Any, array: Any, indices: Any) -> Any:
    """The XOR of array.flat[k : k + 2] over a tuple of indices, with one load for each pair."""
    result = types.UniTuple(types.uint64, 2)

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        places = cgutils.unpack_tuple(builder, values[1])
        pairs = (
            builder.load(_address(context, builder, array, values[0], k, 2), align=8)
            for k in places
        )
        total = functools.reduce(builder.xor, pairs)
        words = [builder.extract_element(total, ir.IntType(32)(k)) for k in (0, 1)]
        return context.make_tuple(builder, result, words)

    return result(array, indices), generate


def _scatter_four(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def scatter(_: Any, array: Any, indices: Any, start: Any, vectors: Any) -> Any:
        """Combine lane j of four vectors into row indices.flat[start + j] of array[:, 4]."""

        def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
            word = ir.IntType(64)
            rows = _address(context, builder, array, values[0], word(0), 4)
            first = _address(context, builder, indices, values[1], values[2], 1)
            a, b, c, d = cgutils.unpack_tuple(builder, values[3])
            for lane in range(LANES):
                pair = lane - lane % 2
                halves = _interleave(builder, a, b, lane % 2), _interleave(builder, c, d, lane % 2)
                row = _shuffle(builder, *halves, (pair, pair + 1, LANES + pair, LANES + pair + 1))
                index = builder.zext(builder.load(builder.gep(first, [word(lane)])), word)
                pointer = builder.gep(rows, [index])
                builder.store(
                    combine(builder, builder.load(pointer, align=8), row), pointer, align=8
                )

        return types.none(array, indices, types.intp, vectors), generate

    return scatter


def _sum(builder: Any, x: Any, y: Any) -> Any:
    return builder.fadd(x, y)


scatter_add, scatter_add_four = _scatter(_sum), _scatter_four(_sum)
scatter_max, scatter_max_four = _scatter(emit_maximum), _scatter_four(emit_maximum)
