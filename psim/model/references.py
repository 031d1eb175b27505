"""Checks that the parts of a network fit together: every name exists, and probabilities add up."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

from psim.errors import InputError, suggest
from psim.model.unchecked import ROUNDING, UncheckedNetwork

MAX_STATIONS = 100_000


def check(network: UncheckedNetwork) -> None:
    if not network.stations:
        raise InputError("a network needs at least one station", "stations")
    if len(network.stations) > MAX_STATIONS:
        raise InputError(f"{len(network.stations):,} stations are over the limit of {MAX_STATIONS:,}", "stations")
    stations = _unique((station.name for station in network.stations), "stations")
    classes = _unique((job_class.name for job_class in network.classes), "classes")
    _unique((arrival.name for arrival in network.arrivals), "arrivals")
    _check_source_of_jobs(network)
    for station in network.stations:
        for name in station.by_class or ():
            _known(name, classes, "class", "stations", station.name, "rate" if station.rate else "service", name)
        for name in station.patience if isinstance(station.patience, Mapping) else ():
            _known(name, classes, "class", "stations", station.name, "patience", name)
    _unique((region.name for region in network.regions), "regions")
    for region in network.regions:
        for name in region.stations:
            _known(name, stations, "station", "regions", region.name, "stations")
    for job_class in network.classes:
        _known(job_class.reference, stations, "station", "classes", job_class.name, "reference")
    for arrival in network.arrivals:
        for name in arrival.to:
            _known(name, stations, "station", "arrivals", arrival.name, "to")
        _known(arrival.job_class, classes, "class", "arrivals", arrival.name, "class")
        if arrival.negative and arrival.job_class is not None:
            raise InputError("a negative customer removes a job of any class", "arrivals", arrival.name, "class")
        if arrival.job_class is None and len(classes) > 1 and not arrival.negative:
            raise InputError(f"say which class arrives: {', '.join(classes)}", "arrivals", arrival.name, "class")
    totals: dict[tuple[str, str | None], float] = {}
    for place, route in enumerate(network.routes):
        _known(route.origin, stations, "station", "routes", place, "from")
        for name in route.to:
            _known(name, stations, "station", "routes", place, "to")
        _known(route.job_class, classes, "class", "routes", place, "class")
        _known(route.becomes, classes, "class", "routes", place, "becomes")
        for class_name in (route.job_class,) if route.job_class else network.class_names:
            total = totals[route.origin, class_name] = totals.get((route.origin, class_name), 0) + route.p
            if total > 1 + ROUNDING:
                cause = f'the probabilities of the routes from "{route.origin}" add up to {total:.13g}, which is over 1'
                raise InputError(cause + (" (p is 1 where it is left out)" if total >= 2 else ""), "routes", place, "p")


def _check_source_of_jobs(network: UncheckedNetwork) -> None:
    if network.population is not None and network.classes:
        raise InputError("with classes, give each closed class its own population", "population")
    if network.population is not None and network.arrivals:
        raise InputError("a closed network has no arrivals; use classes to mix open and closed traffic", "arrivals")
    if network.is_open and all(arrival.negative for arrival in network.arrivals):
        raise InputError("no job ever enters: give arrivals, or a population for a closed network", "arrivals")


def _unique(names: Iterable[str], key: str) -> Collection[str]:
    seen: dict[str, None] = {}
    for name in names:
        if name in seen:
            raise InputError("this name is used twice", key, name)
        seen[name] = None
    return seen


def _known(name: str | None, names: Collection[str], kind: str, *key: str | int) -> None:
    if name is not None and name not in names:
        raise InputError(f'no {kind} named "{name}". {suggest(name, names)}', *key)
