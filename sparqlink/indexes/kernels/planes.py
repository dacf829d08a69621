"""Bit planes: signatures transposed, for sweeping long ranges.

A plane holds one bit of 512 signatures. A short text sets about ten bits, so reading those ten planes and counting the
gaps in all 512 columns at once does the work of 512 tests of a signature.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sparqlink.indexes.kernels.bits import ONE, Word, lowest_bit, popcount
from sparqlink.indexes.kernels.compiler import inline, kernel
from sparqlink.indexes.kernels.workspace import EFFORT, Workspace
from sparqlink.measures.arrays import Array

WORDS = 8
BLOCK = 64 * WORDS
_COUNTER_BITS = 3
MOST_MISSING = (1 << _COUNTER_BITS) - 1

_WORD = ir.IntType(64)
_PLANE = ir.VectorType(_WORD, WORDS)


def transpose(signatures: Array) -> Array:
    size = (len(signatures) // BLOCK + 1) * 64 * WORDS
    memory = np.zeros(size + WORDS, np.uint64)
    skip = -memory.ctypes.data // 8 % WORDS  # so that each plane is one line of the cache
    planes = memory[skip : skip + size].reshape(-1, 64, WORDS)
    _fill(signatures, planes)
    return planes


@kernel
def _fill(signatures: Array, planes: Array) -> None:
    for place, signature in enumerate(signatures):
        while signature:
            planes[place // BLOCK, lowest_bit(signature), place // 64 % WORDS] |= ONE << place % 64
            signature &= signature - ONE


def _few_missing(typing: Any, planes: Any, block: Any, probe: Any, missing: Any, close: Any) -> Any:
    """Fill `close` with a bit for each signature of a block that lacks at most `missing` of the probe's bits, and
    return a bit for each word that has any. Each column's binary counter starts `missing` below its overflow."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def as_planes(kind: Any, array: Any) -> Any:
            return builder.bitcast(context.make_array(kind)(context, builder, array).data, _PLANE.as_pointer())

        def variable(is_set: Any) -> Any:
            return cgutils.alloca_once_value(builder, builder.select(is_set, _PLANE([-1] * WORDS), _PLANE(None)))

        first = builder.gep(as_planes(planes, arguments[0]), [builder.mul(arguments[1], _WORD(64))])
        start = builder.sub(_WORD(MOST_MISSING), arguments[3])
        counter = [variable(builder.trunc(builder.lshr(start, _WORD(n)), ir.IntType(1))) for n in range(_COUNTER_BITS)]
        overflow, bits = variable(cgutils.false_bit), cgutils.alloca_once_value(builder, arguments[2])
        with cgutils.for_range(builder, builder.ctpop(arguments[2])):
            rest = builder.load(bits)
            builder.store(builder.and_(rest, builder.sub(rest, _WORD(1))), bits)
            carry = builder.not_(builder.load(builder.gep(first, [builder.cttz(rest, cgutils.true_bit)]), align=8))
            for digit in counter:
                before = builder.load(digit)
                builder.store(builder.xor(before, carry), digit)
                carry = builder.and_(before, carry)
            builder.store(builder.or_(builder.load(overflow), carry), overflow)
        within = builder.not_(builder.load(overflow))
        builder.store(within, as_planes(close, arguments[4]), align=8)
        return builder.zext(
            builder.bitcast(builder.icmp_unsigned("!=", within, _PLANE(None)), ir.IntType(WORDS)), _WORD
        )

    return types.uint64(planes, types.int64, types.uint64, types.int64, close), generate


few_missing = intrinsic(_few_missing)


@inline
def sweep_planes(
    planes: Array,
    signatures: Array,
    start: int,
    stop: int,
    probe: Word,
    missing: int,
    extra: int,
    work: Workspace,
    count: int,
) -> int:
    """As `sweep`, for values that may lack `missing` of the probe's features, at most `MOST_MISSING`, and have
    `extra` others."""
    work.tally[EFFORT] += (stop - start + BLOCK) // 4
    for block in range(start // BLOCK, (stop - 1) // BLOCK + 1):
        words = few_missing(planes, block, probe, missing, work.notes)
        while words:
            word = lowest_bit(words)
            words &= words - ONE
            close = np.uint64(work.notes[word])
            while close:
                place = block * BLOCK + word * 64 + lowest_bit(close)
                close &= close - ONE
                if start <= place < stop and popcount(signatures[place] & ~probe) <= extra:
                    work.right[count] = place
                    count += 1
    return count
