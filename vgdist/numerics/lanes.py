"""A vector type for kernels: sixteen paths at once, with the ordinary operators.

Spelling the vectors out, instead of hoping for the loop vectorizer, makes every hot loop vector
code on every CPU. Sixteen lanes are several machine registers, whose independent chains hide
the latency of each multiply-add. Nothing is reordered, so the bits do not depend on the CPU.
Kernels read and write whole vectors: array lengths must be multiples of LANES.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16

Lanes = Any  # inside a kernel, a value of one of the types below


def flat(array: np.ndarray) -> np.ndarray:
    """A flat view that a kernel can read and write in whole vectors."""
    if not array.flags.c_contiguous or array.size % LANES:
        raise ValueError(f"a kernel needs a contiguous array of a multiple of {LANES} values")
    return array.ravel()


class LanesType(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


REALS, WORDS, MASK = (LanesType(kind) for kind in (types.float64, types.uint64, types.boolean))
_ELEMENTS = {REALS: ir.DoubleType(), WORDS: ir.IntType(64), MASK: ir.IntType(1)}


def _vector(element: ir.Type, count: int = LANES) -> ir.VectorType:
    return ir.VectorType(element, count)


def _indices(*numbers: int) -> ir.Constant:
    return ir.Constant(_vector(ir.IntType(32), len(numbers)), list(numbers))


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _vector(_ELEMENTS[kind]))


def _widest(*kinds: types.Type) -> LanesType | None:
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def _spread(context: Any, builder: Any, value: Any, kind: types.Type, target: LanesType) -> Any:
    """Repeat a scalar across the lanes; leave a vector as it is."""
    if isinstance(kind, LanesType):
        return value
    blank = ir.Constant(_vector(_ELEMENTS[target]), ir.Undefined)
    scalar = context.cast(builder, value, kind, target.element)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, _indices(*[0] * LANES))


def _operands(context: Any, builder: Any, kinds: Any, values: Any, target: Any) -> list[Any]:
    return [_spread(context, builder, v, k, target) for v, k in zip(values, kinds, strict=True)]


def _define(function: Any, emit: Callable[..., Any], result: LanesType | None = None) -> None:
    @type_callable(function)
    def _type(context: Any) -> Any:
        return lambda left, right: (kind := _widest(left, right)) and (result or kind)

    @lower_builtin(function, LanesType, LanesType)
    @lower_builtin(function, LanesType, types.Number)
    @lower_builtin(function, types.Number, LanesType)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _widest(*signature.args)
        return emit(builder, kind, *_operands(context, builder, signature.args, values, kind))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, kind, a, b: getattr(builder, "f" * (kind == REALS) + name)(a, b)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, kind, a, b: (
        builder.fcmp_ordered if kind == REALS else builder.icmp_unsigned
    )(sign, a, b)


for _name, _instruction in {
    **{name: name for name in ("add", "sub", "mul", "xor", "and_", "or_")},
    **{"truediv": "div", "lshift": "shl", "rshift": "lshr"},
}.items():
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, "i" + _name.rstrip("_")), _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _comparison(_sign), MASK)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values)


def _on_reals(emit: Callable[..., Any], *kinds: types.Type) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, kinds, values, REALS))

    return REALS(*kinds), generate


@intrinsic
def spread(_: Any, x: Any) -> Any:
    """A scalar in every lane."""
    target = REALS if isinstance(x, types.Float) else WORDS
    return target(x), lambda context, builder, _s, v: _spread(context, builder, v[0], x, target)


@intrinsic
def lane_numbers(_: Any) -> Any:
    return WORDS(), lambda *_: ir.Constant(_vector(ir.IntType(64)), list(range(LANES)))


@intrinsic
def fma(_: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z with one rounding."""
    return _on_reals(lambda builder, *v: _call(builder, "fma", *v), x, y, z)


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    return _on_reals(lambda builder, v: _call(builder, "fabs", v), x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _on_reals(lambda builder, v: _call(builder, "sqrt", v), x)


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    return _on_reals(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), x, y)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    return _on_reals(_larger, x, y)


