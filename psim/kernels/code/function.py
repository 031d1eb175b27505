"""The text of one LLVM function: its variables, loops and branches."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

from psim.kernels.code.values import Array, Number, Value, Variable, literal, type_of

# Tuned to some CPUs, LLVM schedules a long block a second time, which takes longer than all the rest.
_ATTRIBUTES = 'nounwind "tune-cpu"="generic"'


class Function:
    """`loop` and `when` go in a `for` statement, whose body writes the block once; `when(False)` leaves it out."""

    def __init__(self) -> None:
        self._names = itertools.count()
        self._parameters: list[str] = []
        self._places: list[str] = []
        self._lines: list[str] = []

    def write(self, line: str) -> None:
        self._lines.append(line)

    def emit(self, instruction: str, bits: int, lanes: int) -> Value:
        name = f"%v{next(self._names)}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, name, bits, lanes)

    def parameters(self, count: int) -> list[Value]:
        """Numbers or addresses of 64 bits."""
        self._parameters = [f"i64 %a{place}" for place in range(count)]
        return [Value(self, f"%a{place}", 64, 1) for place in range(count)]

    def literal(self, number: int, bits: int = 64, lanes: int = 1) -> Value:
        return Value(self, literal(number, bits, lanes), bits, lanes)

    def variable(self, first: Value) -> Variable:
        found = Variable(self, self._place(first.type), first.bits, first.lanes)
        found.set(first)
        return found

    def array(self, address: Value, bits: int) -> Array:
        return Array(self, self.emit(f"inttoptr {address.typed} to ptr", 64, 1).name, bits)

    def scratch(self, items: int, bits: int) -> Array:
        """Room on the stack."""
        return Array(self, self._place(f"[{items} x {type_of(bits, 1)}]"), bits)

    def call(self, address: Value, *arguments: Number) -> None:
        """Another function with `parameters`."""
        given = [each.to(64).typed if isinstance(each, Value) else f"i64 {each}" for each in arguments]
        self.write(f"call void {self.array(address, 8).name}({', '.join(given)})")

    def loop(self, first: Number, stop: Number, step: Number = 1) -> Iterator[Value]:
        """Like `range`, with a positive step."""
        count = self.variable(first.to(64) if isinstance(first, Value) else self.literal(first))
        for _ in self.when(count < stop):
            with self.repeat() as again:
                yield count.now()
                count.set(count + step)
                again.append(count < stop)

    def when(self, mask: Value | bool) -> Iterator[None]:
        if isinstance(mask, Value):
            with self.if_any(mask):
                yield
        elif mask:
            yield

    @contextmanager
    def repeat(self) -> Iterator[list[Value]]:
        """Run the block again while any lane is in the mask that it puts in the list, if it puts one."""
        label = f"again{next(self._names)}"
        again: list[Value] = []
        self.write(f"br label %{label}\n{label}:")
        yield again
        self.write(f"br i1 {again[0].any().name if again else 0}, label %{label}, label %after{label}\nafter{label}:")

    @contextmanager
    def if_any(self, mask: Value) -> Iterator[None]:
        """A block that is skipped if no lane is in the mask."""
        label = f"some{next(self._names)}"
        self.write(f"br {mask.any().typed}, label %{label}, label %after{label}\n{label}:")
        yield
        self.write(f"br label %after{label}\nafter{label}:")

    def text(self) -> str:
        definition = self._definition(f"void @advance({', '.join(self._parameters)})", "void")
        return f"{definition}\ndeclare i64 @llvm.cttz.i64(i64, i1)"

    def _definition(self, signature: str, result: str) -> str:
        header = f"define {signature} {_ATTRIBUTES} {{"
        return "\n".join([header, "entry:", *self._places, *self._lines, f"ret {result}", "}"])

    def _place(self, kind: str) -> str:
        name = f"%p{next(self._names)}"
        self._places.append(f"{name} = alloca {kind}, align 64")
        return name
