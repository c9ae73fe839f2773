"""A thin typed layer over LLVM's assembly, so that kernel source reads as ordinary Python.

Inside `with Unit() as unit:`, arithmetic on `Int`, `Real` and `Bool` values and the blocks `when`,
`loop` and `span` append machine code to the routine being written. Every routine sees two pointers:
the *buffer*, which holds all that a run changes, and the read-only *table*.
"""

from __future__ import annotations

import operator
import struct
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar, Self, TypeVar

from spn.engine.codegen.assembly import Block, Module, Routine

_UNIT: ContextVar[Unit] = ContextVar("unit")


class Unit:
    """One module of machine code in the making, with its table and the layout of its buffer."""

    def __init__(self) -> None:
        self.module = Module()
        self.table = array("i")
        self.words = 0  # of the buffer, 8 bytes each
        self.routine = Routine("", "", (), "")  # that which is being written
        self.buffer = ""
        self.otherwise = self.routine.block
        self._tags = {"": ""}

    def __enter__(self) -> Self:
        self._token = _UNIT.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _UNIT.reset(self._token)

    def tag(self, field: str) -> str:
        """What follows a load or a store, to tell LLVM that `field` overlaps no other."""
        if field not in self._tags:
            add = self.module.metadata
            kind = add(f'!"{field}"', add('!"buffer"'), "i64 0")
            self._tags[field] = f", !tbaa {add(kind, kind, 'i64 0')}"
        return self._tags[field]


def unit() -> Unit:
    return _UNIT.get()


def _routine() -> Routine:
    return _UNIT.get().routine


def _emit(instruction: str) -> str:
    return _UNIT.get().routine.value(instruction)


class Value:
    """`raw` is the operand as LLVM spells it, and `known` the Python number, for a constant."""

    __slots__ = ("known", "raw")
    type: ClassVar[str]
    raw: str
    known: Any

    def __init__(self, given: Any) -> None:
        """From another value, the name of an instruction's result, or a Python number."""
        if isinstance(given, str):
            self.raw, self.known = given, None
        elif isinstance(given, Value):
            assert given.type == self.type
            self.raw, self.known = given.raw, given.known
        else:
            self.raw, self.known = self._spelled(given), given

    @staticmethod
    def _spelled(number: Any) -> str:
        return str(operator.index(number))

    def __bool__(self) -> bool:
        raise TypeError("a kernel value is known only at run time: use `when` or `select`")

    @property
    def typed(self) -> str:
        return f"{self.type} {self.raw}"


V = TypeVar("V", bound=Value)


def _arithmetic(instruction: str, flip: bool = False) -> Callable[[V, V | float], V]:
    def emit(self: V, other: V | float) -> V:
        a, b = (type(self)(other), self) if flip else (self, type(self)(other))
        return type(self)(_emit(f"{instruction} {a.type} {a.raw}, {b.raw}"))

    return emit


def _comparison(instruction: str) -> Callable[[V, V | float], Bool]:
    def emit(self: V, other: V | float) -> Bool:
        return Bool(_emit(f"{instruction} {self.type} {self.raw}, {type(self)(other).raw}"))

    return emit


def _cast(instruction: str, value: Value, kind: type[V]) -> V:
    return kind(_emit(f"{instruction} {value.typed} to {kind.type}"))


class Bool(Value):
    type = "i1"

    @staticmethod
    def _spelled(number: Any) -> str:
        return "true" if number else "false"

    def __and__(self, other: Bool) -> Bool:
        if self.known is not None or other.known is not None:
            fixed, free = (self, other) if self.known is not None else (other, self)
            return free if fixed.known else fixed
        return Bool(_emit(f"and {self.typed}, {other.raw}"))

    def __or__(self, other: Bool) -> Bool:
        if self.known is not None or other.known is not None:
            fixed, free = (self, other) if self.known is not None else (other, self)
            return fixed if fixed.known else free
        return Bool(_emit(f"or {self.typed}, {other.raw}"))

    def __xor__(self, other: Bool) -> Bool:
        return Bool(_emit(f"xor {self.typed}, {other.raw}"))

    def __invert__(self) -> Bool:
        return Bool(_emit(f"xor {self.typed}, true") if self.known is None else not self.known)

    def int(self) -> Int:
        return _cast("zext", self, Int)

    def real(self) -> Real:
        return select(self, Real(1.0), 0.0)


