"""Every quantity as a weighted sum of probes: whole-number functions of the state, which a window adds up exactly.

Throughputs and losses are expected rates given the state, so no event is counted and a single state is a valid
reading. All weights are positive, so nothing cancels, and what never happened is exactly 0.

Jobs get in as often as they go, and for each queue length: as many find n others as leave n behind. So what arriving
jobs see, wherever they come from, follows from the rates out of their station.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from psim.markov.events.dynamics import Dynamics, Flow, Speed
from psim.markov.transitions import OUTSIDE
from psim.markov.windows.linear_forms import ROUNDING, Form, Ratio, add, divided, total
from psim.metrics.extras import Extras
from psim.metrics.keys import NETWORK
from psim.metrics.quantities import USUAL, Quantity
from psim.metrics.rows import WHOLE, rows_by_names
from psim.model.graphs import reachable

UNLIMITED = 2**62


class Probe(NamedTuple):
    """With x jobs at `station`: x - `base` cut to [0, `span`], if x <= `top`, and else 0.

    It is also 0 unless all the `watched` stations are full, or with `room`, unless one of them is not.
    With `spared` at 0 or more, holding at most that many jobs takes the place of being full.
    With a `batch` it counts how many of so many jobs find the stations that way, as they come one by one.
    """

    station: int
    base: int
    span: int = 1
    top: int = UNLIMITED
    watched: tuple[int, ...] = ()
    room: bool = False
    spared: int = -1
    batch: int = 1


ALWAYS = Probe(0, -1)


Forms = dict[Quantity, Sequence[Form[Probe]] | Mapping[int, Form[Probe]]]


class Asked(NamedTuple):
    """Metrics on request, with numbers for the names of stations, and what they need to know of the disciplines.

    Arriving jobs can find no free server only at the `lined` stations. No job ever waits at the `shared` ones.
    """

    extras: Extras = ()
    lined: frozenset[int] = frozenset()
    shared: frozenset[int] = frozenset()


class _Piece(NamedTuple):
    """What each unit of a probe adds to a station's jobs, service rate, busy servers, being occupied, and line."""

    probe: Probe
    jobs: float
    rate: float = 0.0
    busy: float = 0.0
    occupied: float = 0.0
    waiting: float = 0.0


def probe_ratios(dynamics: Dynamics, asked: Asked) -> Iterator[Ratio[Probe]]:
    """One for each row of a solution. The names of the stations play no part."""
    rates = _Rates(dynamics.given or dynamics)
    forms, everywhere = rates.quantities(), range(len(dynamics.speeds))
    forms |= rates.on_request(asked) if asked.extras else {}
    saturated = frozenset([None] if dynamics.given else [])
    formulas = rows_by_names(tuple(map(str, everywhere)), (None,), USUAL, asked.extras, saturated)
    for metric, (quantity, place, _), below in formulas.values():
        above, offset = forms[quantity][place], 0.0
        if (quantity, metric.per) == ("jobs", "visits"):
            above, offset = rates.excess([place]) or (above, offset)
        elif (quantity, metric.per) == ("population", "entries") and rates.one_visit:
            above, offset = rates.excess(everywhere) or (above, offset)
        elif quantity == "empty" and not metric.per and not rates.pieces[place]:
            above, offset = {}, 1.0
        if below:
            yield above, forms[below[0]][below[1]], offset
        else:
            yield divided(above, metric.divisor(rates.offered)), None, offset


