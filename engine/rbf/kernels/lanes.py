"""Eight doubles as one value, for numba.

The grids are too short for LLVM's loop vectoriser, so the kernels name their vectors. LLVM maps
one to a single AVX-512 register, or to several on AVX2, SSE2 or NEON. Indices are flat offsets
into C-contiguous arrays of doubles, and are not checked.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, _VECTOR)


_LANES = _Lanes()
Typed = tuple[Any, Callable[..., Any]]


def intrinsic(definition: Callable[..., Typed]) -> Callable[..., Any]:
    return cast(Callable[..., Any], extending.intrinsic(definition))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


def _repeat(builder: Any, scalar: Any) -> Any:
    one = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, LANES)(None))


@intrinsic
def splat(_: Any, value: Any) -> Typed:
    """One number in every lane."""
    return _LANES(types.float64), lambda context, builder, sig, args: _repeat(builder, args[0])


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Typed:
    """One element of an array in every lane."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, signature, args)))

    return _LANES(array, types.intp), code


@intrinsic
def load(_: Any, array: Any, index: Any) -> Typed:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.intp), code


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Typed:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), code


@intrinsic
def mul(_: Any, a: Any, b: Any) -> Typed:
    return _LANES(_LANES, _LANES), lambda context, builder, sig, args: builder.fmul(*args)


@intrinsic
def div(_: Any, a: Any, b: Any) -> Typed:
    return _LANES(_LANES, _LANES), lambda context, builder, sig, args: builder.fdiv(*args)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Typed:
    """a * b + c, fused where the processor can."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _LANES(_LANES, _LANES, _LANES), code


@intrinsic
def total(_: Any, vector: Any) -> Typed:
    """The sum of the lanes, always in the same order."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], _INDEX(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(_LANES), code