class Int(Value):
    """64 bits, signed, wrapping; `>>` shifts zeros in."""

    type = "i64"
    __add__ = __radd__ = _arithmetic("add")
    __mul__ = __rmul__ = _arithmetic("mul")
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", flip=True)
    __and__, __or__, __xor__ = _arithmetic("and"), _arithmetic("or"), _arithmetic("xor")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("lshr")
    __lt__, __le__ = _comparison("icmp slt"), _comparison("icmp sle")
    __gt__, __ge__ = _comparison("icmp sgt"), _comparison("icmp sge")
    eq, ne = _comparison("icmp eq"), _comparison("icmp ne")

    def real(self) -> Real:
        return _cast("sitofp", self, Real)

    def lowest_bit(self) -> Int:
        """Its position. The value must not be 0."""
        unit().module.globals["cttz"] = "declare i64 @llvm.cttz.i64(i64, i1)"
        return Int(_emit(f"call i64 @llvm.cttz.i64({self.typed}, i1 true)"))

    def as_real(self) -> Real:
        """The same bits, read as a float."""
        return _cast("bitcast", self, Real)


class Real(Value):
    """A double. Every comparison but `ne` is false for NaN."""

    type = "double"
    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", flip=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", flip=True)
    __mod__ = _arithmetic("frem")
    __lt__, __le__ = _comparison("fcmp olt"), _comparison("fcmp ole")
    __gt__, __ge__ = _comparison("fcmp ogt"), _comparison("fcmp oge")
    eq, ne = _comparison("fcmp oeq"), _comparison("fcmp une")

    @staticmethod
    def _spelled(number: Any) -> str:
        return "0x" + struct.pack(">d", number).hex()

    def __neg__(self) -> Real:
        return Real(_emit(f"fneg {self.typed}"))

    def __abs__(self) -> Real:
        return libm("fabs", self)

    def int(self) -> Int:
        """Truncated. The value must be in range."""
        return _cast("fptosi", self, Int)

    def as_int(self) -> Int:
        """The same bits, read as an integer."""
        return _cast("bitcast", self, Int)


N = TypeVar("N", Int, Real)
_INTRINSICS = {"fabs", "floor", "ceil", "sqrt", "exp", "log", "pow", "sin", "cos", "fmuladd"}


def libm(name: str, *arguments: Real) -> Real:
    """Call a function of the C maths library."""
    symbol = f"llvm.{name}.f64" if name in _INTRINSICS else name
    signature = ", ".join([Real.type] * len(arguments))
    unit().module.globals[symbol] = f"declare double @{symbol}({signature})"
    return Real(_emit(f"call double @{symbol}({', '.join(x.typed for x in arguments)})"))


def select(condition: Bool, yes: V, no: V | float) -> V:
    """`yes if condition else no`, without a branch."""
    kind = type(yes)
    if condition.known is not None:
        return yes if condition.known else kind(no)
    if yes.known is not None and yes.known == kind(no).known:
        return yes
    hint = f"!unpredictable {unit().module.metadata()}"
    return kind(_emit(f"select {condition.typed}, {yes.typed}, {kind(no).typed}, {hint}"))


def minimum(a: N, b: N | float) -> N:
    """The smaller; `b` if either is NaN."""
    return select(a < b, a, b)


def maximum(a: N, b: N | float) -> N:
    """The larger; `b` if either is NaN."""
    return select(a > b, a, b)


def load(kind: type[V], pointer: str, field: str) -> V:
    return kind(_emit(f"load {kind.type}, ptr {pointer}{unit().tag(field)}"))


