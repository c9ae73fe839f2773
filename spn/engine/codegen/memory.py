"""Where kernel code keeps things: fields of the buffer, local variables and constant tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, N, Real, V

Buffer = NDArray[np.float64]


class Array(Generic[N]):
    """`length` consecutive words of the buffer, which start as zeros."""

    def __init__(self, kind: type[N], length: int) -> None:
        self.kind: type[N] = kind
        self.length = length
        self.offset = ir.unit().words + (ir.unit().words % 2 if length > 1 else 0)  # for vectors
        ir.unit().words = self.offset + length

    def __getitem__(self, index: Int | int) -> N:
        return ir.load(self.kind, ir.in_buffer(self._word(index)), str(self.offset))

    def __setitem__(self, index: Int | int, value: N | float) -> None:
        ir.store(self.kind(value), ir.in_buffer(self._word(index)), str(self.offset))

    def _word(self, index: Int | int) -> Int:
        known = Int(index).known
        return Int(index) + self.offset if known is None else Int(known + self.offset)

    def fill(self, value: N | float) -> None:
        if self.length:
            with ir.span(0, self.length) as i:
                self[i] = value

    def of(self, buffer: Buffer) -> NDArray[Any]:
        """This field as Python sees it: a view into `buffer`."""
        words = buffer[self.offset : self.offset + self.length]
        return words.view(np.int64) if self.kind is Int else words


class Field(Array[N]):
    """One word of the buffer."""

    def __init__(self, kind: type[N]) -> None:
        Array.__init__(self, kind, 1)

    @property
    def value(self) -> N:
        return self[0]

    @value.setter
    def value(self, value: N | float) -> None:
        self[0] = value


class Attached(Generic[N]):
    """A NumPy array outside the buffer, which holds only its address. Python keeps it alive."""

    def __init__(self, kind: type[N], bits: int = 64) -> None:
        self.kind: type[N] = kind
        self.dtype = np.dtype(np.float64 if kind is Real else f"int{bits}")
        self._address, self._bits = Field(Int), bits
        self._tag = f"at{self._address.offset}"

    def __getitem__(self, index: Int | int) -> N:
        return ir.peek(self.kind, self._address.value, Int(index), self._bits, self._tag)

    def __setitem__(self, index: Int | int, value: N | float) -> None:
        ir.poke(self.kind(value), self._address.value, Int(index), self._bits, self._tag)

    def attach(self, buffer: Buffer, array: NDArray[Any]) -> None:
        assert array.dtype == self.dtype and array.flags.c_contiguous
        self._address.of(buffer)[0] = array.ctypes.data


class Local(Generic[V]):
    """A variable of the routine being written."""

    def __init__(self, initial: V) -> None:
        self._kind = type(initial)
        self._home = ir.on_stack(self._kind)
        self.value = initial

    @property
    def value(self) -> V:
        return ir.load(self._kind, self._home, "")

    @value.setter
    def value(self, value: V | float) -> None:
        ir.store(self._kind(value), self._home, "")


class Constants(Generic[N]):
    """A list of numbers in the table. They are data: other values need no new compilation."""

    def __init__(self, kind: type[N], values: Sequence[float] | NDArray[Any]) -> None:
        self.kind: type[N] = kind
        self.start = append(np.asarray(values, np.int32 if kind is Int else np.float64))

    def __getitem__(self, index: Int | int) -> N:
        return ir.from_table(self.kind, Int(index) * (2 if self.kind is Real else 1) + self.start)


def nearby(value: Real | float) -> Real:
    """A constant as an entry of the table, which takes one instruction to reach and not two."""
    known = Real(value).known
    return Real(value) if known is None else Constants(Real, [known])[0]


def append(values: NDArray[Any]) -> int:
    """Put 32-bit integers or doubles at the end of the table, and say where they start."""
    table = ir.unit().table
    table.extend([0] * (len(table) % 2))
    table.frombytes(values.tobytes())
    return len(table) - values.nbytes // 4
