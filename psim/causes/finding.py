"""The rare causes of a network, from its description alone."""

from __future__ import annotations

import functools
import graphlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psim.causes.cause import MANY_JOBS, MANY_VISITS, Cause, Kind, Sign
from psim.causes.clusters import clusters
from psim.causes.outcomes import outcomes_of
from psim.causes.regimes import fast_levels, regimes, slows_down
from psim.causes.sketch import OUTSIDE, ROOMY, Sketch, sketch_of
from psim.kernels.array_types import Floats
from psim.model import distributions as dist
from psim.model import structure
from psim.model.flows import Route
from psim.model.network import Network

# A network whose rates and probabilities all lie within this factor has no cause that could hide behind another.
_TAME = 20.0
_PLAIN_LAWS = (dist.Exponential, dist.Erlang, dist.Deterministic, dist.Uniform)
# How far the sketch may be too low.
_ROUGHNESS = 3.0
_ORDINARY_VISITS = 0.9


class Survey(NamedTuple):
    sketch: Sketch
    causes: tuple[Cause, ...]


def causes_of(network: Network) -> tuple[Cause, ...]:
    found = survey(network)
    return () if found is None else found.causes


@functools.lru_cache(maxsize=64)
def survey(network: Network) -> Survey | None:
    """None for a tame network."""
    if _is_tame(network):
        return None
    sketch = sketch_of(network)
    if not sketch.flow.any():
        return None
    finder = _Finder(sketch)
    with np.errstate(all="ignore"):
        episodes = [*finder.arrivals(), *finder.services(), *finder.stays(), *finder.blocking()]
        lengths = [*finder.lengths(), *finder.visits()]
        for i, station in enumerate(network.stations):
            if station.rates and sketch.queues.offered[i]:
                episodes += regimes(sketch, i) if slows_down(station.rates) else ()
                lengths += fast_levels(sketch, i, _TAME)
        causes = [*map(finder.weighed, episodes), *lengths]
    return Survey(sketch, tuple(each for each in causes if each.top_rate > 0 and 0 < each.duration < math.inf))


def with_regime(network: Network, station: int, jobs: float, duration: float) -> Survey:
    """Add a regime that a pilot came upon. Nothing says how often it begins, but how often the station is so full."""
    sketch, causes = survey(network) or (sketch_of(network), ())
    text = f'a second regime, in which station "{network.stations[station].name}" holds about {jobs:.0f} jobs'
    held_up, sign = duration * network.arrival_rate, Sign(station, jobs)
    return Survey(sketch, (*causes, Cause("regime", text, (station,), 0.0, 1 / duration, duration, held_up, 1.0, sign)))


def _is_tame(network: Network) -> bool:
    """Many jobs at once are no sign of a rarity, so arrivals may be much faster than a service."""
    laws: list[dist.Distribution] = []
    rates: list[float] = []
    for station in network.stations:
        if slows_down(station.rates):
            return False
        rates += station.rates or ()
        laws += [] if station.rates else map(station.service_time, station.by_class or [None])
    if not all(isinstance(law, _PLAIN_LAWS) for law in (*laws, *(each.interarrival_time for each in network.arrivals))):
        return False
    rates += [1 / law.mean_time for law in laws]
    streams = [each.mean_rate for each in network.arrivals]
    chances = [route.p for route in network.routes]
    chances += [network.exit_probability(name, each) for name in network.index for each in network.class_names]
    return (
        max(rates) <= _TAME * min(rates)
        and max(rates + streams) <= _TAME * min(streams, default=math.inf)
        and all(p == 0 or p * _TAME >= 1 for p in chances)
        and (math.prod(filter(None, chances)) * _TAME**2 >= 1 or not _has_loop(network))
    )


def _has_loop(network: Network) -> bool:
    """Around one, ordinary probabilities can multiply to a very long stay."""
    try:
        graphlib.TopologicalSorter(structure.successors(network)).prepare()
    except graphlib.CycleError:
        return True
    return False


def _cause(kind: Kind, text: str, stations: tuple[int, ...], rate: float, duration: float, jobs: float) -> Cause:
    return Cause(kind, text, stations, float(rate), _ROUGHNESS * float(rate), float(duration), float(jobs))


