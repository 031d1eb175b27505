"""Every quantity as a weighted sum of probes: whole-number functions of the state, which a window adds up exactly.

Throughputs and losses are expected rates given the state, so no event is counted and a single state is a valid
reading. All weights are positive, so nothing cancels, and what never happened is exactly 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from psim.markov.events.dynamics import Dynamics, Flow, Speed
from psim.markov.transitions import OUTSIDE
from psim.markov.windows.linear_forms import ROUNDING, Form, Ratio, add, divided, total
from psim.metrics.quantities import Quantity
from psim.metrics.rows import WHOLE, rows_by_names
from psim.model.graphs import reachable

UNLIMITED = 2**62


class Probe(NamedTuple):
    """With x jobs at `station`: x - `base` cut to [0, `span`], if x <= `top`, and else 0.

    It is also 0 unless all the `watched` stations are full, or with `room`, unless one of them is not.
    With `spared` at 0 or more, holding at most that many jobs takes the place of being full.
    """

    station: int
    base: int
    span: int = 1
    top: int = UNLIMITED
    watched: tuple[int, ...] = ()
    room: bool = False
    spared: int = -1


class _Piece(NamedTuple):
    """What each unit of a probe adds to a station's jobs, service rate, busy servers, and to its being occupied."""

    probe: Probe
    jobs: float
    rate: float = 0.0
    busy: float = 0.0
    occupied: float = 0.0


def probe_ratios(dynamics: Dynamics) -> Iterator[Ratio[Probe]]:
    """One for each row of a solution. The names of the stations play no part."""
    rates = _Rates(dynamics)
    forms, everywhere = rates.quantities(), range(len(dynamics.speeds))
    offered = sum(flow.mean_weight for flow in dynamics.flows if flow.origin == OUTSIDE and not flow.negative)
    for metric, (quantity, place, _), below in rows_by_names(tuple(map(str, everywhere))).values():
        above, offset = forms[quantity][place], 0.0
        if (quantity, metric.per) == ("jobs", "visits"):
            above, offset = rates.excess([place]) or (above, offset)
        elif (quantity, metric.per) == ("population", "entries") and rates.one_visit:
            above, offset = rates.excess(everywhere) or (above, offset)
        elif quantity == "empty" and not metric.per and not rates.pieces[place]:
            above, offset = {}, 1.0
        yield divided(above, metric.divisor(offered)), forms[below[0]][below[1]] if below else None, offset


