"""Eight doubles as one value, for numba.

The grids are too short for LLVM's loop vectoriser, so the kernels name their vectors. LLVM maps
one to a single AVX-512 register, or to several on AVX2, SSE2 or NEON. Indices are flat offsets
into C-contiguous arrays of doubles, and are not checked.

A *team* is the vectors, `gap` apart, that go through the same arithmetic. It has two where the
processor has the registers for that, and otherwise one. No lane's result depends on which.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.extending import models, register_model

LANES = 8
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
TEAM = 2 if "+avx512f" in _FEATURES else 1
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes{count}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.count))


_LANES, _TEAM = _Lanes(LANES), _Lanes(TEAM * LANES)
Typed = tuple[Any, Callable[..., Any]]


def intrinsic(definition: Callable[..., Typed]) -> Callable[..., Any]:
    return cast(Callable[..., Any], extending.intrinsic(definition))


def _addresses(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """Of the arguments (array, index), or of a team's (array, index, gap)."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    first = builder.gep(array.data, [args[1]])
    return [first] if count == LANES else [first, builder.gep(first, [args[2]])]


def _picked(builder: Any, a: Any, b: Any, lanes: range) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _joined(builder: Any, vectors: list[Any]) -> Any:
    return _picked(builder, vectors[0], vectors[-1], range(len(vectors) * LANES))


def _alike(builder: Any, values: Any) -> list[Any]:
    """A single vector meets each of a team."""
    count = max(value.type.count for value in values)
    return [v if v.type.count == count else _joined(builder, [v] * TEAM) for v in values]


def _widest(*kinds: Any) -> Any:
    return _TEAM if _TEAM in kinds else _LANES


def _repeat(builder: Any, scalar: Any) -> Any:
    one = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, LANES)(None))


def _spread(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    places = _addresses(context, builder, signature, args, signature.return_type.count)
    return _joined(builder, [_repeat(builder, builder.load(place)) for place in places])


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    places = _addresses(context, builder, signature, args, signature.return_type.count)
    vectors = (builder.bitcast(place, _VECTOR.as_pointer()) for place in places)
    return _joined(builder, [builder.load(vector, align=8) for vector in vectors])


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = args[-1]
    for k, place in enumerate(_addresses(context, builder, signature, args, value.type.count)):
        own = _picked(builder, value, value, range(k * LANES, (k + 1) * LANES))
        builder.store(own, builder.bitcast(place, _VECTOR.as_pointer()), align=8)
    return context.get_dummy_value()


@intrinsic
def splat(_: Any, value: Any) -> Typed:
    """One number in every lane."""
    return _LANES(types.float64), lambda context, builder, sig, args: _repeat(builder, args[0])


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Typed:
    """One element of an array in every lane."""
    return _LANES(array, types.intp), _spread


@intrinsic
def load(_: Any, array: Any, index: Any) -> Typed:
    return _LANES(array, types.intp), _load


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Typed:
    return types.none(array, types.intp, _LANES), _store


@intrinsic
def zero_team(_: Any) -> Typed:
    return _TEAM(), lambda context, builder, sig, args: context.get_constant_null(_TEAM)


@intrinsic
def spread_team(_: Any, array: Any, index: Any, gap: Any) -> Typed:
    return _TEAM(array, types.intp, types.intp), _spread


@intrinsic
def load_team(_: Any, array: Any, index: Any, gap: Any) -> Typed:
    return _TEAM(array, types.intp, types.intp), _load


@intrinsic
def store_team(_: Any, array: Any, index: Any, gap: Any, value: Any) -> Typed:
    return types.none(array, types.intp, types.intp, _TEAM), _store


@intrinsic
def mul(_: Any, a: Any, b: Any) -> Typed:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(*_alike(builder, args))

    return _widest(a, b)(a, b), code


@intrinsic
def div(_: Any, a: Any, b: Any) -> Typed:
    return _LANES(_LANES, _LANES), lambda context, builder, sig, args: builder.fdiv(*args)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Typed:
    """a * b + c, fused where the processor can."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        args = _alike(builder, args)
        vector = args[0].type
        kind, name = ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{vector.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _widest(a, b, c)(a, b, c), code


@intrinsic
def total(_: Any, vector: Any) -> Typed:
    """Emit code that sums a SIMD vector's lanes pairwise, always in the same order."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], _INDEX(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(_LANES), code
