"""The mean flows of the jobs from outside.

They are exact for a stable network of infinite queues with fixed routes. Elsewhere they describe a fluid: a station
passes on the lesser of what it is offered and what it can serve, and random losses and blocking are left out.
A saturated source brings as much as the stations and regions that hold it back can pass.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from psim.kernels.array_types import Floats
from psim.model.flows import Arrival, Route
from psim.model.graphs import reachable
from psim.model.limits import least_time, peak_rate, priority_at, sheds, turns_away
from psim.model.network import Network
from psim.model.saturation import solve_traffic
from psim.model.structure import can_be_refused
from psim.model.tasks import Place, destinations, open_places

_ROUNDS = 300
_UNDAMPED_ROUNDS = 20


@dataclass(frozen=True)
class Flows:
    """`offered` and `served` are (stations, classes) and count tasks; the other arrays are (stations,).

    `patient_load` leaves out the classes that abandon rather than pile up. `region_load` is the share of a region's
    capacity that service alone takes. `supplied` is what each saturated source brings to each of its stations.
    `settled` says whether the iteration converged.
    """

    offered: Floats
    served: Floats
    negative: Floats
    load: Floats
    settled: bool
    patient_load: Floats
    region_load: dict[str, float]
    supplied: dict[tuple[str, str], float]


def open_flows(network: Network) -> Flows:
    """Solve the traffic equations.

    Negative customers add to a station's service rate, as in Gelenbe's equations. An overflow list fills its stations
    in order, and `shortest` levels their loads. An overloaded station serves its classes by priority, then those that
    stay before those that abandon, and else in the proportions in which they come. These, and the rates of saturated
    sources, are found by a damped iteration.
    """
    grid = _Grid(network)
    streams, peak = _streams(grid), grid.peak
    sources = [(each, _holding_back(network, each)) for each in streams if each.is_saturated]
    negative = _negative_rates(streams, np.zeros(peak.shape))
    passing = 1 / (1 + negative[:, None] / peak)
    for done in range(_ROUNDS):
        limits, step = peak + negative[:, None], 1 if done < _UNDAMPED_ROUNDS else 0.3
        offered = _offered(streams, limits, passing)
        load = (offered / limits).sum(axis=1)
        served = grid.taken(offered, limits, load) / (1 + negative[:, None] / peak)
        region_load = grid.region_loads(served)
        new_passing = np.divide(served, np.minimum(offered, limits), out=passing.copy(), where=offered > 0)
        new_negative = _negative_rates(streams, served)
        change = max(
            _share_out(network, streams, served, limits, load.copy(), step),
            np.abs(new_passing - passing).max(),
            (np.abs(new_negative - negative) / limits.min(axis=1)).max(),
            *(_throttle(grid, source, groups, load, region_load, step) for source, groups in sources),
        )
        if change < 1e-14:
            break
        passing, negative = (passing + new_passing) / 2, (negative + new_negative) / 2
    supplied = {
        (each.flow.name, name): each.weight for each, _ in sources for name in each.to if isinstance(each.flow, Arrival)
    }
    patient_load = (offered / limits * grid.is_patient).sum(axis=1)
    offered, served = (each.reshape(len(load), -1, len(network.class_names)).sum(axis=1) for each in (offered, served))
    return Flows(offered, served, negative, load, change < 1e-12, patient_load, region_load, supplied)


class _Grid:
    """Arrays with a row for each station. The columns are the classes, once more for each kind of task."""

    def __init__(self, network: Network) -> None:
        self.network, places = network, open_places(network)
        self._layers = {widths: k for k, widths in enumerate(sorted({(), *(place.widths for place in places)}))}
        self.places = sorted(places, key=self.number)
        shape = len(network.stations), len(self._layers) * len(network.class_names)
        self.peak, self.is_patient = np.full(shape, math.inf), np.ones(shape, bool)
        self._job_time, self._rank = np.zeros(shape), np.zeros(shape)
        for place in self.places:
            station, job_class, cell = network.station(place.station), place.job_class, self.number(place)
            room = min((each.capacity for each in network.regions_entered(station.name)), default=math.inf)
            self.peak.flat[cell] = peak_rate(station, job_class, room * place.tasks)
            self.is_patient.flat[cell] = not sheds(station, job_class)
            if room < math.inf:
                self._job_time.flat[cell] = least_time(station, job_class) / place.tasks
            elif not station.is_finite:
                self._rank.flat[cell] = 2 * priority_at(network, station, job_class) + sheds(station, job_class)

    def number(self, place: Place) -> int:
        classes = self.network.class_names
        row = self.network.index[place.station] * len(self._layers) + self._layers[place.widths]
        return row * len(classes) + classes.index(place.job_class)

    def taken(self, offered: Floats, limits: Floats, load: Floats) -> Floats:
        """What the stations can deal with."""
        taken: Floats = offered / np.maximum(load, 1)[:, None]
        for i in np.flatnonzero((load > 1) & self._rank.any(axis=1)).tolist():
            work, rank = offered[i] / limits[i], self._rank[i]
            left, alike = 1 - (rank[:, None] > rank) @ work, (rank[:, None] == rank) @ work
            taken[i] = offered[i] * np.clip(np.divide(left, alike, out=np.sign(left), where=alike > 0), 0, 1)
        return taken

    def region_loads(self, served: Floats) -> dict[str, float]:
        jobs, index = (served * self._job_time).sum(axis=1), self.network.index
        regions = self.network.limiting_regions
        return {each.name: math.fsum(jobs[index[name]] for name in each.stations) / each.capacity for each in regions}


@dataclass
class _Stream:
    """An arrival (origin -1, `weight` its rate) or a route of one class (`weight` its p), between cells of the grid.

    At each target, so many `parts` make one.
    """

    flow: Arrival | Route
    origin: int
    weight: float
    to: tuple[str, ...]
    targets: list[int]
    parts: list[int]
    shares: list[float]

    @property
    def is_saturated(self) -> bool:
        return isinstance(self.flow, Arrival) and self.flow.is_saturated

    def rate(self, served: Floats) -> float:
        return self.weight * (float(served.flat[self.origin]) if self.origin >= 0 else 1.0)


def _streams(grid: _Grid) -> list[_Stream]:
    """A saturated source fills each station of a list, so it has a stream for each."""
    network = grid.network

    def stream(flow: Arrival | Route, origin: Place | None, weight: float, own: slice = slice(None)) -> _Stream:
        places, parts = zip(*destinations(network, flow, origin)[own], strict=True)
        targets, shares = [*map(grid.number, places)], [float(flow.forks or not k) for k in range(len(places))]
        return _Stream(flow, grid.number(origin) if origin else -1, weight, flow.to[own], targets, [*parts], shares)

    streams = []
    for arrival in network.arrivals:
        if arrival.is_saturated and not arrival.forks:
            streams += [stream(arrival, None, 1.0, slice(k, k + 1)) for k in range(len(arrival.to))]
        else:
            streams.append(stream(arrival, None, 1.0 if arrival.is_saturated else arrival.job_rate))
    return streams + [stream(route, each, route.p) for each in grid.places for route in network.routes_from(*each.node)]


def _holding_back(network: Network, source: _Stream) -> list[list[int]]:
    """The stations, and the lists of them, whose queues reach back to a saturated source."""
    regions = [region for name in source.to for region in network.regions_entered(name)]
    inside = {name for region in regions for name in region.stations if not network.station(name).is_finite}
    behind: dict[str, list[tuple[str, ...]]] = {}
    for route in network.routes:
        holds = route.when_full != "reject" and can_be_refused(network, route)
        if holds or (route.p and not route.negative and inside.issuperset(route.to)):
            groups = [(name,) for name in route.to] if route.forks else [route.to]
            behind.setdefault(route.origin, []).extend(groups)
    reached = reachable(
        source.to, {origin: [name for each in lists for name in each] for origin, lists in behind.items()}
    )
    groups = [(name,) for name in source.to] + [group for name in reached for group in behind.get(name, ())]
    return [[network.index[name] for name in group] for group in groups]


def _throttle(
    grid: _Grid, source: _Stream, groups: list[list[int]], load: Floats, region_load: dict[str, float], step: float
) -> float:
    """Move a saturated source a `step` toward the rate that fills its bottleneck. Returns the relative change."""
    network, speed = grid.network, grid.peak.min(axis=1)
    loads = [
        float(load[group] @ speed[group] / speed[group].sum()) for group in groups if speed[group].sum() < math.inf
    ]
    held = {network.stations[i].name for group in groups for i in group}
    loads += [region_load[region.name] for name in held for region in network.regions_entered(name)]
    before = source.weight
    source.weight = min(max(before / (max(loads, default=0.0) or 1.0) ** step, 1e-100), 1e100)
    return abs(source.weight / before - 1)


def _offered(streams: list[_Stream], limits: Floats, passing: Floats) -> Floats:
    external, links, passed = [0.0] * limits.size, [], passing.ravel().tolist()
    for stream in streams:
        ways = zip(stream.targets, stream.shares, stream.parts, strict=True)
        for target, share, parts in () if stream.flow.negative else ways:
            if stream.origin < 0:
                external[target] += stream.weight * share / parts
            else:
                links.append((stream.origin, target, stream.weight * share / parts * passed[stream.origin]))
    return solve_traffic(external, limits.ravel().tolist(), links).reshape(limits.shape)


def _negative_rates(streams: list[_Stream], served: Floats) -> Floats:
    rates = np.zeros(len(served))
    for stream in streams:
        if stream.flow.negative:
            rates[stream.targets[0] // served.shape[1]] += stream.rate(served)
    return rates


def _share_out(
    network: Network, streams: list[_Stream], served: Floats, limits: Floats, load: Floats, step: float
) -> float:
    """Move each list's shares a `step` toward what suits the others. Returns the largest change of a share."""
    change = 0.0
    for stream in streams:
        if len(stream.targets) == 1 or stream.flow.forks or not (rate := stream.rate(served)):
            continue
        stations = np.array(stream.targets) // limits.shape[1]
        speeds = np.minimum(limits.flat[stream.targets] * stream.parts, 1e200 * rate) / rate
        others = np.maximum(load[stations] - stream.shares / speeds, 0)
        if stream.flow.choose == "shortest":
            order = np.argsort(others)
            level = ((1 + np.cumsum((others * speeds)[order])) / np.cumsum(speeds[order])).min()
            shares = np.maximum(level - others, 0) * speeds
        else:
            is_bounded = [turns_away(network, name) for name in stream.flow.to]
            room = np.where(is_bounded, np.maximum(1 - others, 0) * speeds, 1)
            in_order = stream.flow.choose == "first_free"
            shares = np.diff(np.minimum(np.cumsum(room[:-1]), 1), prepend=0, append=1) if in_order else _in_turn(room)
        change = max(change, np.abs(shares - stream.shares).max())
        shares = step * shares + (1 - step) * np.array(stream.shares)
        stream.shares, load[stations] = shares.tolist(), others + shares / speeds
    return change


def _in_turn(room: Floats) -> Floats:
    """Equal shares, but that a station with too little room leaves the rest to the others."""
    ordered = np.sort(room)
    level = ((1 - np.cumsum(ordered) + ordered) / np.arange(len(room), 0, -1)).max()
    shares: Floats = np.minimum(room, level)
    return shares + (1 - float(shares.sum())) / len(room)
