"""Vector instructions that LLVM does not find by itself."""

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, maximum, minimum
from spn.engine.codegen.memory import Array

_WORTH_A_VECTOR = 8


def two_least(array: Array[Real], start: int, count: int) -> tuple[Real, Real]:
    """The least and the next of `count` words from `start`, a power of two. None may be NaN."""
    if count < _WORTH_A_VECTOR:
        first, second = array[start], Real(float("inf"))
        for rank, x in enumerate([array[i] for i in range(start + 1, start + count)]):
            loser, first = maximum(first, x), minimum(first, x)
            second = minimum(second, loser) if rank else loser
        return first, second
    emit, pointer = ir.unit().routine.value, ir.in_buffer(Int(array.offset + start))
    tag = ir.unit().tag(str(array.offset))
    firsts, seconds = emit(f"load <{count} x double>, ptr {pointer}, align 8{tag}"), ""

    def halves(vector: str) -> list[str]:
        wide, masks = f"<{2 * count} x double>", (range(count), range(count, 2 * count))
        lists = (", ".join(f"i32 {i}" for i in mask) for mask in masks)
        return [
            emit(f"shufflevector {wide} {vector}, {wide} poison, <{count} x i32> <{x}>")
            for x in lists
        ]

    def keep(test: str, a: str, b: str) -> str:
        kind = f"<{count} x double>"
        holds = emit(f"fcmp {test} {kind} {a}, {b}")
        return emit(f"select <{count} x i1> {holds}, {kind} {a}, {kind} {b}")

    while count := count // 2:
        pair = halves(firsts)
        firsts, losers = keep("olt", *pair), keep("ogt", *pair)
        seconds = keep("olt", losers, keep("olt", *halves(seconds))) if seconds else losers
    least, following = (emit(f"extractelement <1 x double> {x}, i32 0") for x in (firsts, seconds))
    return Real(least), Real(following)
