"""The moves of a Markov chain in which one job is tagged, and which stations they need."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from psim.kernels.array_types import Numbers
from psim.markov.chain.batch import Batch
from psim.markov.chain.crew import Tag
from psim.markov.chain.space import Space
from psim.markov.chain.successors import Moves
from psim.markov.transitions import OUTSIDE, Transition, struck_stations, transitions_of
from psim.metrics.keys import MetricKey
from psim.metrics.quantities import Quantity
from psim.metrics.rows import WHOLE
from psim.model import structure
from psim.model.graphs import reachable
from psim.model.network import Network


class Passage(NamedTuple):
    """A time that a job is followed for: `answers` (to its first start), `waits` or `stays` at a station, or
    `sojourns` in the `WHOLE` network."""

    quantity: Quantity
    station: int

    def stations(self, network: Network) -> list[int]:
        """Those that the space must have `followed`."""
        return list(network.index.values()) if self.station == WHOLE else [self.station]

    def ends_at_start(self, network: Network) -> bool:
        if self.quantity != "waits":
            return self.quantity == "answers"
        return network.stations[self.station].discipline == "fcfs" and not network.stations[self.station].breakdowns

    def ahead(self, network: Network) -> list[Transition] | None:
        """The transitions that it depends on, if it depends neither on later jobs nor on the stations before."""
        if self.station == WHOLE:
            return None
        i, station, every = self.station, network.stations[self.station], transitions_of(network)
        can_hold = _can_hold(network, i, "repeat_service", "block_after_service")
        can_be_overtaken = (station.breakdowns or can_hold) and station.servers > 1 and self.quantity != "answers"
        if station.discipline != "fcfs" or station.rates or can_be_overtaken or i in struck_stations(network):
            return None
        if not can_hold:
            own = [each for each in every if each.origin == i and each.trigger != "service"]
            return [Transition("service", 1.0, i, i, station.name), *own]
        onward = {j: [k for each in every if each.origin == j for k in each.to] for j in network.index.values()}
        later = reachable(onward[i], onward)
        kept = [each for each in every if each.origin in (i, *later) or later.intersection(each.to)]
        is_apart = all(each.origin in (OUTSIDE, i, *later) and later.issuperset(each.to) for each in kept)
        return kept if is_apart and i not in later and not network.limiting_regions else None


def passage_of(network: Network, quantity: Quantity, station: int) -> Passage | None:
    """None if the quantity needs no tagged job, as the waits do where there are none."""
    if quantity == "sojourns":
        is_one_visit = len(network.stations) == 1 and not any(
            each.origin == 0 and each.to and each.effect != "remove" for each in transitions_of(network)
        )
        return Passage("stays", 0) if is_one_visit else Passage(quantity, WHOLE)
    if quantity in ("answers", "waits"):
        own = network.stations[station]
        queues = own.discipline == "fcfs" or (own.discipline, quantity) == ("lcfs_pr", "waits")
        is_short = network.room(own.name) > own.servers and (
            queues or _can_hold(network, station, "block_after_service")
        )
        return Passage(quantity, station) if is_short or own.breakdowns else None
    return Passage(quantity, station) if quantity == "stays" else None


def passages_for(network: Network, keys: Iterable[MetricKey]) -> set[Passage]:
    found = (passage_of(network, key.declaration.quantity, network.index.get(key.station, WHOLE)) for key in keys)
    return {passage for passage in found if passage}


def followed_for(network: Network, keys: Iterable[MetricKey]) -> frozenset[int]:
    """The stations that a space must follow to give these metrics."""
    return frozenset(i for passage in passages_for(network, keys) for i in passage.stations(network))


def tagged_size(space: Space, passage: Passage) -> tuple[float, float]:
    """About how many states there are with a tag, and how many shifts of the crews."""
    places = shifts = 0.0
    for i in passage.stations(space.network):
        crew, bound = space.crews[i], space.bounds[i]
        own = crew.rules.job_phases + 1 if crew.rules.shares else bound / 2 + 1
        lengths = crew.counts.sum(axis=0)
        local = lengths[: bound + 1].sum() + lengths[-1] * max(bound + 1 - len(lengths), 0)
        places, shifts = places + own, shifts + local * (1 if crew.rules.has_spare else own)
    if passage.ahead(space.network):
        return max(space.size, shifts), shifts
    return space.size * min(places, 2 * (space.population or math.inf)), shifts


def _can_hold(network: Network, i: int, *effects: str) -> bool:
    """Whether a route with one of these effects can keep a job at this station."""
    return any(
        each.origin == i
        and each.effect in effects
        and all(structure.can_refuse(network, network.stations[j].name, each.name) for j in each.to)
        for each in transitions_of(network)
    )


class TaggedMoves(Moves):
    """Column `fate` of a row says whether the passage has ended in this transition, as `Tag.LEFT` or `Tag.MISSED`.

    While it `is_tagging`, each job that begins the passage also gives a row in which it has the tag, and `Tag.FRESH`.
    """

    def __init__(self, space: Space, passage: Passage, transitions: Sequence[Transition] | None = None) -> None:
        super().__init__(space, 0, transitions)
        self.passage, self.is_tagging = passage, False
        self.crews = {i: crew.for_tagging() for i, crew in space.crews.items()}
        self.fate, self._in_transit, self.width = self.width, self.width + 1, self.width + 2
        references = (space.network.index[name] for name, _ in structure.populations(space.network))
        self._gate = next(references, OUTSIDE)

    def _note_leaving(self, batch: Batch, tags: Numbers) -> None:
        batch.state[:, self.fate] = np.where(tags, tags, batch.state[:, self.fate])
        batch.state[:, self._in_transit] = tags == Tag.LEFT

    def _admit(self, batch: Batch, j: int, origin: int) -> Batch:
        """A sojourn begins as a job comes from outside, and a cycle as it leaves its reference station."""
        is_whole = self.passage.station == WHOLE
        begins = origin == self._gate if is_whole else j == self.passage.station
        if begins and self.is_tagging:
            tagged = batch.where(batch.state[:, self.fate] == Tag.ABSENT)
        elif is_whole and not begins:
            has_tag = batch.state[:, self._in_transit] > 0
            tagged, batch = batch.where(has_tag), batch.where(~has_tag)
        else:
            return self._step(batch, j, "enter")
        tagged.state[:, self.fate] = Tag.FRESH
        return Batch.joined([self._step(batch, j, "enter"), self._step(tagged, j, "enter", 1)])