class _Rates:
    """The rates at which jobs are served, blocked and lost at each station, and enter and finish in the network."""

    def __init__(self, dynamics: Dynamics) -> None:
        links: dict[int, list[int]] = defaultdict(list)
        for flow in dynamics.flows:
            links[flow.origin] += flow.receivers
        visited, self.speeds = reachable([OUTSIDE], links), dynamics.speeds
        self.pieces = [_pieces(place, speed) if place in visited else [] for place, speed in enumerate(self.speeds)]
        self.served: dict[int, Form[Probe]] = defaultdict(dict)
        self.blocked: dict[int, Form[Probe]] = defaultdict(dict)
        self.lost: dict[int, Form[Probe]] = defaultdict(dict)
        self.struck: dict[int, Form[Probe]] = defaultdict(dict)  # removals whose rate depends on other stations too
        self.admitted: Form[Probe] = {}
        self.finished: Form[Probe] = {}
        for flow in dynamics.flows:
            if flow.origin == OUTSIDE:
                for probe, rate in _arrival_rates(flow):
                    self._add_arrivals(flow, probe, rate)
            else:
                for piece in self.pieces[flow.origin]:
                    self._add_services(flow, piece.probe, flow.weight * piece.rate)
        self.one_visit = not any(links[place] for place in visited - {OUTSIDE}) and not self.struck

    def quantities(self) -> dict[Quantity, Sequence[Form[Probe]] | Mapping[int, Form[Probe]]]:
        """The form of each, by station."""
        pieces, speeds, places = self.pieces, self.speeds, range(len(self.speeds))
        return {
            "jobs": [{piece.probe: piece.jobs for piece in own} for own in pieces],
            "busy": [
                {piece.probe: piece.busy / speeds[s].servers for piece in pieces[s] if piece.busy} for s in places
            ],
            "departures": self.served,
            "visits": [self._leaving([s]) if pieces[s] else {} for s in places],
            "losses": self.lost,
            "empty": [{Probe(s, -1, top=0): 1.0} for s in places],
            "full": [{_always((s,)): 1.0} if pieces[s] and speeds[s].finite else {} for s in places],
            "blocked": defaultdict(dict),
            "population": {WHOLE: {piece.probe: piece.jobs for own in pieces for piece in own}},
            "completions": {WHOLE: self.finished},
            "entries": {WHOLE: self._leaving(places) if self.one_visit else self.admitted},
            "all_losses": {WHOLE: total(*self.lost.values())},
        }

    def _can_fail(self, flow: Flow) -> bool:
        """Whether the job may find no room. Its own origin always has some."""
        return bool(flow.destinations) and all(self.speeds[s].finite and s != flow.origin for s in flow.destinations)

    def _add_arrivals(self, flow: Flow, no_room: Probe, rate: float) -> None:
        if flow.negative:
            add(self.struck[flow.destinations[0]], no_room._replace(room=True, spared=0), rate)
            return
        if self._can_fail(flow):
            add(self.lost[flow.destinations[-1]], no_room, rate)
        add(self.admitted, no_room._replace(room=True), rate)

    def _add_services(self, flow: Flow, probe: Probe, rate: float) -> None:
        no_room = probe._replace(watched=flow.destinations)
        add(self.served[flow.origin], no_room._replace(room=True) if flow.blocks else probe, rate)
        if flow.negative:
            (victim,) = flow.destinations
            add(self.struck[victim], no_room._replace(room=True, spared=int(victim == flow.origin)), rate)
            add(self.finished, probe, rate)
        elif self._can_fail(flow):
            add(self.blocked[flow.origin] if flow.blocks else self.lost[flow.destinations[-1]], no_room, rate)
        elif not flow.destinations:
            add(self.finished, probe, rate)

    def _leaving(self, stations: Sequence[int]) -> Form[Probe]:
        """The rate out, which equals the rate in."""
        removals = {p.probe: self.speeds[s].removal_rate * p.occupied for s in stations for p in self.pieces[s]}
        return total(removals, *[rates.get(s, {}) for rates in (self.served, self.struck) for s in stations])

    def excess(self, stations: Sequence[int]) -> tuple[Form[Probe], float] | None:
        """For Little's law: `jobs - shortest * rate out`, and that shortest possible time, if there is one.

        The excess is 0 while every job is served at the best speed.
        """
        paces = {
            p: (p.rate + self.speeds[s].removal_rate * p.occupied) / p.jobs for s in stations for p in self.pieces[s]
        }
        if not paces or not self.struck.keys().isdisjoint(stations):
            return None
        best = max(paces.values())
        slack = {p.probe: p.jobs * (1 - pace / best) for p, pace in paces.items() if pace < best * (1 - ROUNDING)}
        held = {probe: rate / best for station in stations for probe, rate in self.blocked[station].items()}
        return total(slack, held), 1 / best


def _pieces(station: int, speed: Speed) -> list[_Piece]:
    if speed.rates:
        tops = [*range(1, speed.levels), UNLIMITED]
        serving = [_Piece(Probe(station, k, top=tops[k]), k + 1, rate, 1, 1) for k, rate in enumerate(speed.rates)]
    else:
        serving = [_Piece(Probe(station, 0), 1, speed.rate, 1, 1)]
        if speed.endless:
            return [*serving, _Piece(Probe(station, 1, UNLIMITED), 1, speed.rate, 1)]
        if speed.levels > 1:
            serving.append(_Piece(Probe(station, 1, speed.levels - 1), 1, speed.rate, 1))
    return [*serving, _Piece(Probe(station, speed.levels, UNLIMITED), 1)]


def _arrival_rates(flow: Flow) -> list[tuple[Probe, float]]:
    """The rate of a stream in each of its phases, with the probe of that phase and of full destinations."""
    if flow.clock is None:
        return [(_always(flow.destinations), flow.weight)]
    rates = enumerate(flow.clock.arrival_rates())
    return [(Probe(flow.phase_row, k - 1, top=k, watched=flow.destinations), rate) for k, rate in rates if rate]


def _always(watched: tuple[int, ...]) -> Probe:
    """1 if the watched stations are full."""
    return Probe(watched[0], -1, watched=watched)
