"""Searches on small directed graphs, given as a mapping from each node to its successors."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def reachable(starts: Iterable[Node], successors: Mapping[Node, Iterable[Node]]) -> set[Node]:
    """The starts and every node that a path leads to from them."""
    seen = set(starts)
    stack = list(seen)
    while stack:
        for node in successors.get(stack.pop(), ()):
            if node not in seen:
                seen.add(node)
                stack.append(node)
    return seen


def reverse(successors: Mapping[Node, Iterable[Node]]) -> dict[Node, list[Node]]:
    predecessors: dict[Node, list[Node]] = {}
    for node, targets in successors.items():
        for target in targets:
            predecessors.setdefault(target, []).append(node)
    return predecessors


def tied_groups(nodes: Collection[Node], ties: Callable[[Node], Iterable[Hashable]]) -> Iterator[list[Node]]:
    """The nodes that share a tie, directly or through others, in their given order. No tie may equal a node."""
    held: dict[Hashable, list[Hashable]] = {node: list(ties(node)) for node in nodes}
    linked = held | reverse(held)
    placed: set[Hashable] = set()
    for node in nodes:
        if node not in placed:
            group = reachable([node], linked)
            placed |= group
            yield [each for each in nodes if each in group]