def store(value: Value, pointer: str, field: str) -> None:
    _store(value.typed, pointer, field)


def _store(typed: str, pointer: str, field: str) -> None:
    _routine().block.lines.append(f"store {typed}, ptr {pointer}{unit().tag(field)}")


def _element(base: str, index: Int, item: str) -> str:
    return _emit(f"getelementptr inbounds {item}, ptr {base}, i64 {index.raw}")


def in_buffer(word: Int) -> str:
    """A pointer to one word of the buffer."""
    return _element(unit().buffer, word, Int.type)


def take_turns(distance: Callable[[], Int]) -> None:
    """Each time that the routine passes here, it moves on to the buffer `distance()` words away."""
    current, routine = unit(), _routine()
    slot = routine.value("alloca ptr", routine.entry)
    routine.entry.lines.append(f"store ptr {routine.arguments[0]}, ptr {slot}")
    current.buffer = _emit(f"load ptr, ptr {slot}")
    current.buffer = _emit(f"getelementptr i64, ptr {current.buffer}, {distance().typed}")
    _store(f"ptr {current.buffer}", slot, "")


def peek(kind: type[N], address: Int, index: Int, bits: int, field: str) -> N:
    """An item of an array that lies outside the buffer. An `Int` may have fewer than 64 bits."""
    item = Real.type if kind is Real else f"i{bits}"
    value = _emit(f"load {item}, ptr {_item(address, index, item)}{unit().tag(field)}")
    return kind(value if bits == 64 else _emit(f"sext {item} {value} to i64"))


def poke(value: Int | Real, address: Int, index: Int, bits: int, field: str) -> None:
    item = value.type if bits == 64 else f"i{bits}"
    raw = value.raw if bits == 64 else _emit(f"trunc {value.typed} to {item}")
    _store(f"{item} {raw}", _item(address, index, item), field)


def _item(address: Int, index: Int, item: str) -> str:
    return _element(_emit(f"inttoptr {address.typed} to ptr"), index, item)


def on_stack(kind: type[Value]) -> str:
    """A pointer to room for one value, until the routine returns."""
    return _routine().value(f"alloca {kind.type}", _routine().entry)


def from_table(kind: type[N], position: Int) -> N:
    """An entry of the table, where an `Int` takes one position and a `Real` two."""
    pointer = _element(_routine().arguments[1], position, "i32")
    item, hint = "i32" if kind is Int else Real.type, f"!invariant.load {unit().module.metadata()}"
    value = _emit(f"load {item}, ptr {pointer}, align 4, {hint}")
    return kind(_emit(f"sext i32 {value} to i64") if kind is Int else value)


class Late:
    """A constant that is needed before it is known."""

    def __init__(self) -> None:
        self._module = unit().module
        self._name = self._module.fresh_name()
        self.settle(0)

    @property
    def value(self) -> Int:
        return load(Int, f"@{self._name}", "")

    def settle(self, value: int) -> None:
        self._module.globals[self._name] = f"@{self._name} = private constant {Int(value).typed}"


def _block() -> Block:
    return _routine().new_block()


def _go_on(target: Block, then: Block | None = None) -> None:
    """Jump to `target`, unless this block has ended, and write on in `then` or else there."""
    routine = _routine()
    if not routine.block.terminator:
        routine.end_block(f"br label %{target.label}")
    routine.block = then or target


def _branch(condition: Bool, yes: Block, no: Block, hint: str = "") -> None:
    _routine().end_block(f"br {condition.typed}, label %{yes.label}, label %{no.label}{hint}")


@contextmanager
def when(condition: Bool, rarely: bool = False) -> Iterator[None]:
    routine, body, other, end = _routine(), _block(), _block(), _block()
    weights = rarely and unit().module.metadata('!"branch_weights"', "i32 1", "i32 2000")
    _branch(condition, body, other, f", !prof {weights}" if weights else "")
    routine.block = other
    _go_on(end, then=body)
    yield
    _go_on(end)
    unit().otherwise = other


