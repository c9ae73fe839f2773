"""Which readers of a gate are looked at when its value has changed."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Bool, Int, loop
from spn.engine.codegen.memory import Array, Constants, Field, Local

_SHIFT = 5  # the table holds 32 bits to a word
_BITS = 1 << _SHIFT


class Woken:
    """The gates that a firing has changed, and then the `tasks` that read them.

    A task may be `idle`: its event is not feasible whatever the gates. So when the one repairer
    comes free, only the units that wait for repair are looked at.
    """

    def __init__(self, idle: Array[Int], readers: Mapping[int, Sequence[int]], times: int) -> None:
        """`readers` are in ascending order. No gate changes more than `times` in one firing."""
        self._idle, self._readers = idle, readers
        self._gates, self.changes = Array(Int, times * len(readers)), Field(Int)
        self.tasks = Array(Int, times * sum(map(len, readers.values())))

    @staticmethod
    def words(tasks: int) -> int:
        return (tasks >> _SHIFT) + 1

    def note(self, word: Int, bit: Int, idle: Bool) -> None:
        self._idle[word] = (self._idle[word] & (bit ^ -1)) | (bit & (0 - idle.int()))

    @staticmethod
    def place(task: int) -> tuple[int, int]:
        """Its word and bit in `idle`."""
        return task >> _SHIFT, _signed(1 << task % _BITS)

    def change(self, gate: Int) -> None:
        """`gate` is a rank among the keys of `readers`."""
        self._gates[self.changes.value] = gate
        self.changes.value += 1

    def wake(self) -> Int:
        """List the readers of the gates that have changed in `tasks`, and count them."""
        lists = [
            [
                (word, _signed(sum(1 << task % _BITS for task in tasks)))
                for word, tasks in groupby(readers, lambda task: task >> _SHIFT)
            ]
            for readers in self._readers.values()
        ]
        starts = Constants(Int, [0, *accumulate(map(len, lists))])
        pairs = Constants(Int, [x for pairs in lists for pair in pairs for x in pair])
        count = Local(Int(0))
        with ir.span(0, self.changes.value) as change:
            gate = self._gates[change]
            with ir.span(starts[gate], starts[gate + 1]) as i:
                word = pairs[i * 2]
                bits = Local(pairs[i * 2 + 1] & (self._idle[word] ^ -1) & (2**_BITS - 1))
                with loop() as each:
                    each.stop_if(bits.value.eq(0))
                    self.tasks[count.value] = (word << _SHIFT) + bits.value.lowest_bit()
                    count.value += 1
                    bits.value &= bits.value - 1
        self.changes.value = 0
        return count.value


def _signed(bits: int) -> int:
    return bits - (bits >> (_BITS - 1) << _BITS)
