"""From a network to the engine's tables."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from psim.metrics.extras import Extras
from psim.model import structure
from psim.model.distributions import Deterministic, Exponential
from psim.model.features import features_of
from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.station import Station
from psim.model.ticks import ticks_per_unit
from psim.simulate.engine import records
from psim.simulate.engine.fittings import Fittings
from psim.simulate.engine.law_tables import LawTables, Row, odds_before
from psim.simulate.engine.records import World, count, table
from psim.simulate.regions import awaited, outside_lines, ways_into_lines
from psim.simulate.steady_state import is_struck_by_rank, service_laws
from psim.simulate.time_scales import phase_changes, timings

_DISCIPLINES = {"ps": records.PS, "random": records.AT_RANDOM}
_DISCIPLINES |= dict.fromkeys(("lcfs_pr", "priority_pr"), records.PREEMPTIVE)
_ACTIONS = {"reject": records.REJECT, "repeat_service": records.REPEAT, "block_after_service": records.BLOCK}
_CHOICES = {"shortest": records.SHORTEST, "round_robin": records.ROUND_ROBIN, "all": records.ALL}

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

    def spell(self, number: int) -> str:
        """One of the engine's stations, as messages name it."""
        stations = self.network.stations
        if number < len(stations):
            return f'station "{stations[number].name}"'
        return f'the line outside region "{outside_lines(self.network)[number - len(stations)].name}"'


@functools.lru_cache(maxsize=4)
def lower(network: Network, extras: Extras = ()) -> Lowered:
    fixed = [Deterministic(each.answer_within) for each in network.stations if each.answer_within]
    laws = LawTables(ticks_per_unit([*(each.law for each in timings(network)), *fixed]))
    size, services = len(network.stations) + len(outside_lines(network)), service_laws(network)
    for station in network.stations:
        has_own = _discipline(network, station) in (records.IN_TURN, records.AT_RANDOM) and not station.breakdowns
        for job_class in network.class_names:
            laws.add(services.get((station.name, job_class), Exponential(1.0)), count(station.servers) * has_own)
    for _ in range(len(laws.laws), size * len(network.class_names)):
        laws.add(Exponential(1.0))
    for arrival in network.arrivals:
        laws.add(arrival.interarrival_time)
    links, rates = [0], list[float]()
    stations, nodes = _stations(network, links, rates)
    routes, route_odds = _routing(network, nodes, links)
    rich = Fittings(network, extras, laws, links, is_used=bool(extras or features_of(network)))
    first_patience = size + len(rich.servers)
    first_stream = first_patience + len(network.stations) * any(each.patience for each in network.stations)
    leaves = 1 << (first_stream + len(network.arrivals) - 1).bit_length()
    sources, heads = records.SOURCES * len(laws.laws), int(stations[-1]["held"] + stations[-1]["line_count"]) + 1
    run: Row = {"stations": size, "streams": len(network.arrivals), "classes": len(network.class_names)}
    run |= {"leaves": leaves, "first_server": size, "first_patience": first_patience, "first_stream": first_stream}
    run |= {"fresh": heads, "pool": heads, "struck": records.NOWHERE, "tick": 1 / laws.ticks}
    world = World(
        run=table([run | rich.run], records.RUN),
        stations=table(stations, records.STATION),
        nodes=table(nodes, records.NODE),
        classes=table(rich.classes, records.CLASS),
        routes=table(routes, records.ROUTE),
        route_odds=np.array(route_odds),
        links=np.array(links, dtype=np.int64),
        rates=np.array(rates),
        laws=table(laws.laws, records.LAW),
        phases=table(laws.phases, records.PHASE),
        choices=table(laws.choices, records.CHOICE),
        choice_odds=np.array(laws.odds),
        sources=table([{"block": number << _SOURCE_SHIFT} for number in range(sources)], records.SOURCE),
        buffers=np.zeros(sources * records.BUFFERED),
        timer_times=np.full(2 * leaves, math.inf).view(np.int64),
        timer_numbers=np.arange(-leaves, leaves),
        jobs=table([{"before": head, "after": head} for head in range(heads)], records.JOB),
        serving=np.zeros(0, records.DUE),
        histogram=np.zeros(0),
        vacancies=np.zeros(size, np.int64),
        newcomers=np.zeros(0, np.int64),
        **rich.arrays(),
    )
    scanned = max(route.get("target_count", 0) for route in routes) / 8
    return Lowered(network, world, laws.ticks, max(scanned, *(phase_changes(each.law) for each in timings(network))))


