"""What the written functions of a walk know about it. Each takes the address of a `Job` first."""

from __future__ import annotations

from typing import Generic, NamedTuple, TypeVar

from psim.kernels.code.function import Function
from psim.kernels.code.values import Value

Item = TypeVar("Item", int, Value)


class Job(NamedTuple, Generic[Item]):
    """Numbers, and the addresses of the arrays of `Tiles` and of `Events`. A tile has `size` items.

    `draw` and `leg` are the addresses of two of the functions.
    """

    seed: Item
    indices: Item
    replicates: Item
    tiles: Item
    capacities: Item
    size: Item
    width: Item
    item_bytes: Item
    events: Item
    event_bytes: Item
    rules: Item
    lists: Item
    boundaries: Item
    lookup: Item
    draw: Item
    leg: Item


def job_at(code: Function, address: Value) -> Job[Value]:
    fields = code.array(address, 64)
    return Job(*(fields.at(place).now() for place in range(len(Job._fields))))