class _Finder:
    def __init__(self, sketch: Sketch) -> None:
        self.sketch, self.network, self.queues = sketch, sketch.network, sketch.queues
        queues = self.queues
        # The jobs that one server would have served in a unit of time, had it not been held.
        self.crowd = np.minimum(queues.offered, queues.peak) / queues.servers * (queues.servers < ROOMY)
        line = np.minimum(queues.room - queues.servers, 1 / np.maximum(1 - queues.load, 1e-3))
        self.sojourn: Floats = sketch.time * (1 + queues.p_wait * line / queues.servers)[sketch.station]
        order = np.argsort(self.sojourn)
        flows = np.cumsum(sketch.flow[order])
        self.ordinary = float(self.sojourn[order[np.searchsorted(flows, _ORDINARY_VISITS * flows[-1])]])
        self.classes = np.bincount(sketch.station, minlength=len(queues.room))

    def weighed(self, cause: Cause) -> Cause:
        return cause._replace(size=max(cause.jobs / MANY_JOBS, cause.duration / self.ordinary / MANY_VISITS))

    def arrivals(self) -> Iterator[Cause]:
        for arrival in self.network.arrivals:
            stations = tuple(self.network.index[name] for name in arrival.to)
            for each in outcomes_of(arrival.interarrival_time, 1):
                rate, jobs = each.chance * arrival.mean_rate, abs(each.ends - each.duration * arrival.mean_rate)
                text = f'{each.name} of arrival "{arrival.name}"'
                yield _cause("arrival", text, stations, rate, each.duration, jobs)._replace(
                    top_rate=rate, arrival=arrival.name
                )

    def services(self) -> Iterator[Cause]:
        for (name, job_class), i, flow in zip(self.sketch.nodes, self.sketch.station, self.sketch.flow, strict=True):
            station = self.network.stations[i]
            law = station.service_time(job_class)
            backs_up = self.queues.room[i] >= ROOMY > self.queues.servers[i] and station.discipline == "fcfs"
            for each in outcomes_of(law, 1 + bool(backs_up)):
                text = f'{each.name} of the service at station "{name}"'
                yield _cause(
                    "service", text, (int(i),), each.chance * flow, each.duration, each.duration * self.crowd[i]
                )

    def stays(self) -> Iterator[Cause]:
        """A job that comes to a station, a class or a loop of them."""
        sketch = self.sketch
        roots = {OUTSIDE, *(max(members, key=lambda node: sketch.flow[node]) for _, members in sketch.chains)}
        starts = structure.populations(self.network)
        for members, rate in clusters(sketch.links, roots):
            if rate > 0:
                visits, stations = sketch.flow[members] / rate, sketch.station[members]
                jobs = float(visits @ (sketch.time[members] * self.crowd[stations]))
                nodes, own = [sketch.nodes[node] for node in sorted(members)], tuple(sorted(set(stations.tolist())))
                cause = _cause("stay", _spell(nodes), own, rate, float(visits @ self.sojourn[members]), jobs)
                sign = Sign(own[0], 1) if len(own) == 1 and self.classes[own[0]] == len(members) else None
                yield cause._replace(sign=sign, at_start=any(node in starts for node in nodes))

    def visits(self) -> Iterator[Cause]:
        """Any job at a station of several classes, which shows in its queue length as no single class does."""
        flows, jobs = self.sketch.total(self.sketch.flow), self.sketch.total(self.sketch.flow * self.sojourn)
        for i in np.flatnonzero((self.classes > 1) & (flows > 0)).tolist():
            text = f'a job at station "{self.network.stations[i].name}"'
            yield _cause("stay", text, (i,), flows[i], jobs[i] / flows[i], 0.0)._replace(sign=Sign(i, 1))

    def blocking(self) -> Iterator[Cause]:
        """A server that a full station holds up. One that repeats its service may draw another route."""
        sketch, queues = self.sketch, self.queues
        for way in sketch.ways:
            stations = sketch.station[way.targets].tolist()
            if not isinstance(way.flow, Route) or way.flow.when_full == "reject" or way.flow.origin in way.flow.to:
                continue
            if all(self.network.stations[j].capacity == queues.room[j] for j in stations):
                i, last = int(sketch.station[way.origin]), min(stations, key=lambda j: queues.p_full[j])
                duration = 1 / queues.peak[stations].sum()
                if way.flow.when_full == "repeat_service" and way.weight < 1:
                    duration = min(duration, sketch.time[way.origin] / (1 - way.weight))
                rate = sketch.flow[way.origin] * way.weight * queues.p_full[last]
                text = f'station "{way.flow.origin}" being blocked by "{self.network.stations[last].name}"'
                yield _cause("blocking", text, (i,), rate, duration, duration * self.crowd[i])

    def lengths(self) -> Iterator[Cause]:
        """A job that waits, and a station that is full."""
        queues = self.queues
        for i, station in enumerate(self.network.stations):
            load, servers, room = float(queues.load[i]), math.floor(queues.servers[i]), float(queues.room[i])
            duration = 1 / queues.peak[i]
            for text, least, share in (
                (f'a wait at station "{station.name}"', servers + 1, queues.p_wait[i] * (servers + 1 < room)),
                (f'station "{station.name}" being full', room, queues.p_full[i] * (1 < room < ROOMY)),
            ):
                cause = _cause("length", text, (i,), share / duration, duration, load)
                yield cause._replace(sign=Sign(i, least, decay=min(load, 1.0)))


def _spell(nodes: list[structure.Node]) -> str:
    names, classes = (list(dict.fromkeys(column)) for column in zip(*nodes, strict=True))
    whose = f' of class "{classes[0]}"' if len(classes) == 1 and classes[0] else ""
    listed = ", ".join(f'"{name}"' for name in names[:3]) + (", .." if len(names) > 3 else "")
    return f"a job{whose} at station{'s' * (len(names) > 1)} {listed}"