class _Rates:
    """The rates at which jobs are served, blocked and lost at each station, and enter and finish in the network."""

    def __init__(self, dynamics: Dynamics) -> None:
        links: dict[int, list[int]] = defaultdict(list)
        for flow in dynamics.flows:
            links[flow.origin] += flow.receivers
        self.speeds, self.flows = dynamics.speeds, dynamics.flows
        self.refilled = [place for place, speed in enumerate(self.speeds) if speed.held]
        self.offered = sum(flow.mean_weight for flow in self.flows if flow.origin == OUTSIDE and flow.receivers)
        visited = reachable([OUTSIDE, *self.refilled], links)
        self.pieces = [_pieces(place, speed) if place in visited else [] for place, speed in enumerate(self.speeds)]
        self.served: dict[int, Form[Probe]] = defaultdict(dict)
        self.blocked: dict[int, Form[Probe]] = defaultdict(dict)
        self.lost: dict[int, Form[Probe]] = defaultdict(dict)
        self.struck: dict[int, Form[Probe]] = defaultdict(dict)  # removals whose rate depends on other stations too
        self.vacated: dict[int, Form[Probe]] = defaultdict(dict)  # services that free a place for a saturated source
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

    def quantities(self) -> Forms:
        """The form of each, by station."""
        pieces, speeds, places = self.pieces, self.speeds, range(len(self.speeds))
        refills = self._leaving(self.refilled, self.vacated)
        full = [ALWAYS if speed.held else _always((s,)) for s, speed in enumerate(speeds)]
        return {
            "jobs": [{piece.probe: piece.jobs for piece in own} for own in pieces],
            "busy": [
                {piece.probe: piece.busy / speeds[s].servers for piece in pieces[s] if piece.busy} for s in places
            ],
            "departures": self.served,
            "visits": [self._leaving([s]) if pieces[s] else {} for s in places],
            "losses": self.lost,
            "empty": [{} if speeds[s].held else {Probe(s, -1, top=0): 1.0} for s in places],
            "full": [{full[s]: 1.0} if pieces[s] and speeds[s].finite else {} for s in places],
            "blocked": defaultdict(dict),
            "population": {WHOLE: {piece.probe: piece.jobs for own in pieces for piece in own}},
            "completions": {WHOLE: self.finished},
            "entries": {WHOLE: self._leaving(places) if self.one_visit else total(self.admitted, refills)},
            "all_losses": {WHOLE: total(*self.lost.values())},
            "all_offers": {WHOLE: total({ALWAYS: self.offered}, refills)},
        }

    def on_request(self, asked: Asked) -> Forms:
        """The forms that only metrics on request need, at the stations that have any."""
        places = {int(key.station) for key in asked.extras if key.station != NETWORK}
        lines = {s: () if s in asked.shared else self.pieces[s] for s in places}
        return {
            "offers": {s: total(self._leaving([s]), self.lost.get(s, {})) if self.pieces[s] else {} for s in places},
            "waiting": {s: total({piece.probe: piece.waiting for piece in lines[s]}) for s in places},
            "delays": {s: self._delays(s) if s in asked.lined and self.pieces[s] else {} for s in places},
            "abandons": {s: self._abandons([s]) for s in places},
            "down": defaultdict(dict),
            "all_abandons": {WHOLE: self._abandons(range(len(self.speeds)))},
        }

    def _can_fail(self, flow: Flow) -> bool:
        """Whether the job may find no room. Its own origin always has some."""
        return bool(flow.destinations) and all(self.speeds[s].finite and s != flow.origin for s in flow.destinations)

    def _add_arrivals(self, flow: Flow, no_room: Probe, rate: float) -> None:
        if flow.negative:
            self._add_removals(flow, no_room, rate)
            return
        if self._can_fail(flow):
            add(self.lost[flow.destinations[-1]], no_room, rate)
        add(self.admitted, no_room._replace(room=True), rate)

    def _add_services(self, flow: Flow, probe: Probe, rate: float) -> None:
        no_room = probe._replace(watched=flow.destinations)
        add(self.served[flow.origin], _leaves(flow, probe), rate)
        if self.speeds[flow.origin].held and not flow.is_loop:
            others = tuple(station for station in flow.receivers if station != flow.origin)
            moves = _leaves(flow, probe) if others == flow.receivers else probe._replace(watched=others, room=True)
            add(self.vacated[flow.origin], moves, rate)
        if flow.negative:
            self._add_removals(flow, no_room, rate)
            add(self.finished, probe, rate)
        elif self._can_fail(flow):
            add(self.blocked[flow.origin] if flow.blocks else self.lost[flow.destinations[-1]], no_room, rate)
        elif not flow.destinations:
            add(self.finished, probe, rate)

    def _add_removals(self, flow: Flow, probe: Probe, rate: float) -> None:
        """A saturated source is so quick that every negative customer finds a job."""
        (victim,) = flow.destinations
        if self.speeds[victim].held:
            add(self.struck[victim], probe._replace(watched=(), batch=1), rate * flow.jobs)
        else:
            add(self.struck[victim], probe._replace(room=True, spared=int(victim == flow.origin)), rate)

    def _leaving(self, stations: Sequence[int], served: Mapping[int, Form[Probe]] | None = None) -> Form[Probe]:
        """The rate out, which equals the rate in; if these are `served`, with no other services."""
        removals = {p.probe: self.speeds[s].removal_rate * p.occupied for s in stations for p in self.pieces[s]}
        ways = (self.served if served is None else served, self.struck)
        return total(removals, *[rates.get(s, {}) for rates in ways for s in stations], self._abandons(stations))

    def _abandons(self, stations: Sequence[int]) -> Form[Probe]:
        return total({p.probe: self.speeds[s].patience * p.waiting for s in stations for p in self.pieces[s]})

    def _delays(self, station: int) -> Form[Probe]:
        """The rate of the jobs that leave no server free behind them."""
        speed, found = self.speeds[station], self._abandons([station])
        if speed.held:
            return self._leaving([station])
        crowded = [piece for piece in self.pieces[station] if piece.rate and piece.waiting]
        for piece in crowded or [_Piece(Probe(station, speed.seats), 1, speed.final_rate)]:
            add(found, piece.probe, speed.removal_rate)
            for flow in self.flows:
                if flow.origin == station:
                    add(found, _leaves(flow, piece.probe), flow.weight * piece.rate)
        struck = self.struck.get(station, {})
        return total(found, {probe._replace(spared=probe.spared + speed.seats): struck[probe] for probe in struck})

    def excess(self, stations: Sequence[int]) -> tuple[Form[Probe], float] | None:
        """For Little's law: `jobs - shortest * rate out`, and that shortest possible time, if there is one.

        The excess is 0 while every job is served at the best speed.
        """
        paces = {
            p: (p.rate + self.speeds[s].removal_rate * p.occupied + self.speeds[s].patience * p.waiting) / p.jobs
            for s in stations
            for p in self.pieces[s]
        }
        if not paces or not self.struck.keys().isdisjoint(stations):
            return None
        best = max(paces.values())
        slack = {p.probe: p.jobs * (1 - pace / best) for p, pace in paces.items() if pace < best * (1 - ROUNDING)}
        held = {probe: rate / best for station in stations for probe, rate in self.blocked[station].items()}
        return total(slack, held), 1 / best