@contextmanager
def otherwise() -> Iterator[None]:
    """The other branch of the `when` block just before."""
    routine = _routine()
    end, routine.block = routine.block, unit().otherwise
    routine.block.terminator = ""
    yield
    _go_on(end)


def switch(which: Int, count: int) -> Iterator[int]:
    """Yield each number below `count`; the code written meanwhile runs if `which` equals it."""
    routine, blocks, end = _routine(), [_block() for _ in range(count)], _block()
    cases = " ".join(f"i64 {number}, label %{block.label}" for number, block in enumerate(blocks))
    routine.end_block(f"switch {which.typed}, label %{blocks[-1].label} [{cases}]")
    for number, block in enumerate(blocks):
        routine.block = block
        yield number
        _go_on(end)


class Loop:
    def __init__(self) -> None:
        self.top, self.end = _block(), _block()

    def stop_if(self, condition: Bool) -> None:
        rest = _block()
        _branch(condition, self.end, rest)
        _routine().block = rest

    def stop(self) -> None:
        self.stop_if(Bool(True))


@contextmanager
def loop() -> Iterator[Loop]:
    """Repeat the block until it is stopped."""
    repeat = Loop()
    _go_on(repeat.top)
    yield repeat
    _go_on(repeat.top, then=repeat.end)


@contextmanager
def span(start: Int | int, stop: Int | int) -> Iterator[Int]:
    """`for i in range(start, stop)`."""
    counter = on_stack(Int)
    store(Int(start), counter, "")
    with loop() as repeat:
        i = load(Int, counter, "")
        repeat.stop_if(i >= stop)
        yield i
        store(i + 1, counter, "")


def leave(result: Value) -> None:
    """Return from the routine."""
    _routine().end_block(f"ret {result.typed}")
    _routine().block = _block()


def function(
    body: Callable[..., V],
    result: type[V],
    parameters: Sequence[type[Value]] = (),
    inline: bool | None = None,
    name: str = "",
) -> Callable[..., V]:
    """Write `body` once, as a routine that the result calls. A named one is seen from outside."""
    current = unit()
    routine = Routine(
        name or current.module.fresh_name(),
        result.type if name else f"internal {result.type}",
        ["ptr noalias", "ptr noalias", *(kind.type for kind in parameters)],
        {None: "nounwind", True: "nounwind alwaysinline", False: "nounwind noinline"}[inline],
    )
    current.module.globals[routine.name] = routine
    outer = current.routine, current.buffer
    current.routine, current.buffer = routine, routine.arguments[0]
    value = body(*(kind(raw) for kind, raw in zip(parameters, routine.arguments[2:], strict=True)))
    routine.end_block(f"ret {value.typed}")
    current.routine, current.buffer = outer
    return caller(routine.name, result, parameters)


def caller(symbol: str, result: type[V], parameters: Sequence[type[Value]]) -> Callable[..., V]:
    """What calls the routine named `symbol`, which need not have been written yet."""

    def call(*arguments: Value | float) -> V:
        given = "".join(f", {kind(x).typed}" for kind, x in zip(parameters, arguments, strict=True))
        pointers = f"ptr {unit().buffer}, ptr {_routine().arguments[1]}"
        return result(_emit(f"call {result.type} @{symbol}({pointers}{given})"))

    return call


def procedure(
    body: Callable[..., None], parameters: Sequence[type[Value]] = (), inline: bool | None = None
) -> Callable[..., None]:
    """A routine that may `halt`, which then halts its callers too."""

    def completed(*arguments: Value) -> Bool:
        body(*arguments)
        return Bool(False)

    halted = function(completed, Bool, parameters, inline)

    def call(*arguments: Value | float) -> None:
        with when(halted(*arguments), rarely=True):
            halt()

    return call


def halt() -> None:
    """Return from this procedure and from all that called it."""
    leave(Bool(True))
