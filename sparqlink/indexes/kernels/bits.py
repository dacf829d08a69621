"""The kernels' smallest parts: instructions that Numba does not offer, in LLVM's portable terms, and a search."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparqlink.indexes.kernels.compiler import inline
from sparqlink.measures.arrays import Array

LANES = 16
"""Signatures tested at once. An array of them ends with this many spare ones."""
BYTES = 32
"""Symbols compared at once. `pack` leaves this many spare ones before its texts, and twice as many after them."""

Word = Any
"""An unsigned 64-bit integer. Numba turns a mix of signed and unsigned into floats, so words meet only words."""
ZERO: Word = np.uint64(0)
ONE: Word = np.uint64(1)
unsigned = np.uint64
"""Around an index in a hot loop, it spares the code that lets a negative one count from the end."""
signed: Any = np.int64
"""Around a narrower number, it lets one compiled version of a function serve all its callers."""
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""An odd multiplier whose products have well-mixed high bits."""

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


def _popcount(typing: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


def _lowest_bit(typing: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _close_lanes(typing: Any, signatures: Any, start: Any, probe: Any, differences: Any) -> Any:
    """A bit for each of `signatures[start : start + LANES]` that differs from the probe's in at most so many bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def spread(word: Any) -> Any:
            first = builder.insert_element(_VECTOR(ir.Undefined), word, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        count = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.ctpop.v{LANES}i64"
        )
        data = context.make_array(signatures)(context, builder, arguments[0]).data
        theirs = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer()), align=8)
        counts = builder.call(count, [builder.xor(theirs, spread(arguments[2]))])
        close = builder.icmp_signed("<=", counts, spread(arguments[3]))
        return builder.zext(builder.bitcast(close, ir.IntType(LANES)), _WORD)

    return types.uint64(signatures, types.int64, types.uint64, types.int64), generate


def _equal_bytes(typing: Any, a: Any, a_start: Any, b: Any, b_start: Any) -> Any:
    """A bit for each of the `BYTES` places from these starts on at which two arrays of bytes agree."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def load(kind: Any, array: Any, start: Any) -> Any:
            first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
            return builder.load(builder.bitcast(first, ir.VectorType(ir.IntType(8), BYTES).as_pointer()), align=1)

        equal = builder.icmp_unsigned("==", load(a, *arguments[:2]), load(b, *arguments[2:]))
        return builder.zext(builder.bitcast(equal, ir.IntType(BYTES)), _WORD)

    return types.uint64(a, types.int64, b, types.int64), generate


def _word_at(typing: Any, array: Any, start: Any) -> Any:
    """Eight bytes from `start` on, the first lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        return builder.load(builder.bitcast(first, _WORD.as_pointer()), align=1)

    return types.uint64(array, types.int64), generate


def _span(typing: Any, array: Any, start: Any, stop: Any) -> Any:
    """`array[start:stop]` for bounds known to lie within it, which spares a dozen instructions and four branches."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, part = (
            context.make_array(array)(context, builder, arguments[0]),
            context.make_array(array)(context, builder),
        )
        size = _WORD(context.get_abi_sizeof(context.get_data_type(array.dtype)))
        data, shape = builder.gep(whole.data, [arguments[1]]), [builder.sub(arguments[2], arguments[1])]
        context.populate_array(part, data=data, shape=shape, strides=[size], itemsize=size, meminfo=None)
        return part._getvalue()

    return array(array, types.int64, types.int64), generate


def _prefetch(typing: Any, array: Any, place: Any) -> Any:
    """Start fetching `array[place]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address, option = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, option, option, option])
        for_reading, keep_near, as_data = option(0), option(3), option(1)
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, for_reading, keep_near, as_data])

    return types.void(array, types.int64), generate


def _opaque(typing: Any, number: Any) -> Any:
    """The number itself, hidden from the optimizer. On a counter it stops the unrolling that slows a short loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.asm(ir.FunctionType(_WORD, [_WORD]), "", "=r,0", arguments, side_effect=False)

    return types.int64(types.int64), generate


opaque = intrinsic(_opaque)
prefetch = intrinsic(_prefetch)
span: Callable[[Array, int, int], Array] = intrinsic(_span)
equal_bytes = intrinsic(_equal_bytes)
word_at = intrinsic(_word_at)
popcount = intrinsic(_popcount)
lowest_bit = intrinsic(_lowest_bit)
close_lanes = intrinsic(_close_lanes)


@inline
def low_bits(count: int) -> Word:
    """A word with its lowest `count` bits set."""
    return ~ZERO if count >= 64 else (ONE << count) - ONE


@inline
def first_at_least(ordered: Array, start: int, stop: int, value: Any) -> int:
    """Binary search in `ordered[start:stop]`; `stop` if all are smaller."""
    while start < stop:
        middle = (start + stop) >> 1
        if ordered[unsigned(middle)] < value:
            start = middle + 1
        else:
            stop = middle
    return start
