"""One station job by job and server by server: who is served by whom, who is down, and who waits in which phase.

It is needed for breakdowns, for patience that depends on more than the queue length, and to follow a tagged job.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")
# Items in order, with neighbours that are equal merged into (item, how many).
Runs = tuple[tuple[Item, int], ...]


class Server(NamedTuple):
    """`clock` runs through the phases of the up time and then those of the repair. `phase` is that of a MAP."""

    clock: int
    phase: int


NOBODY = Server(-1, -1)


class Job(NamedTuple):
    """`phase` is that of its patience until it has `started`, and then that of its service."""

    started: bool = False
    phase: int = 0
    server: Server = NOBODY
    tagged: bool = False


PLAIN = Job()


class Held(NamedTuple):
    """A blocked job. `kind` numbers the station's ways of being blocked."""

    kind: int
    server: Server
    tagged: bool


class Shift(NamedTuple):
    """`line` lists the unblocked jobs by rank, but for the `PLAIN` ones at its end, which are called spare.

    `idle` includes the servers that are down. Under `ps` no job has a server of its own: all use the `shared` ones.
    """

    line: Runs[Job] = ()
    idle: Runs[Server] = ()
    shared: Runs[Server] = ()
    blocked: tuple[Held, ...] = ()


def total(runs: Runs[Item]) -> int:
    return sum(many for _, many in runs)


def merged(runs: Iterable[tuple[Item, int]]) -> Runs[Item]:
    found: list[tuple[Item, int]] = []
    for item, many in runs:
        if found and found[-1][0] == item:
            found[-1] = item, found[-1][1] + many
        elif many:
            found.append((item, many))
    return tuple(found)


def replaced(runs: Runs[Item], run: int, *new: Item, ahead: int = 0) -> Runs[Item]:
    """Take one item out of a run, with so many `ahead` of it, and put the `new` ones in its place."""
    item, many = runs[run]
    pieces = ((item, ahead), *((each, 1) for each in new), (item, many - ahead - 1))
    return (*runs[:run], *(piece for piece in pieces if piece[1]), *runs[run + 1 :])


def at_random(runs: Runs[Item], among: Iterable[int] | None = None) -> Iterator[tuple[Item, Runs[Item], float]]:
    """Each item that a uniform choice `among` these runs can take, with the rest and its probability."""
    chosen = range(len(runs)) if among is None else list(among)
    count = sum(runs[run][1] for run in chosen)
    return ((runs[run][0], replaced(runs, run), runs[run][1] / count) for run in chosen)
