"""Explicit vectors for kernels, as plain LLVM vector code: the same results on every processor.

A vector has a fixed element type and number of lanes, both known when the kernel compiles. Operators work lane by
lane, wrap around like C's, and need equal types on both sides; a scalar operand takes the vector's type. Comparisons
give masks, which combine with `&`, `|` and `~`. Loads and stores check their bounds under NUMBA_BOUNDSCHECK=1 only.

    row = simd.cast(simd.load(plane, (y, x), 16), np.int16)
    simd.store(out, (y, x), simd.saturate((row * 3 + 2) >> 2, np.uint8))
"""

from stillwatch_codec.simd.arithmetic import (
    add_saturated,
    average,
    bitcast,
    cast,
    clamp,
    distance,
    dot_pairs,
    maximum,
    minimum,
    multiply_high,
    multiply_rounded,
    saturate,
    select,
    splat,
    square_root,
    weigh_pairs,
)
from stillwatch_codec.simd.lanes import (
    concatenate,
    evens,
    high_half,
    interleave,
    lane,
    lookup,
    low_half,
    odds,
    ramp,
    repeat,
    shuffler,
    transpose,
)
from stillwatch_codec.simd.memory import (
    flat,
    gather,
    gather_pairs,
    load,
    load_block,
    load_part,
    load_sparse,
    prefetch,
    prefetch_byte,
    store,
    store_block,
    store_sparse,
)
from stillwatch_codec.simd.reductions import any_of, bits, count, largest, sad, sad_eights, total
from stillwatch_codec.simd.vector import Vector

__all__ = [
    "Vector", "add_saturated", "any_of", "average", "bitcast", "bits", "cast", "clamp", "concatenate", "count",
    "distance", "dot_pairs", "evens", "flat", "gather", "gather_pairs", "high_half", "interleave", "lane", "largest",
    "load", "load_block", "load_part", "load_sparse", "lookup", "low_half", "maximum", "minimum", "multiply_high",
    "multiply_rounded", "odds", "prefetch", "prefetch_byte", "ramp", "repeat", "sad", "sad_eights", "saturate",
    "select", "shuffler", "splat", "square_root", "store", "store_block", "store_sparse", "total",
    "transpose", "weigh_pairs",
]  # fmt: skip
