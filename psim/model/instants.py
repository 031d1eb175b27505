"""Checks that time moves on, though saturated sources and stations with `rate: inf` take none."""

from __future__ import annotations

import math

from psim.errors import InputError
from psim.model.flows import Arrival, Route
from psim.model.graphs import reachable
from psim.model.spelling import spell_names, spell_node
from psim.model.structure import Node, can_be_refused
from psim.model.unchecked import UncheckedNetwork


def check(network: UncheckedNetwork, visited: set[Node]) -> None:
    routers = {station.name for station in network.stations if station.has_instant_service}
    instant = {n for n in visited if n[0] in routers and not network.station(n[0]).service_time(n[1]).mean_time}
    for node in sorted(instant, key=str):
        for route in network.routes_from(*node):
            if route.when_full == "repeat_service" and can_be_refused(network, route):
                cause = f"{spell_node(node)} takes no time, so its service would repeat without end"
                raise InputError(f"{cause}: use block_after_service", *network.key_of(route), "when_full")
    if spinning := sorted({name for name, _ in _spinning(network, instant)}, key=network.index.__getitem__):
        cause = f"jobs can go round {spell_names(spinning)} for ever while no time passes: give one a finite rate"
        raise InputError(cause, "stations", spinning[0], "rate")
    feeders: dict[str, str] = {}
    for source in (each for each in network.arrivals if each.is_saturated):
        _check_source(network, source, instant)
        for name in source.to:
            if feeders.setdefault(name, source.name) != source.name:
                cause = f'the saturated source "{feeders[name]}" already takes every free place of "{name}"'
                raise InputError(cause, "arrivals", source.name, "to")


def _spinning(network: UncheckedNetwork, instant: set[Node]) -> set[Node]:
    """The nodes that pass jobs among themselves, if only while the stations that they would rather use are full."""

    def stays(node: Node, route: Route) -> bool:
        names = route.to if route.forks else [n for n in route.to if network.always_has_room(n, route.origin)]
        names = names[:1] if route.choose == "first_free" else names
        targets = {(name, route.becomes or node[1]) for name in names or route.to}
        return not route.negative and targets <= instant

    while True:
        kept = {
            node
            for node in instant
            if not network.exit_probability(*node) and all(stays(node, route) for route in network.routes_from(*node))
        }
        if kept == instant:
            return kept
        instant = kept


def _check_source(network: UncheckedNetwork, source: Arrival, instant: set[Node]) -> None:
    """A fork stops when one of its stations is full, and any other list when all are."""
    is_endless = all if source.forks else any
    unbounded = [name for name in source.to if network.room(name) == math.inf]
    if is_endless(name in unbounded for name in source.to):
        raise InputError(
            f"a saturated source fills every free place, and {spell_names(unbounded)} would take jobs without end: "
            "give it a capacity, or put it in a region",
            *("arrivals", source.name, "rate"),
        )
    job_class = network.class_of(source)
    leaky = [name for name in source.to if name in unbounded or not _fills(network, (name, job_class), instant)]
    if is_endless(name in leaky for name in source.to):
        raise InputError(
            f"jobs can pass through {spell_names(leaky)} in no time, so a saturated source would never fill it: "
            "give it a finite rate, or let its routes block_after_service",
            *("arrivals", source.name, "rate"),
        )


def _fills(network: UncheckedNetwork, entry: Node, instant: set[Node]) -> bool:
    """Whether jobs that enter here come to rest, in this station or in one of its regions, until that is full."""
    if entry not in instant:
        return True
    limits = [({entry[0]}, network.station(entry[0]).capacity)] * network.station(entry[0]).is_finite
    for names, room in [*limits, *((set(each.stations), each.capacity) for each in network.regions_entered(entry[0]))]:
        onward = {
            node: [(name, route.becomes or node[1]) for route in network.routes_from(*node) for name in route.to]
            for node in instant
            if node[0] in names
        }
        for node in reachable([entry], onward) & onward.keys():
            for route in (each for each in network.routes_from(*node) if not each.negative):
                slow = [name for name in route.to if name in names and (name, route.becomes or node[1]) not in instant]
                if route.when_full == "block_after_service" and (slow or can_be_refused(network, route)):
                    return True
                if slow and (route.forks or sum(network.station(name).capacity for name in slow) >= room):
                    return True
    return False
