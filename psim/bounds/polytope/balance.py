"""Equations which say that the mean of some function of the state does not drift. Each family yields its terms.

docs/methods/bounds-derivation.md derives them. A completion counts as a change of phase, which happens wherever the
job goes, and then a move of the job. So a repeated service, or a route to its own origin, is only a change of phase.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from psim.bounds.polytope.queues import Queues
from psim.bounds.polytope.unknowns import Unknowns
from psim.kernels.array_types import Flags, Floats, Integers

# Rows, columns and coefficients. Rows are any labels from 0 up; terms with equal row and column add up.
Terms = tuple[Integers, Integers, Floats]
Moves = tuple[Integers, Integers, Integers, Integers, Integers, Floats]


def _flow(columns: Integers, rates: Floats, source: Integers, target: Integers) -> Iterator[Terms]:
    """Probability leaves the set `source` for the set `target` at these rates. Each set's balance is a row."""
    moves = (rates > 0) & (source != target)
    yield source[moves], columns[moves], -rates[moves]
    yield target[moves], columns[moves], rates[moves]


def label(unknowns: Unknowns, context: Integers, station: Integers, jobs: Integers, phase: Integers | int) -> Integers:
    """The row of the states with this list of blocked stations, and these jobs and phase at one station.

    Contexts 0 and 1 share the empty list: the flow between them would need three stations at once.
    """
    queues = unknowns.queues
    place = np.maximum(context - 1, 0) * queues.count + station
    return np.asarray((place * queues.phases.max() + phase) * (queues.population + 1) + jobs)


def station_balance(unknowns: Unknowns) -> Iterator[Terms]:
    """As much probability enters each set of `label` as leaves it."""
    queues, cells = unknowns.queues, np.flatnonzero(unknowns.working)
    context, station, jobs, phase = unknowns.describe(cells)
    source = label(unknowns, context, station, jobs, phase)
    for next_phase in range(queues.phases.max()):
        rates = queues.phase_rates[station, phase, next_phase]
        yield from _flow(cells, rates, source, label(unknowns, context, station, jobs, next_phase))
    yield from _own_completions(unknowns)
    yield from _other_completions(unknowns)


def _own_completions(unknowns: Unknowns) -> Iterator[Terms]:
    """The station has ended a service, and the job heads for the other station of the pair."""
    queues, contexts = unknowns.queues, unknowns.contexts
    columns, own, other = unknowns.views
    context, station, jobs, phase = unknowns.describe(own)
    destination, full = unknowns.station[other], unknowns.full[other]
    refilled = unknowns.giver[own] != station
    after = np.where(refilled, contexts.released[context], context)
    outcomes = (
        (queues.routing[station, destination] * ~full, after, jobs - ~refilled),
        (queues.holding[station] * (full & (destination == queues.blocker)), contexts.joined[context, station], jobs),
    )
    for next_phase in range(queues.phases.max()):
        rates = queues.completing[station, phase, next_phase] * unknowns.working[own]
        source = label(unknowns, context, station, jobs, next_phase)
        for share, next_context, next_jobs in outcomes:
            target = label(unknowns, next_context, station, next_jobs, next_phase)
            yield from _flow(columns, share * rates, source, target)


def _other_completions(unknowns: Unknowns) -> Iterator[Terms]:
    """The other station of the pair ends a service. Its job comes here, goes to a third station, or is blocked."""
    queues, contexts = unknowns.queues, unknowns.contexts
    columns, own, other = unknowns.views
    context, station, jobs, phase = unknowns.describe(own)
    sender, giver = unknowns.station[other], unknowns.giver[other]
    rates = queues.completion_rate[sender, unknowns.phase[other]] * unknowns.working[other]
    after, left = np.where(giver != sender, contexts.released[context], context), jobs - (giver == station)
    elsewhere = queues.routing @ (1 - np.eye(queues.count))
    outcomes = (
        (queues.routing[sender, station] * ~unknowns.full[own], after, left + 1),
        (elsewhere[sender, station] * (giver != sender), after, left),
        (queues.holding[sender] * (context > 0), contexts.joined[context, sender], jobs),
    )
    source = label(unknowns, context, station, jobs, phase)
    for share, next_context, next_jobs in outcomes:
        yield from _flow(columns, share * rates, source, label(unknowns, next_context, station, next_jobs, phase))


