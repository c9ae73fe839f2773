"""A thin typed layer over `llvmlite.ir`, so that kernel source reads as ordinary Python.

Inside `with Unit() as unit:`, arithmetic on `Int`, `Real` and `Bool` values and the blocks `when`,
`loop` and `span` append machine code to the routine being written. Every routine sees two pointers:
the *buffer*, which holds all that a run changes, and the read-only *table*.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar, Self, TypeVar

from llvmlite import ir

_POINTER, _WORD, _BIT = ir.PointerType(), ir.IntType(32), ir.IntType(1)
_UNIT: ContextVar[Unit] = ContextVar("unit")


class Unit:
    """One module of machine code in the making, with its table and the layout of its buffer."""

    def __init__(self) -> None:
        self.module = ir.Module()
        self.table = array("i")
        self.words = 0  # of the buffer, 8 bytes each
        self.builder: Any = None
        self.buffer: Any = None
        self.otherwise: Any = None
        self._tags: dict[str, Any] = {}

    def __enter__(self) -> Self:
        self._token = _UNIT.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _UNIT.reset(self._token)

    def tag(self, field: str) -> Any:
        """Metadata which tells LLVM that `field` overlaps no other."""
        if field not in self._tags:
            add, zero = self.module.add_metadata, ir.Constant(Int.type, 0)
            kind = add([field, add(["buffer"]), zero])
            self._tags[field] = add([kind, kind, zero])
        return self._tags[field]


def unit() -> Unit:
    return _UNIT.get()


def _builder() -> Any:
    return _UNIT.get().builder


class Value:
    type: ClassVar[Any]
    raw: Any

    def __init__(self, raw: Any) -> None:
        """Wrap an LLVM value, or make a constant of a Python number."""
        if isinstance(raw, Value):
            raw = raw.raw
        self.raw = raw if isinstance(raw, ir.Value) else ir.Constant(self.type, raw)

    def __bool__(self) -> bool:
        raise TypeError("a kernel value is known only at run time: use `when` or `select`")

    @property
    def known(self) -> Any | None:
        """The Python number, if this is a constant."""
        return self.raw.constant if isinstance(self.raw, ir.Constant) else None


V = TypeVar("V", bound=Value)


def _arithmetic(instruction: str, flip: bool = False) -> Callable[[V, V | float], V]:
    def emit(self: V, other: V | float) -> V:
        operands = self.raw, type(self)(other).raw
        return type(self)(getattr(_builder(), instruction)(*operands[:: -1 if flip else 1]))

    return emit


def _comparison(instruction: str, relation: str) -> Callable[[V, V | float], Bool]:
    def emit(self: V, other: V | float) -> Bool:
        return Bool(getattr(_builder(), instruction)(relation, self.raw, type(self)(other).raw))

    return emit


class Bool(Value):
    type = _BIT

    def __and__(self, other: Bool) -> Bool:
        if self.known is not None or other.known is not None:
            fixed, free = (self, other) if self.known is not None else (other, self)
            return free if fixed.known else fixed
        return Bool(_builder().and_(self.raw, other.raw))

    def __or__(self, other: Bool) -> Bool:
        if self.known is not None or other.known is not None:
            fixed, free = (self, other) if self.known is not None else (other, self)
            return fixed if fixed.known else free
        return Bool(_builder().or_(self.raw, other.raw))

    def __invert__(self) -> Bool:
        return Bool(_builder().not_(self.raw) if self.known is None else not self.known)

    def int(self) -> Int:
        return Int(_builder().zext(self.raw, Int.type))

    def real(self) -> Real:
        return select(self, Real(1.0), 0.0)


class Int(Value):
    """64 bits, signed, wrapping; `>>` shifts zeros in."""

    type = ir.IntType(64)
    __add__ = __radd__ = _arithmetic("add")
    __mul__ = __rmul__ = _arithmetic("mul")
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", flip=True)
    __and__, __or__, __xor__ = _arithmetic("and_"), _arithmetic("or_"), _arithmetic("xor")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("lshr")
    __lt__, __le__ = _comparison("icmp_signed", "<"), _comparison("icmp_signed", "<=")
    __gt__, __ge__ = _comparison("icmp_signed", ">"), _comparison("icmp_signed", ">=")
    eq, ne = _comparison("icmp_signed", "=="), _comparison("icmp_signed", "!=")

    def real(self) -> Real:
        return Real(_builder().sitofp(self.raw, Real.type))

    def as_real(self) -> Real:
        """The same bits, read as a float."""
        return Real(_builder().bitcast(self.raw, Real.type))


class Real(Value):
    """A double. Every comparison but `ne` is false for NaN."""

    type = ir.DoubleType()
    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", flip=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", flip=True)
    __mod__ = _arithmetic("frem")
    __lt__, __le__ = _comparison("fcmp_ordered", "<"), _comparison("fcmp_ordered", "<=")
    __gt__, __ge__ = _comparison("fcmp_ordered", ">"), _comparison("fcmp_ordered", ">=")
    eq, ne = _comparison("fcmp_ordered", "=="), _comparison("fcmp_unordered", "!=")

    def __neg__(self) -> Real:
        return Real(_builder().fneg(self.raw))

    def __abs__(self) -> Real:
        return libm("fabs", self)

    def int(self) -> Int:
        """Truncated. The value must be in range."""
        return Int(_builder().fptosi(self.raw, Int.type))

    def as_int(self) -> Int:
        """The same bits, read as an integer."""
        return Int(_builder().bitcast(self.raw, Int.type))


N = TypeVar("N", Int, Real)
_INTRINSICS = {"fabs", "floor", "ceil", "sqrt", "exp", "log", "pow", "sin", "cos"}


def libm(name: str, *arguments: Real) -> Real:
    """Call a function of the C maths library."""
    module, symbol = unit().module, f"llvm.{name}.f64" if name in _INTRINSICS else name
    signature = ir.FunctionType(Real.type, [Real.type] * len(arguments))
    callee = module.globals.get(symbol) or ir.Function(module, signature, symbol)
    return Real(_builder().call(callee, [argument.raw for argument in arguments]))


def select(condition: Bool, yes: V, no: V | float) -> V:
    """`yes if condition else no`, without a branch."""
    kind = type(yes)
    if condition.known is not None:
        return yes if condition.known else kind(no)
    if yes.known is not None and yes.known == kind(no).known:
        return yes
    choice = _builder().select(condition.raw, yes.raw, kind(no).raw)
    choice.set_metadata("unpredictable", unit().module.add_metadata([]))
    return kind(choice)


def minimum(a: N, b: N | float) -> N:
    """The smaller; `b` if either is NaN."""
    return select(a < b, a, b)


def maximum(a: N, b: N | float) -> N:
    """The larger; `b` if either is NaN."""
    return select(a > b, a, b)


def load(kind: type[V], pointer: Any, field: str) -> V:
    value = _builder().load(pointer, typ=kind.type)
    if field:
        value.set_metadata("tbaa", unit().tag(field))
    return kind(value)


def store(value: Value, pointer: Any, field: str) -> None:
    instruction = _builder().store(value.raw, pointer)
    if field:
        instruction.set_metadata("tbaa", unit().tag(field))


def in_buffer(word: Int) -> Any:
    """A pointer to one word of the buffer."""
    return _builder().gep(unit().buffer, [word.raw], inbounds=True, source_etype=Int.type)


def take_turns(distance: Callable[[], Int]) -> None:
    """Each time that the routine passes here, it moves on to the buffer `distance()` words away."""
    current, builder, entry = unit(), _builder(), ir.IRBuilder()
    entry.position_at_start(builder.function.entry_basic_block)
    slot = entry.alloca(_POINTER)
    slot.type = _POINTER  # older llvmlite would write `ptr*`, which LLVM cannot read
    entry.store(builder.function.args[0], slot)
    current.buffer = builder.load(slot, typ=_POINTER)
    current.buffer = builder.gep(current.buffer, [distance().raw], source_etype=Int.type)
    builder.store(current.buffer, slot)


def peek(kind: type[N], address: Int, index: Int, bits: int, field: str) -> N:
    """An item of an array that lies outside the buffer. An `Int` may have fewer than 64 bits."""
    item = Real.type if kind is Real else ir.IntType(bits)
    value = _builder().load(_item(address, index, item), typ=item)
    value.set_metadata("tbaa", unit().tag(field))
    return kind(value if bits == 64 else _builder().sext(value, Int.type))


def poke(value: Int | Real, address: Int, index: Int, bits: int, field: str) -> None:
    raw = value.raw if bits == 64 else _builder().trunc(value.raw, ir.IntType(bits))
    _builder().store(raw, _item(address, index, raw.type)).set_metadata("tbaa", unit().tag(field))


def _item(address: Int, index: Int, item: Any) -> Any:
    base = _builder().inttoptr(address.raw, _POINTER)
    return _builder().gep(base, [index.raw], inbounds=True, source_etype=item)


def on_stack(kind: type[Value]) -> Any:
    """A pointer to room for one value, until the routine returns."""
    entry = ir.IRBuilder()
    entry.position_at_start(_builder().function.entry_basic_block)
    return entry.alloca(kind.type)


def from_table(kind: type[N], position: Int) -> N:
    """An entry of the table, where an `Int` takes one position and a `Real` two."""
    builder = _builder()
    pointer = builder.gep(builder.function.args[1], [position.raw], True, source_etype=_WORD)
    value = builder.load(pointer, typ=_WORD if kind is Int else Real.type, align=4)
    value.set_metadata("invariant.load", unit().module.add_metadata([]))
    return kind(builder.sext(value, Int.type) if kind is Int else value)


class Late:
    """A constant that is needed before it is known."""

    def __init__(self) -> None:
        module = unit().module
        self._home = ir.GlobalVariable(module, Int.type, module.get_unique_name("late"))
        self._home.global_constant, self._home.linkage = True, "private"

    @property
    def value(self) -> Int:
        return load(Int, self._home, "")

    def settle(self, value: int) -> None:
        self._home.initializer = ir.Constant(Int.type, value)


def _block() -> Any:
    return _builder().append_basic_block()


def _go_on(target: Any) -> None:
    if not _builder().block.is_terminated:
        _builder().branch(target)


@contextmanager
def when(condition: Bool, rarely: bool = False) -> Iterator[None]:
    builder, body, other, end = _builder(), _block(), _block(), _block()
    branch = builder.cbranch(condition.raw, body, other)
    if rarely:
        branch.set_weights([1, 2000])
    builder.position_at_end(other)
    builder.branch(end)
    builder.position_at_end(body)
    yield
    _go_on(end)
    builder.position_at_end(end)
    unit().otherwise = other


@contextmanager
def otherwise() -> Iterator[None]:
    """The other branch of the `when` block just before."""
    builder, other, end = _builder(), unit().otherwise, _builder().block
    other.instructions.pop()
    other.terminator = None
    builder.position_at_end(other)
    yield
    _go_on(end)
    builder.position_at_end(end)


def switch(which: Int, count: int) -> Iterator[int]:
    """Yield each number below `count`; the code written meanwhile runs if `which` equals it."""
    builder, blocks, end = _builder(), [_block() for _ in range(count)], _block()
    jump = builder.switch(which.raw, blocks[-1])
    for number, block in enumerate(blocks):
        jump.add_case(Int(number).raw, block)
        builder.position_at_end(block)
        yield number
        _go_on(end)
    builder.position_at_end(end)


class Loop:
    def __init__(self) -> None:
        self.top, self.end = _block(), _block()

    def stop_if(self, condition: Bool) -> None:
        rest = _block()
        _builder().cbranch(condition.raw, self.end, rest)
        _builder().position_at_end(rest)

    def stop(self) -> None:
        self.stop_if(Bool(True))


@contextmanager
def loop() -> Iterator[Loop]:
    """Repeat the block until it is stopped."""
    repeat = Loop()
    _go_on(repeat.top)
    _builder().position_at_end(repeat.top)
    yield repeat
    _go_on(repeat.top)
    _builder().position_at_end(repeat.end)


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
    _builder().ret(result.raw)
    _builder().position_at_end(_block())


def function(
    body: Callable[..., V],
    result: type[V],
    parameters: Sequence[type[Value]] = (),
    inline: bool | None = None,
    name: str = "",
) -> Callable[..., V]:
    """Write `body` once, as a routine that the result calls. A named one is seen from outside."""
    current = unit()
    signature = ir.FunctionType(result.type, [_POINTER, _POINTER, *(p.type for p in parameters)])
    routine = ir.Function(current.module, signature, name or current.module.get_unique_name("f"))
    routine.linkage = "" if name else "internal"
    routine.attributes.add("nounwind")
    if inline is not None:
        routine.attributes.add("alwaysinline" if inline else "noinline")
    for pointer in routine.args[:2]:
        pointer.add_attribute("noalias")
    outer = current.builder, current.buffer
    current.builder, current.buffer = ir.IRBuilder(routine.append_basic_block()), routine.args[0]
    _go_on(start := _block())  # the entry block is kept for `on_stack`
    current.builder.position_at_end(start)
    value = body(*(kind(raw) for kind, raw in zip(parameters, routine.args[2:], strict=True)))
    current.builder.ret(value.raw)
    current.builder, current.buffer = outer

    def call(*arguments: Value | float) -> V:
        given = (kind(x).raw for kind, x in zip(parameters, arguments, strict=True))
        return result(
            _builder().call(routine, [unit().buffer, _builder().function.args[1], *given])
        )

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
