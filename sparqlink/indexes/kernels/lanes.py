"""A type for kernels that works on 128 unsigned bytes at once. LLVM uses as many registers as that takes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 128

Lanes = Any
"""A value of that type."""

_BYTE, _INDEX = ir.IntType(8), ir.IntType(32)
_VECTOR = ir.VectorType(_BYTE, WIDTH)
_TABLE = ir.VectorType(_BYTE, 16)


class _LanesType(types.Type):  # type: ignore[misc]
    """Its type, for Numba."""


_LANES = _LanesType("Lanes128")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any = _VECTOR) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


def _call(builder: Any, name: str, *operands: Any) -> Any:
    kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(list(places)))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), builder.trunc(number, _BYTE), _INDEX(0))
    return _picked(builder, first, first, [0] * WIDTH)


def _of_two(generate: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(typing: Any, a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda context, builder, signature, both: generate(builder, *both)

    return intrinsic(operation)


add = _of_two(lambda builder, a, b: builder.add(a, b))
saturated_sum = _of_two(lambda builder, a, b: _call(builder, f"llvm.uadd.sat.v{WIDTH}i8", a, b))
least = _of_two(lambda builder, a, b: _call(builder, f"llvm.umin.v{WIDTH}i8", a, b))
masked = _of_two(lambda builder, a, b: builder.and_(a, b))
shifted = _of_two(lambda builder, a, b: builder.lshr(a, b))


def _load(typing: Any, array: Any, start: Any) -> Any:
    return _LANES(array, types.int64), lambda *call: call[1].load(_address(*call), align=1)


def _store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.void(array, types.int64, _LANES), generate


def _filled(typing: Any, number: Any) -> Any:
    return _LANES(types.int64), lambda context, builder, signature, arguments: _spread(builder, arguments[0])


def _is_full(typing: Any, lanes: Any) -> Any:
    """Whether all bytes are 255."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_BYTE, [_VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.and.v{WIDTH}i8")
        return builder.icmp_unsigned("==", builder.call(reduce, arguments), _BYTE(-1))

    return types.boolean(_LANES), generate


def _look_up(typing: Any, array: Any, start: Any, places: Any) -> Any:
    """`array[start + place]` for each of the places, which are below 16. Processors have an instruction for this, but
    LLVM has no portable name for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = builder.load(_address(context, builder, signature, arguments, _TABLE), align=1)
        triple, _, features = context.codegen().magic_tuple()
        width = 32 if "+avx2" in features else 16

        def look_up(places: Any) -> Any:
            if width == 32:
                return _call(builder, "llvm.x86.avx2.pshuf.b", _picked(builder, table, table, range(32)), places)
            if triple.startswith(("aarch64", "arm64")):
                return _call(builder, "llvm.aarch64.neon.tbl1.v16i8", table, places)
            found = _TABLE(ir.Undefined)
            for lane in map(_INDEX, range(16)):
                entry = builder.extract_element(table, builder.extract_element(places, lane))
                found = builder.insert_element(found, entry, lane)
            return found

        places = arguments[2]
        parts = [look_up(_picked(builder, places, places, range(at, at + width))) for at in range(0, WIDTH, width)]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_picked(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return parts[0]

    return _LANES(array, types.int64, _LANES), generate


load = intrinsic(_load)
store = intrinsic(_store)
filled = intrinsic(_filled)
is_full = intrinsic(_is_full)
look_up = intrinsic(_look_up)