def _routing(network: Network, nodes: list[Row], links: list[int]) -> tuple[list[Row], list[float]]:
    """The routes and their odds. Their places are added to the `nodes`, and the destinations to `links`."""
    classes = {name: place for place, name in enumerate(network.class_names)}
    turns: dict[int, int] = {}  # all classes take their turns on a route together

    def row(flow: Arrival | Route, when_full: str, job_class: str | None, owner: int) -> Row:
        choose = _CHOICES.get(flow.choose, records.FIRST_FREE) if flow.to[1:] else records.FIRST_FREE
        choose = records.ANY_SHORTEST if choose == records.SHORTEST and flow.ties == "random" else choose
        origin = flow.origin if isinstance(flow, Route) else None
        is_guarded = any(network.station(name).join or network.regions_entered(name, origin) for name in flow.to)
        if (choose > records.SHORTEST or is_guarded) and id(flow) not in turns:
            turns[id(flow)] = len(links)
            links.append(0)
        links.extend(network.index[name] for name in flow.to)
        return {
            "action": records.NEGATIVE if flow.negative else _ACTIONS[when_full],
            "first_target": network.index[flow.to[0]],
            "targets": len(links) - len(flow.to),
            "target_count": 0 if flow.negative else len(flow.to),
            "choice": choose,
            "job_class": classes[job_class],
            "turn": turns.get(id(flow), 0),
            "owner": owner,
        }

    streams = enumerate(network.arrivals, len(nodes))
    routes = [row(arrival, "reject", network.class_of(arrival), owner) for owner, arrival in streams]
    odds = [0.0] * len(routes)
    for name, number in network.index.items():
        for job_class, place in classes.items():
            node, first, taken = number * len(classes) + place, len(routes), network.routes_from(name, job_class)
            routes += [row(route, route.when_full, route.becomes or job_class, node) for route in taken]
            weights = [route.p for route in taken]
            if network.exit_probability(name, job_class):
                routes.append({"action": records.EXIT, "job_class": place})
                weights.append(network.exit_probability(name, job_class))
            odds += odds_before(weights)
            nodes[node] |= {"routes": first, "route_count": len(weights)}
    for (line, job_class), (origin, route) in ways_into_lines(network).items():
        first = int(nodes[network.index[origin[0]] * len(classes) + classes[origin[1]]]["routes"])
        node = (len(network.stations) + outside_lines(network).index(line)) * len(classes) + classes[job_class]
        nodes[node]["routes"] = first + network.routes_from(*origin).index(route)
    return routes, odds


def _stations(network: Network, links: list[int], rates: list[float]) -> tuple[list[Row], list[Row]]:
    """The stations and the nodes. Those that can be blocked on each station are added to `links`."""
    lines = outside_lines(network)
    feeders: list[set[int]] = [set() for _ in (*network.stations, *lines)]
    for flow in network.flows:
        passed = [] if flow.negative else structure.regions_passed(network, flow)
        holding = {len(network.stations) + lines.index(each) for each in passed if each.waits}
        if isinstance(flow, Route) and flow.when_full == "block_after_service":
            holding |= {network.index[flow.origin]} if structure.can_be_refused(network, flow) else set()
        for number in awaited(network, flow) if holding else ():
            feeders[number] |= holding
    rows: list[Row] = []
    nodes: list[Row] = []
    priorities, held = [each.priority for each in network.classes] or [0], 0
    for number, station in enumerate([*network.stations, *(None for _ in lines)]):
        levels = sorted(set(priorities)) if station and station.discipline.startswith("priority") else []
        row: Row = {"capacity": records.UNLIMITED, "discipline": records.OUTSIDE_LINE}
        if station:
            row = {
                "capacity": count(station.capacity),
                "servers": count(station.servers),
                "discipline": _discipline(network, station),
                "direction": -1 if station.discipline.startswith("lcfs") else 1,
                "paced": _discipline(network, station) == records.PS or station.rates is not None,
                "rates": len(rates),
                "rate_count": len(station.rates or ()),
            }
            rates += station.rates or ()
        row |= {"feeders": len(links), "feeder_count": len(feeders[number]), "held": held}
        rows.append(row | {"line_count": len(levels) or 1})
        links += sorted(feeders[number])
        for place, priority in enumerate(priorities):
            level = levels.index(priority) if levels else 0
            order: Row = {"line": held + 1 + level, "rank": level << records.PRIORITY_SHIFT}
            nodes.append({"station": number, "job_class": place} | order)
        held += 1 + (len(levels) or 1)
    return rows, nodes


def _discipline(network: Network, station: Station) -> int:
    """Where every job has a server, the disciplines differ only in whom a negative customer takes."""
    has_enough = station.servers >= station.capacity and not station.breakdowns
    has_enough &= not is_struck_by_rank(network, station)
    return records.IN_TURN if has_enough else _DISCIPLINES.get(station.discipline, records.IN_TURN)
