"""The text of one function, which takes many steps in every lane, and the arrays that it reads.

    advance(rows, constants, tables, events, steps, seed, step, indices) -> the steps taken

Numbers of the model are kept out of the text, so that networks of one shape share their compiled code.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from psim.coupled.code.choices import UNIFORM
from psim.kernels.code.function import Function
from psim.kernels.code.values import Array, Value, Variable, type_of

LANES = 64
_PIECE = 32  # a table of so many bytes takes one or two instructions
_SHUFFLED = 4 * _PIECE

_SIGNATURE = (
    "i64 @advance(ptr noalias %rows, ptr noalias %constants, ptr noalias %tables, ptr noalias %events, "
    "i64 %steps, i64 %seed, i64 %step, ptr noalias %indices)"
)


def vector(bits: int) -> str:
    return type_of(bits, LANES)


class Program(Function):
    """Rows of `bits` bits hold the state, and after it what a call gives out."""

    def __init__(self, bits: int) -> None:
        super().__init__()
        self.bits, self.largest = bits, (1 << bits - 1) - 1
        self.state: list[Variable] = []
        self.outputs = 0
        self.constants: list[int] = []
        self.tables: list[int] = []
        self._choices: Variable | None = None
        self.zero, self.never = self.number(0), self.number(0, 1)

    def number(self, number: int, bits: int = 0) -> Value:
        """A number that is part of the shape."""
        return self.literal(number, bits or self.bits, LANES)

    def constant(self, number: float) -> Value:
        """A number that is no part of the shape. One beyond the reach of a row acts like any other beyond it."""
        self.constants.append(int(min(number, self.largest)))
        return self._in("%constants", len(self.constants) - 1)

    def row(self) -> Variable:
        """A part of the state. All of them come before the steps."""
        self.state.append(self.variable(self._in("%rows", len(self.state))))
        return self.state[-1]

    def number_of(self, row: Value) -> int:
        return [each.name for each in self.state].index(row.name)

    def output(self, value: Value) -> int:
        """Give a value out, after the steps, and return its row."""
        self.outputs += 1
        self._in("%rows", len(self.state) + self.outputs - 1).set(value)
        return len(self.state) + self.outputs - 1

    @contextmanager
    def steps(self, event_bits: int, pauses: list[Value]) -> Iterator[Value]:
        """The loop over the events. It ends early after a step that has put a mask with any lane in `pauses`."""
        self.write("br label %next\nnext:\n%done = phi i64 [0, %entry], [%taken, %end]\n%now = add i64 %step, %done")
        self.write(f"%event = getelementptr {vector(event_bits)}, ptr %events, i64 %done")
        self._choices = self.variable(self.number(0, 32))
        yield Variable(self, "%event", event_bits, LANES).now()
        pause = (pauses[0] if pauses else self.never).any().name
        self.write("br label %end\nend:\n%taken = add i64 %done, 1\n%last = icmp eq i64 %taken, %steps")
        self.write(f"%stop = or i1 %last, {pause}\nbr i1 %stop, label %exit, label %next\nexit:")
        for place, row in enumerate(self.state):
            self._in("%rows", place).set(row)

    def uniform(self, mask: Value, count: Value) -> Value:
        """A fresh random number below `count` in the lanes of the mask, and `count` in the others."""
        assert self._choices is not None
        found, used = self.variable(count.to(32)), self.variable(self._choices)
        arguments = f"{mask.cut(LANES).typed}, ptr {found.name}, ptr {used.name}, i64 %seed, i64 %now, ptr %indices"
        self.write(f"call void @uniform({arguments})")
        self._choices.add(mask)
        return found.to(count.bits)

    def look_up(self, table: Sequence[int], index: Value) -> Value:
        """`table[index]`, where every lane has an index within the table."""
        start = len(self.tables)
        self.tables += [*table, *[0] * (-len(table) % _PIECE)]
        if len(table) > _SHUFFLED or max(table) > 127:
            places = self.emit(f"getelementptr i32, ptr %tables, {vector(32)} {(index.to(32) + start).name}", 64, LANES)
            lanes = f"<{LANES} x ptr> {places.name}, i32 4, {self.number(1, 1).typed}, {vector(32)} poison"
            return self.emit(f"call {vector(32)} @llvm.masked.gather.v{LANES}i32.v{LANES}p0({lanes})", 32, LANES)
        index = index.to(8)
        found = self._shuffle(start, index & _PIECE - 1)
        for first in range(_PIECE, len(table), _PIECE):
            found = (index >= first).choose(self._shuffle(start + first, index & _PIECE - 1), found)
        return found

    def text(self) -> str:
        gather = f"@llvm.masked.gather.v{LANES}i32.v{LANES}p0(<{LANES} x ptr>, i32, {vector(1)}, {vector(32)})"
        return "\n".join([self._definition(_SIGNATURE, "i64 %taken"), UNIFORM, f"declare {vector(32)} {gather}"])

    def _shuffle(self, start: int, index: Value) -> Value:
        table = Array(self, "%tables", 32).at(start, _PIECE).to(8)
        low, high = (table.look_up(index.pick(range(first, first + _PIECE))) for first in range(0, LANES, _PIECE))
        return low.pick(range(LANES), high)

    def _in(self, array: str, row: int) -> Variable:
        name = f"%p{next(self._names)}"
        self._places.append(f"{name} = getelementptr {vector(self.bits)}, ptr {array}, i64 {row}")
        return Variable(self, name, self.bits, LANES)
