"""Lane-by-lane arithmetic and conversions. Each is written in the form that LLVM knows as one instruction."""

from collections.abc import Callable

from llvmlite import ir
from numba.core import types

from stillwatch_codec.simd import operators  # noqa: F401  (importing it defines them)
from stillwatch_codec.simd.vector import (
    Emitter,
    Llvm,
    Numba,
    Typed,
    VectorType,
    common_type,
    constant,
    literal,
    operation,
    suffix,
)

_NATIVE_BYTE_PAIRS = ((64, "avx512bw", "x86.avx512.pmaddubs.w.512"), (32, "avx2", "x86.avx2.pmadd.ub.sw"))
_NATIVE_WORD_PAIRS = (
    (32, "avx512bw", "x86.avx512.pmaddw.d.512"),
    (16, "avx2", "x86.avx2.pmadd.wd"),
    (8, "sse2", "x86.sse2.pmadd.wd"),
)


def _lanewise(operands: tuple[Numba, ...], emit: Callable[..., Llvm]) -> Typed:
    vector = common_type(*operands)

    def converted(code: Emitter, *values: Llvm) -> Llvm:
        return emit(
            code, vector, *(code.convert(v, source, vector) for v, source in zip(values, operands, strict=True))
        )

    return vector, converted


def _named(name: str) -> Callable[..., Llvm]:
    def emit(code: Emitter, vector: VectorType, a: Llvm, b: Llvm) -> Llvm:
        family = f"{name}num" if vector.is_float else ("s" if vector.signed else "u") + name
        return code.intrinsic(f"{family}.{suffix(a.type)}", a.type, a, b)

    return emit


_min, _max = _named("min"), _named("max")


def _distance(code: Emitter, vector: VectorType, a: Llvm, b: Llvm) -> Llvm:
    return code.sub(_max(code, vector, a, b), _min(code, vector, a, b))


def _doubled(code: Emitter, vector: VectorType, *values: Llvm) -> list[Llvm]:
    return [code.resize(value, 2 * vector.width, vector.signed) for value in values]


def _shift_down(code: Emitter, vector: VectorType, wide: Llvm, shift: int, rounding: int) -> Llvm:
    rounded = code.add(wide, constant(wide.type, rounding))
    return code.trunc(code.lshr(rounded, constant(wide.type, shift)), vector.llvm)


@operation
def splat(value: Numba, dtype: Numba, lanes: Numba) -> Typed:
    """`value` in every lane."""
    vector = VectorType(dtype.dtype, literal(lanes))
    return vector, lambda code, scalar, *_: code.convert(scalar, value, vector)


@operation
def minimum(a: Numba, b: Numba) -> Typed:
    return _lanewise((a, b), _min)


@operation
def maximum(a: Numba, b: Numba) -> Typed:
    return _lanewise((a, b), _max)


@operation
def clamp(value: Numba, low: Numba, high: Numba) -> Typed:
    return _lanewise((value, low, high), lambda code, kind, v, lo, hi: _min(code, kind, _max(code, kind, v, lo), hi))


@operation
def distance(a: Numba, b: Numba) -> Typed:
    """|a − b| of integers, which cannot overflow in unsigned lanes."""
    return _lanewise((a, b), _distance)


@operation
def add_saturated(a: Numba, b: Numba) -> Typed:
    return _lanewise((a, b), _named("add.sat"))


@operation
def average(a: Numba, b: Numba) -> Typed:
    """(a + b + 1) >> 1, without overflow."""
    return _lanewise(
        (a, b), lambda code, kind, x, y: _shift_down(code, kind, code.add(*_doubled(code, kind, x, y)), 1, 1)
    )


@operation
def multiply_high(a: Numba, b: Numba) -> Typed:
    """The upper half of the full product."""

    def emit(code: Emitter, vector: VectorType, x: Llvm, y: Llvm) -> Llvm:
        return _shift_down(code, vector, code.mul(*_doubled(code, vector, x, y)), vector.width, 0)

    return _lanewise((a, b), emit)


