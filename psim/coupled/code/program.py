"""The text of one function, which takes many steps in every lane, and the arrays that it reads.

    advance(rows, constants, tables, events, steps, seed, step, indices) -> the steps taken

Numbers of the model are kept out of the text, so that networks of one shape share their compiled code.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from psim.coupled.code.choices import UNIFORM
from psim.coupled.code.values import LANES, Value, Variable, splat, vector

_PIECE = 32  # a table of so many bytes takes one or two instructions
_SHUFFLED = 4 * _PIECE

# Tuned to some CPUs, LLVM schedules a long block a second time, which takes longer than all the rest.
_HEADER = (
    "define i64 @advance(ptr noalias %rows, ptr noalias %constants, ptr noalias %tables, ptr noalias %events, "
    'i64 %steps, i64 %seed, i64 %step, ptr noalias %indices) nounwind "tune-cpu"="generic" {'
)


class Program:
    """Rows of `bits` bits hold the state, and after it what a call gives out."""

    def __init__(self, bits: int) -> None:
        self.bits, self.largest = bits, (1 << bits - 1) - 1
        self.state: list[Variable] = []
        self.outputs = 0
        self.constants: list[int] = []
        self.tables: list[int] = []
        self._names = itertools.count()
        self._places: list[str] = []
        self._lines: list[str] = []
        self._choices: Variable | None = None
        self.zero, self.never = self.number(0), self.number(0, 1)

    def write(self, line: str) -> None:
        self._lines.append(line)

    def emit(self, instruction: str, bits: int) -> Value:
        name = f"%v{next(self._names)}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, name, bits)

    def number(self, number: int, bits: int = 0) -> Value:
        """A number that is part of the shape."""
        return Value(self, splat(number, bits or self.bits), bits or self.bits)

    def constant(self, number: float) -> Value:
        """A number that is no part of the shape. One beyond the reach of a row acts like any other beyond it."""
        self.constants.append(int(min(number, self.largest)))
        return self._in("%constants", len(self.constants) - 1)

    def variable(self, first: Value) -> Variable:
        found = Variable(self, self._place(first.bits), first.bits)
        found.set(first)
        return found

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
        yield Variable(self, "%event", event_bits).now()
        pause = self._any(pauses[0] if pauses else self.never)
        self.write("br label %end\nend:\n%taken = add i64 %done, 1\n%last = icmp eq i64 %taken, %steps")
        self.write(f"%stop = or i1 %last, {pause}\nbr i1 %stop, label %exit, label %next\nexit:")
        for place, row in enumerate(self.state):
            self._in("%rows", place).set(row)

    @contextmanager
    def repeat(self) -> Iterator[list[Value]]:
        """Run the block again while any lane is in the mask that it puts in the list, if it puts one."""
        label = f"again{next(self._names)}"
        again: list[Value] = []
        self.write(f"br label %{label}\n{label}:")
        yield again
        self.write(f"br i1 {self._any(again[0] if again else self.never)}, label %{label}, label %after{label}")
        self.write(f"after{label}:")

    @contextmanager
    def if_any(self, mask: Value) -> Iterator[None]:
        """A block that may be skipped, since it changes no lane outside the mask."""
        label = f"some{next(self._names)}"
        self.write(f"br i1 {self._any(mask)}, label %{label}, label %after{label}\n{label}:")
        yield
        self.write(f"br label %after{label}\nafter{label}:")

    def uniform(self, mask: Value, count: Value) -> Value:
        """A fresh random number below `count` in the lanes of the mask, and `count` in the others."""
        assert self._choices is not None
        found, used = self.variable(count.to(32)), self.variable(self._choices)
        arguments = f"i64 {self._bits(mask)}, ptr {found.name}, ptr {used.name}, i64 %seed, i64 %now, ptr %indices"
        self.write(f"call void @uniform({arguments})")
        self._choices.add(mask)
        return found.to(count.bits)

    def look_up(self, table: Sequence[int], index: Value) -> Value:
        """`table[index]`, where every lane has an index within the table."""
        start = len(self.tables)
        self.tables += [*table, *[0] * (-len(table) % _PIECE)]
        if len(table) > _SHUFFLED or max(table) > 127:
            places = self.emit(f"getelementptr i32, ptr %tables, {vector(32)} {(index.to(32) + start).name}", 64)
            lanes = f"<{LANES} x ptr> {places.name}, i32 4, {vector(1)} {splat(1, 1)}, {vector(32)} poison"
            return self.emit(f"call {vector(32)} @llvm.masked.gather.v{LANES}i32.v{LANES}p0({lanes})", 32)
        index = index.to(8)
        found = self._shuffle(start, index & _PIECE - 1)
        for first in range(_PIECE, len(table), _PIECE):
            found = (index >= first).choose(self._shuffle(start + first, index & _PIECE - 1), found)
        return found

    def text(self) -> str:
        gather = f"@llvm.masked.gather.v{LANES}i32.v{LANES}p0(<{LANES} x ptr>, i32, {vector(1)}, {vector(32)})"
        body = [_HEADER, "entry:", *self._places, *self._lines, "ret i64 %taken", "}"]
        return "\n".join([*body, UNIFORM, f"declare {vector(32)} {gather}"])

    def _shuffle(self, start: int, index: Value) -> Value:
        """Spelt lane by lane, which LLVM knows for a shuffle of bytes on any CPU that has one."""
        piece, halves = f"<{_PIECE} x i8>", []
        address = self.emit(f"getelementptr i32, ptr %tables, i64 {start}", 64).name
        words = self.emit(f"load <{_PIECE} x i32>, ptr {address}, align 1", 32).name
        table = self.emit(f"trunc <{_PIECE} x i32> {words} to {piece}", 8).name
        for first in range(0, LANES, _PIECE):
            half, found = self._pick(vector(8), index.name, "poison", range(first, first + _PIECE)), "poison"
            for lane in range(_PIECE):
                place = self.emit(f"extractelement {piece} {half}, i64 {lane}", 8).name
                item = self.emit(f"extractelement {piece} {table}, i8 {place}", 8).name
                found = self.emit(f"insertelement {piece} {found}, i8 {item}, i64 {lane}", 8).name
            halves.append(found)
        return Value(self, self._pick(piece, halves[0], halves[1], range(LANES)), 8)

    def _pick(self, kind: str, left: str, right: str, lanes: range) -> str:
        picks = ", ".join(f"i32 {lane}" for lane in lanes)
        return self.emit(f"shufflevector {kind} {left}, {kind} {right}, <{len(lanes)} x i32> <{picks}>", 8).name

    def _place(self, bits: int) -> str:
        name = f"%p{next(self._names)}"
        self._places.append(f"{name} = alloca {vector(bits)}, align 64")
        return name

    def _in(self, array: str, row: int) -> Variable:
        name = f"%p{next(self._names)}"
        self._places.append(f"{name} = getelementptr {vector(self.bits)}, ptr {array}, i64 {row}")
        return Variable(self, name, self.bits)

    def _bits(self, mask: Value) -> str:
        return self.emit(f"bitcast {vector(1)} {mask.now().name} to i{LANES}", LANES).name

    def _any(self, mask: Value) -> str:
        return self.emit(f"icmp ne i{LANES} {self._bits(mask)}, 0", 1).name