def phase_balance(unknowns: Unknowns) -> Iterator[Terms]:
    """The balance of the two phases of a pair: each moves by D0 + D1 while its server works."""
    queues, size = unknowns.queues, unknowns.queues.phases.max()
    columns, own, other = unknowns.views
    modulated = queues.phases[unknowns.station] > 1
    active = unknowns.working[own] & modulated[own] & modulated[other]
    columns, own, other = columns[active], own[active], other[active]
    station, phase = unknowns.station[own], unknowns.phase[own]
    stride = np.where(own < other, size, 1)
    source = unknowns.law[columns] * size**2 + phase * stride + unknowns.phase[other] * (size // stride)
    for next_phase in range(size):
        rates = queues.phase_rates[station, phase, next_phase]
        yield from _flow(columns, rates, source, source + (next_phase - phase) * stride)


def jobs_by_phase_balance(unknowns: Unknowns) -> Iterator[Terms]:
    """The mean of n_i 1(k_j = h) does not drift. The last phase h follows from the others, and is left out."""
    queues, size, triples = unknowns.queues, unknowns.queues.phases.max(), unknowns.triples
    visible = ~np.eye(queues.count, dtype=bool) if len(triples.table) else _visible(queues)

    def terms(counted: Integers, watched: Integers, phase: Integers, columns: Integers, values: Floats) -> Terms:
        rows = (counted * queues.count + watched) * size + phase
        return rows, columns, values * (visible[counted, watched] & (phase < queues.phases[watched] - 1))

    columns, own, other = unknowns.views
    _, station, _, phase = unknowns.describe(own)
    weights = unknowns.working[own] * unknowns.jobs[other]
    for next_phase in range(size):
        rates = queues.phase_rates[station, phase, next_phase] * weights
        yield terms(unknowns.station[other], station, phase, columns, -rates)
        yield terms(unknowns.station[other], station, np.full_like(phase, next_phase), columns, rates)
    for columns, watched, giver, taker, phase, rates in _moves(unknowns):
        yield terms(taker, unknowns.station[watched], phase, columns, rates)
        yield terms(giver, unknowns.station[watched], phase, columns, -rates)
    columns = np.arange(unknowns.pairs.stop, unknowns.count)
    shares = queues.routing[triples.sender, triples.destination] * (triples.activity > 0) * (1 - triples.full)
    rates = shares * queues.completion_rate[triples.sender, triples.activity - 1]
    yield terms(triples.destination, triples.watched, triples.phase, columns, rates)
    yield terms(triples.sender, triples.watched, triples.phase, columns, -rates)


def product_balance(unknowns: Unknowns) -> Iterator[Terms]:
    """The mean of n_i n_j does not drift. A move changes it by n_j dn_i + n_i dn_j + dn_i dn_j."""
    count, visible = unknowns.queues.count, _visible(unknowns.queues)

    def terms(one: Integers, other: Integers, columns: Integers, values: Floats) -> Terms:
        rows = np.minimum(one, other) * count + np.maximum(one, other)
        return rows, columns, values * (visible[one, other] & visible[other, one])

    for columns, watched, giver, taker, _, rates in _moves(unknowns):
        station, jobs = unknowns.station[watched], unknowns.jobs[watched]
        yield terms(taker, station, columns, rates * (jobs - (giver == station)))
        yield terms(giver, station, columns, -rates * jobs)


def _visible(queues: Queues) -> Flags:
    """[i, j] says whether pair laws give the flows into and out of i jointly with the state of another station j.

    They do not if such a flow stops when its destination is full, j is at neither end, and no context tells.
    """
    ends = queues.stopping.astype(np.int64) + queues.stopping.T
    return np.asarray((ends.sum(axis=1, keepdims=True) == ends) & ~np.eye(queues.count, dtype=bool))


def _moves(unknowns: Unknowns) -> Iterator[Moves]:
    """Every move of a job, jointly with the cell of each station in turn, as far as pair laws give it.

    Yields the unknowns, that watched cell, the stations that give and take a job, the watched phase afterwards,
    and the rates.
    """
    queues = unknowns.queues
    columns, own, other = unknowns.views
    context, station, _, phase = unknowns.describe(own)
    partner = unknowns.station[other]

    def moving(giver: Integers, taker: Integers, after: Integers, rates: Floats) -> Moves:
        used = (rates > 0) & (giver != taker)
        return columns[used], own[used], giver[used], taker[used], after[used], rates[used]

    shares = queues.routing[station, partner] * (unknowns.working[own] & ~unknowns.full[other])
    for next_phase in range(queues.phases.max()):
        rates = shares * queues.completing[station, phase, next_phase]
        yield moving(unknowns.giver[own], partner, np.full_like(phase, next_phase), rates)
    completions = queues.completion_rate[partner, unknowns.phase[other]] * unknowns.working[other]
    for taker in range(queues.count):
        maybe_full = queues.stopping[partner, taker] | ((taker == queues.blocker) & (context > 0))
        rates = (
            completions * queues.routing[partner, taker] * ~np.where(station == taker, unknowns.full[own], maybe_full)
        )
        yield moving(unknowns.giver[other], np.full_like(station, taker), phase, rates)