@operation
def multiply_rounded(a: Numba, b: Numba) -> Typed:
    """(a · b + 2¹⁴) >> 15 of int16 lanes, wrapped to int16."""

    def emit(code: Emitter, vector: VectorType, x: Llvm, y: Llvm) -> Llvm:
        native = {32: ("avx512bw", "avx512.pmul.hr.sw.512"), 16: ("avx2", "avx2.pmul.hr.sw")}
        for lanes, (feature, name) in native.items():
            if vector.dtype == types.int16 and vector.lanes % lanes == 0 and code.has(feature):
                pieces = [
                    [code.shuffle(v, range(at, at + lanes)) for v in (x, y)] for at in range(0, vector.lanes, lanes)
                ]
                return code.join([code.intrinsic(f"x86.{name}", pair[0].type, *pair) for pair in pieces])
        return _shift_down(code, vector, code.mul(*_doubled(code, vector, x, y)), 15, 1 << 14)

    return _lanewise((a, b), emit)


@operation
def dot_pairs(a: Numba, b: Numba) -> Typed:
    """a[2i]·b[2i] + a[2i+1]·b[2i+1] of int16 lanes, as half as many int32 lanes."""
    vector = common_type(a, b)

    def emit(code: Emitter, x: Llvm, y: Llvm) -> Llvm:
        products = code.mul(*_doubled(code, vector, code.convert(x, a, vector), code.convert(y, b, vector)))
        return code.add(*(code.shuffle(products, range(first, vector.lanes, 2)) for first in (0, 1)))

    return VectorType(types.int32, vector.lanes // 2), emit


@operation
def weigh_pairs(values: Numba, pair: Numba) -> Typed:
    """values[2i]·a + values[2i+1]·b in lanes twice as wide, which the sums must fit.

    The values are uint8 or int16. The scalar `pair` holds the signed a and b, of the same width, a in its low half.
    """
    result = VectorType(types.int16 if values.width == 8 else types.int32, values.lanes // 2)

    def emit(code: Emitter, given: Llvm, packed: Llvm) -> Llvm:
        weights = code.bitcast(code.convert(packed, pair, result), values.llvm)
        for lanes, feature, name in _NATIVE_BYTE_PAIRS if values.width == 8 else _NATIVE_WORD_PAIRS:
            if values.lanes % lanes == 0 and code.has(feature):
                kind = ir.VectorType(result.llvm.element, lanes // 2)
                parts = [range(at, at + lanes) for at in range(0, values.lanes, lanes)]
                return code.join(
                    [code.intrinsic(name, kind, code.shuffle(given, p), code.shuffle(weights, p)) for p in parts]
                )
        products = code.mul(code.resize(given, result.width, values.signed), code.resize(weights, result.width, True))
        return code.add(*(code.shuffle(products, range(first, values.lanes, 2)) for first in (0, 1)))

    return result, emit


@operation
def square_root(values: Numba) -> Typed:
    return values, lambda code, given: code.intrinsic(f"sqrt.{suffix(given.type)}", given.type, given)


@operation
def select(mask: Numba, yes: Numba, no: Numba) -> Typed:
    vector = common_type(yes, no)
    return vector, lambda code, m, a, b: code.select(m, code.convert(a, yes, vector), code.convert(b, no, vector))


@operation
def cast(source: Numba, dtype: Numba) -> Typed:
    """Converts each lane as C does: integers wrap, floats are cut towards zero, and a mask becomes 0 or 1."""
    target = VectorType(dtype.dtype, source.lanes)

    def emit(code: Emitter, value: Llvm, _: Llvm) -> Llvm:
        if source.is_float and target.is_float:
            return (code.fpext if target.width > source.width else code.fptrunc)(value, target.llvm)
        if source.is_float:
            return (code.fptosi if target.signed else code.fptoui)(value, target.llvm)
        if target.is_float:
            return (code.sitofp if source.signed else code.uitofp)(value, target.llvm)
        return code.resize(value, target.width, source.signed)

    return target, emit


@operation
def saturate(source: Numba, dtype: Numba) -> Typed:
    """Converts to a narrower integer, clamping to its range."""
    target = VectorType(dtype.dtype, source.lanes)

    def emit(code: Emitter, value: Llvm, _: Llvm) -> Llvm:
        if source.signed:
            value = _max(code, source, value, constant(value.type, target.dtype.minval))
        return code.trunc(_min(code, source, value, constant(value.type, target.dtype.maxval)), target.llvm)

    return target, emit


@operation
def bitcast(source: Numba, dtype: Numba) -> Typed:
    """The same bits, little-endian, as lanes of another type."""
    target = VectorType(dtype.dtype, source.lanes * source.width // dtype.dtype.bitwidth)
    return target, lambda code, value, _: code.bitcast(value, target.llvm)
