"""Short lists in the state, with a row for each place. Places beyond the end hold 0, so equal lists are equal rows."""

from __future__ import annotations

from collections.abc import Sequence

from psim.coupled.code.program import Program
from psim.kernels.code.values import Number, Value


class Rows:
    """Whoever holds one knows its length."""

    def __init__(self, code: Program, places: float) -> None:
        self.code, self.items = code, [code.row() for _ in range(int(places))]

    def get(self, place: Value) -> Value:
        return pick(self.items, place) if self.items else self.code.zero

    def put(self, mask: Value, place: Value, value: Number) -> None:
        for here, item in enumerate(self.items):
            item.set(value, mask & (place == here))

    def push(self, mask: Value, value: Number) -> None:
        """Put a new item first."""
        for item, before in reversed(list(zip(self.items, [value, *self.items], strict=False))):
            item.set(before, mask)

    def remove(self, mask: Value, place: Value) -> None:
        for here, item in enumerate(self.items):
            item.set(self.items[here + 1] if here + 1 < len(self.items) else 0, mask & (place <= here))


def pick(values: Sequence[Value], place: Value) -> Value:
    """`values[place]`, or the first of them if there is no such place."""
    found = values[0].now()
    for here, value in enumerate(values[1:], 1):
        found = (place == here).choose(value, found)
    return found


def count(code: Program, masks: Sequence[Value]) -> Value:
    return sum(masks, code.zero)


def nth(code: Program, masks: Sequence[Value], number: Value) -> Value:
    """The place of the mask that is set after `number` others are."""
    place, seen = code.zero, code.zero
    for mask in masks:
        seen = seen + mask
        place = place + (seen <= number)
    return place
