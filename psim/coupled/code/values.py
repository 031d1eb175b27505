"""Vectors of integers whose operators write LLVM instructions, and do not compute."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from typing import Protocol

LANES = 64


class Writer(Protocol):
    def emit(self, instruction: str, bits: int) -> Value: ...

    def write(self, line: str) -> None: ...


def vector(bits: int) -> str:
    return f"<{LANES} x i{bits}>"


class Value:
    """A signed number of `bits` bits in each lane. One of a single bit is a mask, which counts as 0 or 1."""

    def __init__(self, code: Writer, name: str, bits: int) -> None:
        self.code, self.name, self.bits = code, name, bits

    def now(self) -> Value:
        """The present value, which later assignments do not change."""
        return self

    def to(self, bits: int) -> Value:
        value = self.now()
        if bits == self.bits:
            return value
        cast = "trunc" if bits < self.bits else "zext" if self.bits == 1 else "sext"
        return self.code.emit(f"{cast} {vector(self.bits)} {value.name} to {vector(bits)}", bits)

    def _operand(self, other: Number, bits: int) -> str:
        return other.to(bits).name if isinstance(other, Value) else splat(other, bits)

    def _sides(self, other: Number) -> tuple[int, str, str]:
        bits = max(self.bits, other.bits if isinstance(other, Value) else 1)
        return bits, self.to(bits).name, self._operand(other, bits)

    def _apply(self, instruction: str, other: Number) -> Value:
        bits, left, right = self._sides(other)
        return self.code.emit(f"{instruction} {vector(bits)} {left}, {right}", 1 if "icmp" in instruction else bits)

    def __add__(self, other: Number) -> Value:
        return self._apply("add", other)

    def __sub__(self, other: Number) -> Value:
        return self._apply("sub", other)

    def __and__(self, other: Number) -> Value:
        return self._apply("and", other)

    def __or__(self, other: Number) -> Value:
        return self._apply("or", other)

    def __rshift__(self, other: int) -> Value:
        return self._apply("lshr", other)

    def __lshift__(self, other: int) -> Value:
        return self._apply("shl", other)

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

    def __bool__(self) -> bool:
        raise TypeError("a vector has no truth value while its code is written")

    def choose(self, chosen: Number, otherwise: Value) -> Value:
        """`chosen` in the lanes of this mask, and `otherwise` elsewhere."""
        bits, other, own = otherwise._sides(chosen)
        return self.code.emit(
            f"select {vector(1)} {self.now().name}, {vector(bits)} {own}, {vector(bits)} {other}", bits
        )

    def at_most(self, other: Number) -> Value:
        return (self > other).choose(other, self)

    def at_least(self, other: Number) -> Value:
        return (self < other).choose(other, self)


Number = Value | int


class Variable(Value):
    """It is read anew wherever it is used. `name` is its address."""

    def now(self) -> Value:
        return self.code.emit(f"load {vector(self.bits)}, ptr {self.name}, align 1", self.bits)

    def set(self, value: Number, mask: Value | None = None) -> None:
        value = value.to(self.bits) if isinstance(value, Value) else value
        new = self._operand(value if mask is None else mask.choose(value, self), self.bits)
        self.code.write(f"store {vector(self.bits)} {new}, ptr {self.name}, align 1")

    def add(self, amount: Value) -> None:
        self.set(amount.choose(self + 1, self) if amount.bits == 1 else self + amount)

    def subtract(self, amount: Value) -> None:
        self.set(amount.choose(self - 1, self) if amount.bits == 1 else self - amount)


def splat(number: int, bits: int) -> str:
    """A number in every lane. It wraps around, so bytes that are only tested for equality can go up to 255."""
    assert -(1 << bits) < number < 1 << bits
    wrapped = (number + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    return f"splat (i{bits} {wrapped})"


def either(masks: Iterable[Value]) -> Value:
    return functools.reduce(operator.or_, masks)
