"""The rare causes of a network, from its description alone."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psim.causes.cause import MANY_JOBS, MANY_VISITS, Cause, Sign, rough_cause
from psim.causes.clusters import clusters
from psim.causes.disruptions import batches, breakdowns, patient_jobs
from psim.causes.outcomes import outcomes_of
from psim.causes.refining import sketch_of
from psim.causes.regimes import fast_levels, regimes, slows_down
from psim.causes.sketch import OUTSIDE, ROOMY, Sketch
from psim.causes.tameness import TAME, is_tame
from psim.kernels.array_types import Floats
from psim.model import structure
from psim.model.flows import Route
from psim.model.limits import STARTING_AT_ONCE, priority_at, sheds
from psim.model.network import Network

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
    if is_tame(network):
        return None
    sketch = sketch_of(network)
    if not sketch.flow.any():
        return None
    finder = _Finder(sketch)
    with np.errstate(all="ignore"):
        episodes = [*finder.arrivals(), *finder.services(), *finder.stays(), *finder.blocking()]
        episodes += [*batches(sketch), *breakdowns(sketch, finder.crowd), *patient_jobs(sketch)]
        lengths = [*finder.lengths(), *finder.visits()]
        for i, station in enumerate(network.stations):
            if station.rates and sketch.queues.offered[i]:
                episodes += regimes(sketch, i) if slows_down(station.rates) else ()
                lengths += fast_levels(sketch, i, TAME)
        causes = [*map(finder.weighed, episodes), *lengths]
    return Survey(sketch, tuple(each for each in causes if each.top_rate > 0 and 0 < each.duration < math.inf))


def with_regime(network: Network, station: int, jobs: float, duration: float) -> Survey:
    """Add a regime that a pilot came upon. Nothing says how often it begins, but how often the station is so full."""
    sketch, causes = survey(network) or (sketch_of(network), ())
    text = f'a second regime, in which station "{network.stations[station].name}" holds about {jobs:.0f} jobs'
    held_up, sign = duration * sketch.arrival_rate, Sign(station, jobs)
    return Survey(sketch, (*causes, Cause("regime", text, (station,), 0.0, 1 / duration, duration, held_up, 1.0, sign)))


class _Finder:
    def __init__(self, sketch: Sketch) -> None:
        self.sketch, self.network, self.queues = sketch, sketch.network, sketch.queues
        queues = self.queues
        # The jobs that one server would have served in a unit of time, had it not been held.
        self.crowd = np.minimum(queues.offered, queues.peak) / queues.servers * (queues.servers < ROOMY)
        self.sojourn = _sojourns(sketch)
        order = np.argsort(self.sojourn)
        takes_time = [self.network.station(name).service_time(own).mean_time > 0 for name, own in sketch.nodes]
        flows = np.cumsum((sketch.flow * (takes_time if any(takes_time) else 1))[order])
        self.ordinary = float(self.sojourn[order[np.searchsorted(flows, _ORDINARY_VISITS * flows[-1])]])
        self.classes = np.bincount(sketch.station, minlength=len(queues.room))

    def weighed(self, cause: Cause) -> Cause:
        return cause._replace(size=max(cause.jobs / MANY_JOBS, cause.duration / self.ordinary / MANY_VISITS))

    def arrivals(self) -> Iterator[Cause]:
        for arrival in self.network.arrivals:
            stations = tuple(self.network.index[name] for name in arrival.to)
            for each in outcomes_of(arrival.interarrival_time, 1):
                rate, jobs = each.chance * arrival.mean_rate, abs(each.ends - each.duration * arrival.mean_rate)
                jobs *= arrival.job_rate / arrival.mean_rate
                text = f'{each.name} of arrival "{arrival.name}"'
                yield rough_cause("arrival", text, stations, rate, each.duration, jobs)._replace(
                    top_rate=rate, arrival=arrival.name, classes=(self.network.class_of(arrival),)
                )

    def services(self) -> Iterator[Cause]:
        for (name, job_class), i, flow in zip(self.sketch.nodes, self.sketch.station, self.sketch.flow, strict=True):
            station = self.network.stations[i]
            law = station.service_time(job_class)
            has_line = self.sketch.longest_queues[i] >= ROOMY > self.queues.servers[i]
            is_spared = self.network.room(name) < math.inf and self.queues.has_spare_server[i]
            backs_up = has_line and not is_spared and station.discipline not in STARTING_AT_ONCE
            for each in outcomes_of(law, 1 + bool(backs_up)):
                text = f'{each.name} of the service at station "{name}"'
                yield rough_cause(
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
                cause = rough_cause("stay", _spell(nodes), own, rate, float(visits @ self.sojourn[members]), jobs)
                sign = Sign(own[0], 1) if len(own) == 1 and self.classes[own[0]] == len(members) else None
                classes = tuple(dict.fromkeys(job_class for _, job_class in nodes))
                yield cause._replace(sign=sign, at_start=any(node in starts for node in nodes), classes=classes)

    def visits(self) -> Iterator[Cause]:
        """Any job at a station of several classes, which shows in its queue length as no single class does."""
        flows, jobs = self.sketch.total(self.sketch.flow), self.sketch.total(self.sketch.flow * self.sojourn)
        for i in np.flatnonzero((self.classes > 1) & (flows > 0)).tolist():
            text = f'a job at station "{self.network.stations[i].name}"'
            yield rough_cause("stay", text, (i,), flows[i], jobs[i] / flows[i], 0.0)._replace(sign=Sign(i, 1))

    def blocking(self) -> Iterator[Cause]:
        """A server that a full station holds up. One that repeats its service may draw another route."""
        sketch, queues = self.sketch, self.queues
        for way in sketch.ways:
            stations = sketch.station[way.targets].tolist()
            if not isinstance(way.flow, Route) or way.flow.when_full == "reject" or way.flow.origin in way.flow.to:
                continue
            full = [j for j in stations if self._can_fill(j, way.flow.origin)]
            if full and (way.flow.forks or full == stations):
                stations = [max(full, key=lambda j: queues.p_full[j])] if way.flow.forks else full
                i, last = int(sketch.station[way.origin]), min(stations, key=lambda j: queues.p_full[j])
                duration = 1 / queues.peak[stations].sum()
                if way.flow.when_full == "repeat_service" and way.weight < 1:
                    duration = min(duration, sketch.time[way.origin] / (1 - way.weight))
                rate = sketch.flow[way.origin] * way.weight * queues.p_full[last]
                text = f'station "{way.flow.origin}" being blocked by "{self.network.stations[last].name}"'
                yield rough_cause("blocking", text, (i,), rate, duration, duration * self.crowd[i])

    def _can_fill(self, i: int, origin: str) -> bool:
        station = self.network.stations[i]
        regions = [each.capacity for each in self.network.regions_entered(station.name, origin) if not each.waits]
        return bool(min([station.capacity, *regions]) <= self.queues.room[i])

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
                cause = rough_cause("length", text, (i,), share / duration, duration, load)
                yield cause._replace(sign=Sign(i, least, decay=min(load, 1.0)))


def _sojourns(sketch: Sketch) -> Floats:
    """The mean time of a visit at each node. Priorities share out the wait as in Cobham's formula."""
    network, queues = sketch.network, sketch.queues
    load, slowing, patience = (
        queues.load[sketch.station],
        np.ones(len(sketch.nodes)),
        np.full(len(sketch.nodes), np.inf),
    )
    ranks = np.array([priority_at(network, network.station(name), job_class) for name, job_class in sketch.nodes])
    for node, (name, job_class) in enumerate(sketch.nodes):
        i, station = sketch.station[node], network.station(name)
        if station.discipline in ("priority", "priority_pr"):
            work = sketch.flow * sketch.time * (sketch.station == i) / queues.servers[i]
            load[node] = min(load[node], work[ranks <= ranks[node]].sum())
            slowing[node] = 1 / max(1 - work[ranks < ranks[node]].sum(), 1 / queues.room[i], 1e-3)
        if sheds(station, job_class) and (law := station.patience_of(job_class)):
            patience[node] = law.mean_time
    servers = queues.servers[sketch.station]
    line = np.minimum(queues.room[sketch.station] - servers, 1 / np.maximum(1 - load, 1e-3)) * slowing
    patient = sketch.time * (1 + queues.p_wait[sketch.station] * line / servers)
    return np.asarray(np.minimum(patient, sketch.time + patience), float)


def _spell(nodes: list[structure.Node]) -> str:
    names, classes = (list(dict.fromkeys(column)) for column in zip(*nodes, strict=True))
    whose = f' of class "{classes[0]}"' if len(classes) == 1 and classes[0] else ""
    listed = ", ".join(f'"{name}"' for name in names[:3]) + (", .." if len(names) > 3 else "")
    return f"a job{whose} at station{'s' * (len(names) > 1)} {listed}"
