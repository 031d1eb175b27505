"""From a network to the engine's tables."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from psim.model.distributions import Exponential
from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.station import Station
from psim.model.structure import can_be_refused
from psim.model.ticks import ticks_per_unit
from psim.simulate.engine import records
from psim.simulate.engine.law_tables import LawTables, Row, odds_before
from psim.simulate.engine.records import World
from psim.simulate.steady_state import service_laws
from psim.simulate.time_scales import phase_changes, timings

_DISCIPLINES = {"fcfs": records.FCFS, "ps": records.PS, "lcfs_pr": records.LCFS_PR}
_ACTIONS = {"reject": records.REJECT, "repeat_service": records.REPEAT, "block_after_service": records.BLOCK}

# A source's number stands above this bit of its Philox block numbers.
_SOURCE_SHIFT = 40


@dataclass(frozen=True)
class Lowered:
    """`world` is empty at time 0, has no slots for jobs yet, and must be copied. Its time runs in `ticks` a unit.

    `event_cost` is a rough bound on the work of one event, where the simplest takes 1.
    """

    network: Network
    world: World
    ticks: int
    event_cost: float


@functools.lru_cache(maxsize=4)
def lower(network: Network) -> Lowered:
    services = service_laws(network)
    laws = LawTables(ticks_per_unit([*services.values(), *(each.interarrival_time for each in network.arrivals)]))
    for station in network.stations:
        for job_class in network.class_names:
            own_phases = _count(station.servers) if _discipline(station) == records.FCFS else 0
            laws.add(services.get((station.name, job_class), Exponential(1.0)), own_phases)
    for arrival in network.arrivals:
        laws.add(arrival.interarrival_time)
    links: list[int] = []
    rates: list[float] = []
    nodes, routes, route_odds = _routing(network, links)
    stations = _stations(network, links, rates)
    timers = len(network.stations) + len(network.arrivals)
    sources = records.SOURCES * len(laws.laws)
    leaves = 1 << (timers - 1).bit_length()
    run: Row = {
        "stations": len(stations),
        "streams": len(network.arrivals),
        "classes": len(network.class_names),
        "leaves": leaves,
        "vacancy": -1,
        "struck": -1,
    }
    no_jobs = np.zeros(0, records.JOB)
    world = World(
        run=_table([run], records.RUN),
        stations=_table(stations, records.STATION),
        nodes=_table(nodes, records.NODE),
        routes=_table(routes, records.ROUTE),
        route_odds=np.array(route_odds),
        links=np.array(links, dtype=np.int64),
        rates=np.array(rates),
        laws=_table(laws.laws, records.LAW),
        phases=_table(laws.phases, records.PHASE),
        choices=_table(laws.choices, records.CHOICE),
        choice_odds=np.array(laws.odds),
        sources=_table([{"block": number << _SOURCE_SHIFT} for number in range(sources)], records.SOURCE),
        buffers=np.zeros(sources * records.BUFFERED),
        timer_times=np.full(2 * leaves, math.inf).view(np.int64),
        timer_numbers=np.arange(-leaves, leaves),
        serving=no_jobs,
        waiting=no_jobs,
        blocked=no_jobs,
        histogram=np.zeros(0),
        newcomers=np.zeros(0, np.int64),
    )
    scanned = max(route.get("target_count", 0) for route in routes) / 8
    return Lowered(network, world, laws.ticks, max(scanned, *(phase_changes(each.law) for each in timings(network))))


def _routing(network: Network, links: list[int]) -> tuple[list[Row], list[Row], list[float]]:
    """The nodes, the routes and their odds. The destinations are added to `links`."""
    classes = {name: place for place, name in enumerate(network.class_names)}

    def row(flow: Arrival | Route, when_full: str, job_class: str | None) -> Row:
        links.extend(network.index[name] for name in flow.to)
        return {
            "action": records.NEGATIVE if flow.negative else _ACTIONS[when_full],
            "first_target": network.index[flow.to[0]],
            "targets": len(links) - len(flow.to),
            "target_count": 0 if flow.negative else len(flow.to),
            "shortest": flow.choose == "shortest",
            "job_class": classes[job_class],
        }

    routes = [row(arrival, "reject", network.class_of(arrival)) for arrival in network.arrivals]
    odds = [0.0] * len(routes)
    nodes: list[Row] = []
    for name in network.index:
        for job_class, place in classes.items():
            first, taken = len(routes), network.routes_from(name, job_class)
            routes += [row(route, route.when_full, route.becomes or job_class) for route in taken]
            weights = [route.p for route in taken]
            if network.exit_probability(name, job_class):
                routes.append({"action": records.EXIT})
                weights.append(network.exit_probability(name, job_class))
            odds += odds_before(weights)
            nodes.append({"job_class": place, "routes": first, "route_count": len(weights)})
    return nodes, routes, odds


def _stations(network: Network, links: list[int], rates: list[float]) -> list[Row]:
    """The stations. Those that can be blocked on each are added to `links`, and its rates to `rates`."""
    feeders: dict[str, set[int]] = {name: set() for name in network.index}
    for route in network.routes:
        if route.when_full == "block_after_service" and can_be_refused(network, route):
            for name in route.to:
                feeders[name].add(network.index[route.origin])
    rows: list[Row] = []
    for station in network.stations:
        rows.append(
            {
                "capacity": _count(station.capacity),
                "servers": _count(station.servers),
                "discipline": _discipline(station),
                "paced": _discipline(station) == records.PS or station.rates is not None,
                "rates": len(rates),
                "rate_count": len(station.rates or ()),
                "feeders": len(links),
                "feeder_count": len(feeders[station.name]),
            }
        )
        rates += station.rates or ()
        links += sorted(feeders[station.name])
    return rows


def _discipline(station: Station) -> int:
    """Where every job has a server, the disciplines are all the same."""
    return records.FCFS if station.servers >= station.capacity else _DISCIPLINES[station.discipline]


def _count(value: float) -> int:
    return int(min(value, records.UNLIMITED))


def _table(rows: list[Row], record: np.dtype[np.void]) -> records.Records:
    return np.array([tuple(row.get(key, 0) for key in record.names or ()) for row in rows], dtype=record)