def _pieces(station: int, speed: Speed) -> list[_Piece]:
    if speed.held:
        return [_Piece(Probe(station, -1), speed.held, speed.final_rate, speed.seats, 1, speed.held - speed.seats)]
    if speed.rates:
        tops = [*range(1, speed.levels), UNLIMITED]
        serving = [_Piece(Probe(station, k, top=tops[k]), k + 1, rate, 1, 1, k) for k, rate in enumerate(speed.rates)]
    else:
        serving = [_Piece(Probe(station, 0), 1, speed.rate, 1, 1)]
        if speed.endless:
            return [*serving, _Piece(Probe(station, 1, UNLIMITED), 1, speed.rate, 1)]
        if speed.levels > 1:
            serving.append(_Piece(Probe(station, 1, speed.levels - 1), 1, speed.rate, 1))
    return [*serving, _Piece(Probe(station, speed.levels, UNLIMITED), 1, waiting=1)]


def _leaves(flow: Flow, service: Probe) -> Probe:
    """A service whose job does not have to repeat it."""
    return service._replace(watched=flow.destinations, room=True) if flow.blocks else service


def _arrival_rates(flow: Flow) -> list[tuple[Probe, float]]:
    """The rate of a stream in each of its phases, with the probe of that phase and of full destinations."""
    if flow.clock is None:
        return [(_always(flow.destinations)._replace(batch=flow.jobs), flow.weight)]
    rates = enumerate(flow.clock.arrival_rates())
    full = Probe(flow.phase_row, 0, watched=flow.destinations, batch=flow.jobs)
    return [(full._replace(base=k - 1, top=k), rate) for k, rate in rates if rate]


def _always(watched: tuple[int, ...]) -> Probe:
    """1 if the watched stations are full."""
    return Probe(watched[0], -1, watched=watched)
