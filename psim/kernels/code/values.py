"""Integers, and vectors of them, whose operators write LLVM instructions, and do not compute."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Protocol


class Writer(Protocol):
    def emit(self, instruction: str, bits: int, lanes: int) -> Value: ...

    def write(self, line: str) -> None: ...


def type_of(bits: int, lanes: int) -> str:
    return f"i{bits}" if lanes == 1 else f"<{lanes} x i{bits}>"


class Value:
    """A signed number of `bits` bits in each lane. One of a single bit is a mask, which counts as 0 or 1.

    An operator widens the narrower side, and repeats a side with one lane in all those of the other.
    """

    def __init__(self, code: Writer, name: str, bits: int, lanes: int) -> None:
        self.code, self.name, self.bits, self.lanes = code, name, bits, lanes

    @property
    def type(self) -> str:
        return type_of(self.bits, self.lanes)

    @property
    def typed(self) -> str:
        """As an instruction names it."""
        return f"{self.type} {self.now().name}"

    def now(self) -> Value:
        """The present value, which later assignments do not change."""
        return self

    def to(self, bits: int, signed: bool = True) -> Value:
        if bits == self.bits:
            return self.now()
        cast = "trunc" if bits < self.bits else "sext" if signed and self.bits > 1 else "zext"
        return self.code.emit(f"{cast} {self.typed} to {type_of(bits, self.lanes)}", bits, self.lanes)

    def cut(self, bits: int) -> Value:
        """The same bits, lowest first, in lanes of another size."""
        lanes = self.bits * self.lanes // bits
        return self.code.emit(f"bitcast {self.typed} to {type_of(bits, lanes)}", bits, lanes)

    def pick(self, lanes: Iterable[int], more: Value | None = None) -> Value:
        """These lanes, where those of `more` count on after the last."""
        picks = [f"i32 {lane}" for lane in lanes]
        sides = f"{self.typed}, {f'{self.type} poison' if more is None else more.typed}"
        return self.code.emit(
            f"shufflevector {sides}, <{len(picks)} x i32> <{', '.join(picks)}>", self.bits, len(picks)
        )

    def spread(self, lanes: int) -> Value:
        """Repeated until it has so many lanes."""
        if lanes == self.lanes:
            return self.now()
        if self.lanes > 1:
            return self.pick(lane % self.lanes for lane in range(lanes))
        first = f"insertelement {type_of(self.bits, lanes)} poison, {self.typed}, i64 0"
        return self.code.emit(first, self.bits, lanes).pick([0] * lanes)

    def look_up(self, index: Value) -> Value:
        """The lanes that `index` names. LLVM knows this spelling for a shuffle of bytes on any CPU that has one."""
        emit, table, places, found = (
            self.code.emit,
            self.typed,
            index.typed,
            f"{type_of(self.bits, index.lanes)} poison",
        )
        for lane in range(index.lanes):
            place = emit(f"extractelement {places}, i64 {lane}", index.bits, 1)
            item = emit(f"extractelement {table}, {place.typed}", self.bits, 1)
            result = emit(f"insertelement {found}, {item.typed}, i64 {lane}", self.bits, index.lanes)
            found = result.typed
        return result

    def any(self) -> Value:
        """Whether any lane of a mask is set."""
        return self.cut(self.lanes) != 0

    def lowest_bit(self) -> Value:
        """The place of the lowest set bit in one lane of 64 bits, which is not 0."""
        return self.code.emit(f"call i64 @llvm.cttz.i64({self.typed}, i1 true)", 64, 1)

    def _operand(self, other: Number, bits: int, lanes: int) -> str:
        return other.to(bits).spread(lanes).name if isinstance(other, Value) else literal(other, bits, lanes)

    def _sides(self, other: Number, lanes: int = 1) -> tuple[int, int, str, str]:
        like = other if isinstance(other, Value) else self
        bits, lanes = max(self.bits, like.bits), max(self.lanes, like.lanes, lanes)
        return bits, lanes, self._operand(self, bits, lanes), self._operand(other, bits, lanes)

    def _apply(self, instruction: str, other: Number) -> Value:
        bits, lanes, left, right = self._sides(other)
        line = f"{instruction} {type_of(bits, lanes)} {left}, {right}"
        return self.code.emit(line, 1 if "icmp" in instruction else bits, lanes)

    def __add__(self, other: Number) -> Value:
        return self._apply("add", other)

    def __sub__(self, other: Number) -> Value:
        return self._apply("sub", other)

    def __mul__(self, other: Number) -> Value:
        return self._apply("mul", other)

    def __xor__(self, other: Number) -> Value:
        return self._apply("xor", other)

    def __and__(self, other: Number) -> Value:
        return self._apply("and", other)

    def __or__(self, other: Number) -> Value:
        return self._apply("or", other)

    def __rshift__(self, other: int) -> Value:
        return self._apply("lshr", other)

    def __lshift__(self, other: Number) -> Value:
        return self._apply("shl", other)

    def signed_shift(self, other: int) -> Value:
        """`>>` fills with zeros, and this with the sign."""
        return self._apply("ashr", other)

    def __invert__(self) -> Value:
        return self._apply("xor", -1)

    def __lt__(self, other: Number) -> Value:
        return self._apply("icmp slt", other)

    def __le__(self, other: Number) -> Value:
        return self._apply("icmp sle", other)

    def __gt__(self, other: Number) -> Value:
        return self._apply("icmp sgt", other)

    def __ge__(self, other: Number) -> Value:
        return self._apply("icmp sge", other)

    def __eq__(self, other: Number) -> Value:  # type: ignore[override]
        return self._apply("icmp eq", other)

    def __ne__(self, other: Number) -> Value:  # type: ignore[override]
        return self._apply("icmp ne", other)

    def exceeds(self, other: Number) -> Value:
        """`>` for numbers without a sign."""
        return self._apply("icmp ugt", other)

    def __bool__(self) -> bool:
        raise TypeError("a value has no truth while its code is written")

    def choose(self, chosen: Number, otherwise: Value) -> Value:
        """`chosen` in the lanes of this mask, and `otherwise` elsewhere."""
        bits, lanes, other, own = otherwise._sides(chosen, self.lanes)
        kind = type_of(bits, lanes)
        return self.code.emit(f"select {self.typed}, {kind} {own}, {kind} {other}", bits, lanes)

    def more(self, amount: Value) -> Value:
        """`+`, spelt for a mask as CPUs do it best."""
        return amount.choose(self + 1, self) if amount.bits == 1 else self + amount

    def less(self, amount: Value) -> Value:
        return amount.choose(self - 1, self) if amount.bits == 1 else self - amount

    def at_most(self, other: Number) -> Value:
        return (self > other).choose(other, self)

    def at_least(self, other: Number) -> Value:
        return (self < other).choose(other, self)


Number = Value | int


class Variable(Value):
    """It is read anew wherever it is used. `name` is its address."""

    def now(self) -> Value:
        return self.code.emit(f"load {self.type}, ptr {self.name}, align 1", self.bits, self.lanes)

    def set(self, value: Number, mask: Value | None = None) -> None:
        value = value.to(self.bits) if isinstance(value, Value) else value
        new = self._operand(value if mask is None else mask.choose(value, self), self.bits, self.lanes)
        self._store(Value(self.code, new, self.bits, self.lanes))

    def add(self, amount: Value) -> None:
        self.set(self.more(amount))

    def subtract(self, amount: Value) -> None:
        self.set(self.less(amount))

    def _store(self, value: Value) -> None:
        self.code.write(f"store {value.typed}, ptr {self.name}, align 1")


class _Scattered(Variable):
    def __init__(self, parts: Sequence[Variable]) -> None:
        code, bits, lanes = parts[0].code, parts[0].bits, parts[0].lanes
        super().__init__(code, "", bits, lanes * len(parts))
        self._parts = [Variable(code, part.name, bits * lanes, 1) for part in parts]

    def now(self) -> Value:
        found = Value(self.code, "poison", self._parts[0].bits, len(self._parts))
        for place, part in enumerate(self._parts):
            found = self.code.emit(f"insertelement {found.typed}, {part.typed}, i64 {place}", found.bits, found.lanes)
        return found.cut(self.bits)

    def _store(self, value: Value) -> None:
        whole = value.cut(self._parts[0].bits)
        for place, part in enumerate(self._parts):
            part.set(self.code.emit(f"extractelement {whole.typed}, i64 {place}", part.bits, 1))


def joined(parts: Sequence[Variable]) -> Variable:
    """One vector of variables that may lie anywhere. If there are several, each has at most 64 bits."""
    return parts[0] if len(parts) == 1 else _Scattered(parts)


class Array:
    """Items of `bits` bits from an address on. Offsets are not checked."""

    def __init__(self, code: Writer, name: str, bits: int) -> None:
        self.code, self.name, self.bits = code, name, bits

    def after(self, offset: Number) -> Array:
        items = offset.to(64).name if isinstance(offset, Value) else offset
        return Array(
            self.code,
            self.code.emit(f"getelementptr i{self.bits}, ptr {self.name}, i64 {items}", 64, 1).name,
            self.bits,
        )

    def at(self, offset: Number, lanes: int = 1) -> Variable:
        return Variable(self.code, self.after(offset).name, self.bits, lanes)

    def cut(self, bits: int) -> Array:
        return Array(self.code, self.name, bits)

    @property
    def address(self) -> Value:
        return self.code.emit(f"ptrtoint ptr {self.name} to i64", 64, 1)


def literal(number: int, bits: int, lanes: int) -> str:
    """A number in every lane. It wraps around, so bytes that are only tested for equality can go up to 255."""
    assert -(1 << bits) < number < 1 << bits
    wrapped = (number + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    return str(wrapped) if lanes == 1 else f"splat (i{bits} {wrapped})"


def either(masks: Iterable[Value]) -> Value:
    return functools.reduce(operator.or_, masks)