@intrinsic
def where(_: Any, mask: Any, x: Any, y: Any) -> Any:
    target = _widest(x, y) or REALS

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, (x, y), values[1:], target))

    return target(mask, x, y), generate


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Σ c[k]·x^k for a tuple c, as two Horner chains in x², which halves the latency."""

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, values[0])
        terms = _operands(context, builder, list(coefficients), terms, REALS)
        square, halves = builder.fmul(values[1], values[1]), []
        for chain in (terms[1::2], terms[::2]):
            total = chain.pop()
            while chain:
                total = _call(builder, "fma", total, square, chain.pop())
            halves.append(total)
        return _call(builder, "fma", halves[0], values[1], halves[1])

    return REALS(coefficients, x), generate


@intrinsic
def to_bits(_: Any, x: Any) -> Any:
    return WORDS(x), lambda _c, builder, _s, v: builder.bitcast(v[0], _vector(ir.IntType(64)))


@intrinsic
def from_bits(_: Any, x: Any) -> Any:
    return REALS(x), lambda _c, builder, _s, v: builder.bitcast(v[0], _vector(ir.DoubleType()))


@intrinsic
def mask_bits(_: Any, mask: Any) -> Any:
    """The mask as an integer, with lane k in bit k."""

    def generate(_c: Any, builder: Any, _s: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def bits_mask(_: Any, bits: Any) -> Any:
    """The inverse of `mask_bits`."""

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        single = ir.Constant(_vector(ir.IntType(64)), [1 << lane for lane in range(LANES)])
        chosen = builder.and_(_spread(context, builder, values[0], bits, WORDS), single)
        return builder.icmp_unsigned("==", chosen, single)

    return MASK(bits), generate


@intrinsic
def lane_sum(_: Any, x: Any) -> Any:
    """The sum over the lanes, in a fixed order."""

    def generate(_c: Any, builder: Any, _s: Any, values: Any) -> Any:
        total, count = values[0], LANES
        while count := count // 2:
            halves = [_indices(*range(start, start + count)) for start in (0, count)]
            total = builder.fadd(*(builder.shuffle_vector(total, total, half) for half in halves))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(x), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
    """A pointer to `count` elements from a flat index on."""
    data = context.make_array(kind)(context, builder, array).data
    element = context.get_data_type(kind.dtype)
    pointee = _vector(element, count) if count > 1 else element
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _lanes_of(array: Any) -> LanesType:
    if array.layout != "C":
        raise TypeError("vector loads and stores need a contiguous array")
    return REALS if array.dtype == types.float64 else WORDS


def _widened(builder: Any, value: Any, array: Any) -> Any:
    narrow = array.dtype.bitwidth < 64
    return builder.zext(value, _vector(ir.IntType(64))) if narrow else value


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + LANES]"""

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, array, *values, LANES), align=1)
        return _widened(builder, loaded, array)

    return _lanes_of(array)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, x: Any) -> Any:
    """array.flat[index : index + LANES] = x"""

    def generate(context: Any, builder: Any, _s: Any, values: Any) -> Any:
        value = values[2]
        if array.dtype.bitwidth < 64:
            value = builder.trunc(value, _vector(context.get_data_type(array.dtype)))
        builder.store(value, _address(context, builder, array, *values[:2], LANES), align=1)

    return types.none(array, types.intp, _lanes_of(array)), generate


def _each_lane(builder: Any, x: Any) -> list[Any]:
    return [builder.extract_element(x, ir.IntType(32)(lane)) for lane in range(LANES)]


def _listed(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Pointers to array.flat[offset + indices.flat[start + lane]], for each lane.

    The indices are read one by one: taking them out of a vector register is slower.
    """
    (array, _, indices, _), word = kinds[:4], ir.IntType(64)
    base = _address(context, builder, array, *values[:2], 1)
    first = _address(context, builder, indices, *values[2:4], 1)
    places = (builder.load(builder.gep(first, [word(lane)])) for lane in range(LANES))
    return [builder.gep(base, [builder.zext(place, word)]) for place in places]


@intrinsic
def gather(_: Any, array: Any, offset: Any, indices: Any, start: Any) -> Any:
    """array.flat[offset + indices.flat[start : start + LANES]]"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(_vector(context.get_data_type(array.dtype)), ir.Undefined)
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
        flag, start = ir.IntType(32), _address(context, builder, array, *values, 1)
        kind = ir.FunctionType(ir.VoidType(), [start.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, LANES, 8):
            builder.call(function, [builder.gep(start, [flag(line)]), flag(0), flag(3), flag(1)])

    return types.none(array, types.intp), generate


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, _indices(*order))


def _join(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        order = range(2 * parts[0].type.count)
        parts = [_shuffle(builder, *parts[k : k + 2], order) for k in range(0, len(parts), 2)]
    return parts[0]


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
scatter_max, scatter_max_four = _scatter(_larger), _scatter_four(_larger)
