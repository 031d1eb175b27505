"""Every metric as a weighted sum of probes: whole-number functions of the state, which a window adds up exactly.

Throughputs and losses are expected rates given the state, so no event is counted and a single state is a valid
reading. All weights are positive, so nothing cancels, and what never happened is exactly 0.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from psim.markov.events.dynamics import Dynamics, Flow, Speed
from psim.markov.transitions import OUTSIDE
from psim.model.graphs import reachable

UNLIMITED = 2**62
_ROUNDING = 1e-14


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


Form = dict[Probe, float]


class Formula(NamedTuple):
    """`offset + E[above]`, or `offset + E[above] / E[below]`."""

    above: Form
    below: Form | None = None
    offset: float = 0.0


class _Piece(NamedTuple):
    """What each unit of a probe adds to a station's jobs, service rate, busy servers, and to its being occupied."""

    probe: Probe
    jobs: float
    rate: float = 0.0
    busy: float = 0.0
    occupied: float = 0.0


def formulas(dynamics: Dynamics) -> dict[tuple[int, str], Formula]:
    """The metrics of each station in turn, and then those of the network, which has the number `OUTSIDE`."""
    links: dict[int, list[int]] = defaultdict(list)
    for flow in dynamics.flows:
        links[flow.origin] += flow.receivers
    visited = reachable([OUTSIDE], links)
    pieces = [_pieces(place, speed) if place in visited else [] for place, speed in enumerate(dynamics.speeds)]
    rates = _Rates(dynamics, pieces)
    found: dict[tuple[int, str], Formula] = {}
    for place, (speed, own) in enumerate(zip(dynamics.speeds, pieces, strict=True)):
        metrics = {
            "mean_jobs": Formula({piece.probe: piece.jobs for piece in own}),
            "utilization": Formula({piece.probe: piece.busy / speed.servers for piece in own if piece.busy}),
            "throughput": Formula(rates.served[place]),
            "response_time": rates.response_time([place]),
            "p_empty": Formula({Probe(place, -1, top=0): 1.0}) if own else Formula({}, offset=1.0),
            "p_full": Formula({_always((place,)): 1.0} if own and speed.finite else {}),
            "p_blocked": Formula({}),
            "loss_rate": Formula(rates.lost[place]),
        }
        found |= {(place, name): formula for name, formula in metrics.items()}
    jobs = {piece.probe: piece.jobs for own in pieces for piece in own}
    lost = _total(*rates.lost.values())
    offered = sum(flow.mean_weight for flow in dynamics.flows if flow.origin == OUTSIDE and not flow.negative)
    one_visit = not any(links[place] for place in visited - {OUTSIDE}) and not rates.struck
    metrics = {
        "mean_jobs": Formula(jobs),
        "throughput": Formula(rates.finished),
        "response_time": rates.response_time(range(len(pieces))) if one_visit else Formula(jobs, rates.admitted),
        "loss_rate": Formula(lost),
        "loss_probability": Formula({probe: rate / offered for probe, rate in lost.items()}),
    }
    return found | {(OUTSIDE, name): formula for name, formula in metrics.items()}


class _Rates:
    """The rates at which jobs are served, blocked and lost at each station, and enter and finish in the network."""

    def __init__(self, dynamics: Dynamics, pieces: list[list[_Piece]]) -> None:
        self.speeds, self.pieces = dynamics.speeds, pieces
        self.served: dict[int, Form] = defaultdict(dict)
        self.blocked: dict[int, Form] = defaultdict(dict)
        self.lost: dict[int, Form] = defaultdict(dict)
        self.struck: dict[int, Form] = defaultdict(dict)  # removals whose rate depends on more than their station
        self.admitted: Form = {}
        self.finished: Form = {}
        for flow in dynamics.flows:
            if flow.origin == OUTSIDE:
                for probe, rate in _arrival_rates(flow):
                    self._add_arrivals(flow, probe, rate)
            else:
                for piece in pieces[flow.origin]:
                    self._add_services(flow, piece.probe, flow.weight * piece.rate)

    def _can_fail(self, flow: Flow) -> bool:
        """Whether the job may find no room. Its own origin always has some."""
        return bool(flow.destinations) and all(self.speeds[s].finite and s != flow.origin for s in flow.destinations)

    def _add_arrivals(self, flow: Flow, no_room: Probe, rate: float) -> None:
        if flow.negative:
            _add(self.struck[flow.destinations[0]], no_room._replace(room=True, spared=0), rate)
            return
        if self._can_fail(flow):
            _add(self.lost[flow.destinations[-1]], no_room, rate)
        _add(self.admitted, no_room._replace(room=True), rate)

    def _add_services(self, flow: Flow, probe: Probe, rate: float) -> None:
        no_room = probe._replace(watched=flow.destinations)
        _add(self.served[flow.origin], no_room._replace(room=True) if flow.blocks else probe, rate)
        if flow.negative:
            (victim,) = flow.destinations
            _add(self.struck[victim], no_room._replace(room=True, spared=int(victim == flow.origin)), rate)
            _add(self.finished, probe, rate)
        elif self._can_fail(flow):
            _add(self.blocked[flow.origin] if flow.blocks else self.lost[flow.destinations[-1]], no_room, rate)
        elif not flow.destinations:
            _add(self.finished, probe, rate)

    def response_time(self, stations: range | list[int]) -> Formula:
        """Little's law with the rate out, which equals the rate in, as the shortest possible time plus an excess.

        The excess is `jobs - shortest * rate out`, so it is 0 while every job is served at the best speed.
        """
        removals = {p: self.speeds[s].removal_rate * p.occupied for s in stations for p in self.pieces[s]}
        if not removals:
            return Formula({}, {})
        paces = {piece: (piece.rate + removal) / piece.jobs for piece, removal in removals.items()}
        best = max(paces.values())
        slack = {p.probe: p.jobs * (1 - pace / best) for p, pace in paces.items() if pace < best * (1 - _ROUNDING)}
        held = {probe: rate / best for station in stations for probe, rate in self.blocked[station].items()}
        leaving = _total({piece.probe: rate for piece, rate in removals.items()}, *(self.served[s] for s in stations))
        if struck := [self.struck[station] for station in stations if station in self.struck]:
            return Formula({piece.probe: piece.jobs for piece in removals}, _total(leaving, *struck))
        return Formula(_total(slack, held), leaving, 1 / best)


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


def _add(form: Form, probe: Probe, weight: float) -> None:
    if weight:
        form[probe] = form.get(probe, 0.0) + weight


def _total(*forms: Form) -> Form:
    total: Form = {}
    for form in forms:
        for probe, weight in form.items():
            _add(total, probe, weight)
    return total
