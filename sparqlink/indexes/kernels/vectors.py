"""A type for kernels that holds 1,024 bits, with `&`, `|`, `^` and `~`. LLVM uses as many registers as that takes."""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sparqlink.measures.arrays import Array

WORDS = 16
WIDTH = 64 * WORDS

Bits = Any
"""A value of that type. In an array of words, the nth is in the words from `n * WORDS` on."""

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)


def new_bits(count: int) -> Array:
    """Zeroed memory for so many, aligned with the lines of the cache."""
    memory = np.zeros((count + 1) * WORDS, np.uint64)
    skip = -memory.ctypes.data // 8 % WORDS
    return memory[skip : skip + count * WORDS]


class _BitsType(types.Type):  # type: ignore[misc]
    """Its type, for Numba."""


_BITS = _BitsType("Bits1024")
register_model(_BitsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda context: lambda a, b: _BITS if a == b == _BITS else None)
    lower_builtin(operation, _BitsType, _BitsType)(
        lambda context, builder, _, both: getattr(builder, instruction)(*both)
    )


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
type_callable(operator.invert)(lambda context: lambda bits: _BITS if bits == _BITS else None)
lower_builtin(operator.invert, _BitsType)(lambda context, builder, _, bits: builder.not_(bits[0]))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _load(typing: Any, words: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _BITS(words, types.int64), generate


def _store(typing: Any, words: Any, number: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(words, types.int64, _BITS), generate


def _filled(typing: Any, is_set: Any) -> Any:
    """All ones, or all zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(arguments[0], _VECTOR([-1] * WORDS), _VECTOR(None))

    return _BITS(types.boolean), generate


def _nonzero_words(typing: Any, bits: Any) -> Any:
    """A bit for each of its words that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        nonzero = builder.icmp_unsigned("!=", arguments[0], _VECTOR(None))
        return builder.zext(builder.bitcast(nonzero, ir.IntType(WORDS)), _WORD)

    return types.uint64(_BITS), generate


load = intrinsic(_load)
store = intrinsic(_store)
filled = intrinsic(_filled)
nonzero_words = intrinsic(_nonzero_words)
