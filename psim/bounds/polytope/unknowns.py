"""The unknowns of the quadratic reduction: the laws of single stations and of pairs, each jointly with a context.

Impossible states get no unknown.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psim.bounds.polytope.contexts import Contexts, count_lists
from psim.bounds.polytope.knots import choose_cuts
from psim.bounds.polytope.queues import Queues
from psim.bounds.polytope.triples import Triples
from psim.kernels.array_types import Flags, Integers

# Without block_after_service, pair laws are thinned once they would have more than FINE_PAIRS entries.
FINE_PAIRS = 12_000
MAX_UNKNOWNS = 100_000
MAX_LISTS = 2_000

_MOST_CUTS = 12


@dataclass(frozen=True)
class Unknowns:
    """The first unknowns are the cells: cell s is the probability of (`context`, `jobs`, `phase`)[s] at `station`[s].

    After them, pair r is the joint probability of the cells `first`[r] and `second`[r], which share their context.
    If the pair laws are thinned, `cuts` holds those of each station, and only the cells at a `knot` are paired.
    Last come the entries of `triples`.
    """

    queues: Queues
    contexts: Contexts
    context: Integers
    station: Integers
    jobs: Integers
    phase: Integers
    knot: Flags
    first: Integers
    second: Integers
    cuts: list[Integers] | None

    @classmethod
    def of(cls, queues: Queues, fine_pairs: int = FINE_PAIRS) -> Unknowns | None:
        """None if there would be too many."""
        if count_lists(queues) > MAX_LISTS or queues.room.astype(float) @ queues.phases > MAX_UNKNOWNS:
            return None
        contexts = Contexts.of(queues)
        whole = cls._listed(queues, contexts, None)
        if queues.blocker >= 0 or (whole is not None and len(whole.first) <= fine_pairs):
            return whole
        low, high = _job_range(queues.population, contexts.least[0], contexts.most[0])
        best = None
        for count in range(2, _MOST_CUTS + 1):
            cuts = [choose_cuts(*ends, count) for ends in zip(low, high, strict=True)]
            thinned = cls._listed(queues, contexts, cuts)
            if thinned is None or (best is not None and len(thinned.first) > fine_pairs):
                break
            best = thinned
        return whole if best is not None and best.knot.all() else best

    @classmethod
    def _listed(cls, queues: Queues, contexts: Contexts, cuts: list[Integers] | None) -> Unknowns | None:
        cells, pairs, start, size = [], [np.empty((2, 0), dtype=np.int64)], 0, 0
        for context, (least, most) in enumerate(zip(contexts.least, contexts.most, strict=True)):
            station, jobs, phase = _cells(queues, least, most, contexts.blocked[context])
            knot = np.ones(len(jobs), dtype=bool)
            for place, chosen in enumerate(cuts or ()):
                knot[station == place] = np.isin(jobs[station == place], [chosen, chosen + 1])
            cells.append(np.stack([np.full_like(station, context), station, jobs, phase, knot]))
            size += len(station)
            numbers = start + np.flatnonzero(knot)
            for own, begin, sizes in _partners(queues.population, least, most, station[knot], jobs[knot]):
                size += sizes.sum()
                if size > MAX_UNKNOWNS:
                    return None
                partners = np.arange(sizes.sum()) + np.repeat(begin + sizes - sizes.cumsum(), sizes)
                pairs.append(numbers[np.stack([np.repeat(own, sizes), partners])])
            start += len(station)
        (context_of, station, jobs, phase, knot), (first, second) = np.hstack(cells), np.hstack(pairs)
        return cls(queues, contexts, context_of, station, jobs, phase, knot > 0, first, second, cuts)

    @property
    def cells(self) -> int:
        return len(self.station)

    @property
    def pairs(self) -> slice:
        return slice(self.cells, self.cells + len(self.first))

    @cached_property
    def triples(self) -> Triples:
        return Triples.of(self.queues)

    @property
    def count(self) -> int:
        return self.cells + len(self.first) + len(self.triples.table)

    def describe(self, cells: Integers) -> tuple[Integers, Integers, Integers, Integers]:
        return self.context[cells], self.station[cells], self.jobs[cells], self.phase[cells]

    @cached_property
    def blocked(self) -> Flags:
        """For each cell, as are `working`, `full` and `giver`."""
        return np.asarray(self.contexts.blocked[self.context, self.station])

    @cached_property
    def working(self) -> Flags:
        return np.asarray((self.jobs > 0) & ~self.blocked)

    @cached_property
    def full(self) -> Flags:
        return np.asarray(self.jobs == self.queues.room[self.station])

    @cached_property
    def giver(self) -> Integers:
        """The station left with a job less when one moves on from here: a blocked job refills the finite station."""
        head = self.contexts.head[self.context]
        return np.where((self.station == self.queues.blocker) & (head >= 0), head, self.station)

    @cached_property
    def views(self) -> tuple[Integers, Integers, Integers]:
        """Every pair seen from each of its sides: the unknown, the cell on this side, the cell on the other."""
        columns = np.tile(np.arange(self.count)[self.pairs], 2)
        return columns, np.concatenate([self.first, self.second]), np.concatenate([self.second, self.first])

    @cached_property
    def law(self) -> Integers:
        """For each unknown, the number of the law that it is part of. The unknowns of one law add up to 1."""
        of_pairs = (1 + self.station[self.first]) * self.queues.count + self.station[self.second]
        of_triples = (1 + self.queues.count) * self.queues.count + self.triples.table
        return np.unique(np.concatenate([self.station, of_pairs, of_triples]), return_inverse=True)[1]


def _job_range(population: int, least: Integers, most: Integers) -> tuple[Integers, Integers]:
    """The fewest and most jobs at each station, given that the others must hold the rest."""
    return np.maximum(least, population - most.sum() + most), np.minimum(most, population - least.sum() + least)


def _cells(queues: Queues, least: Integers, most: Integers, blocked: Flags) -> tuple[Integers, Integers, Integers]:
    """In order of station, jobs and phase. A server at rest is in a phase that a completion leads to."""
    low, high = _job_range(queues.population, least, most)
    sizes = (high - low + 1) * queues.phases
    station = np.repeat(np.arange(queues.count), sizes)
    above, phase = np.divmod(np.arange(sizes.sum()) - (sizes.cumsum() - sizes)[station], queues.phases[station])
    jobs = low[station] + above
    possible = ((jobs > 0) & ~blocked[station]) | (queues.completing.sum(axis=1)[station, phase] > 0)
    return station[possible], jobs[possible], phase[possible]


def _partners(
    population: int, least: Integers, most: Integers, station: Integers, jobs: Integers
) -> Iterator[tuple[Integers, Integers, Integers]]:
    """For each two stations: the cells of one, and the start and length of the run of the other's that go with each.

    The remaining stations must be able to hold the remaining jobs. A cell stands for all the lengths that lie
    strictly between its neighbours, which is more than its own only if the laws are thinned.
    """
    starts = np.searchsorted(station, np.arange(len(least) + 1))
    spans = []
    for lengths in np.split(jobs, starts[1:-1]):
        knots, place = np.unique(lengths, return_inverse=True)
        spans.append((np.append(knots[0], knots[:-1] + 1)[place], np.append(knots[1:] - 1, knots[-1])[place]))
    for one, other in itertools.combinations(range(len(least)), 2):
        (shortest, longest), (other_shortest, other_longest) = spans[one], spans[other]
        begin = np.searchsorted(other_longest, population - longest - (most.sum() - most[one] - most[other]))
        spare = population - shortest - (least.sum() - least[one] - least[other])
        end = np.searchsorted(other_shortest, spare, side="right")
        yield np.arange(starts[one], starts[one + 1]), starts[other] + begin, end - begin
