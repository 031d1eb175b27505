"""A queueing network. One that exists is valid."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from psim import fields
from psim.errors import InputError, under
from psim.model import references, structure, topologies
from psim.model.flows import Arrival, Route
from psim.model.job_class import JobClass
from psim.model.station import Station

Part = TypeVar("Part")


@dataclass(frozen=True)
class Network:
    """Stations, the streams that enter them, and the routes between them.

    A network without classes is open (it has `arrivals`) or closed (it has a `population`).
    """

    stations: tuple[Station, ...]
    arrivals: tuple[Arrival, ...] = ()
    routes: tuple[Route, ...] = ()
    population: int | None = None
    classes: tuple[JobClass, ...] = ()

    def __post_init__(self) -> None:
        for key, kind in (("stations", Station), ("arrivals", Arrival), ("routes", Route), ("classes", JobClass)):
            parts = getattr(self, key)
            if not isinstance(parts, list | tuple) or not all(isinstance(part, kind) for part in parts):
                raise InputError(f"expected a list of psim.{kind.__name__}; Network.from_dict reads plain data", key)
            fields.assign(self, **{key: tuple(parts)})
        if self.population is not None:
            fields.assign(self, population=fields.integer(self.population, "population", minimum=1))
        references.check(self)
        structure.check(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Network:
        """Read the `network:` block of a study: explicit stations, or a `topology` and its arguments."""
        with under("network"):
            if fields.mapping(data).get("topology") is not None:
                data = topologies.build(data)
            known = ("stations", "arrivals", "routes", "population", "classes", "topology")
            given = fields.record(data, known, required=("stations",))
            listed = given.get("routes", [])
            routes = []
            for place, route in enumerate(listed and fields.sequence(listed, "routes")):
                with under("routes", place):
                    routes.append(Route.from_dict(route))
            return cls(
                _read_named(given, "stations", Station.from_dict),
                _read_named(given, "arrivals", Arrival.from_dict),
                tuple(routes),
                given.get("population"),
                _read_named(given, "classes", JobClass.from_dict),
            )

    def to_dict(self) -> dict[str, Any]:
        """Plain data with every default spelt out, which `from_dict` reads back to an equal network."""
        data = {
            "stations": {station.name: station.to_dict() for station in self.stations},
            "arrivals": {arrival.name: arrival.to_dict() for arrival in self.arrivals},
            "routes": [route.to_dict() for route in self.routes],
            "population": self.population,
            "classes": {job_class.name: job_class.to_dict() for job_class in self.classes},
        }
        return {key: value for key, value in data.items() if value}

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each station, by name."""
        return {station.name: place for place, station in enumerate(self.stations)}

    def station(self, name: str) -> Station:
        return self.stations[self.index[name]]

    @property
    def class_names(self) -> tuple[str | None, ...]:
        """The names of the classes; a network without classes has the one class None."""
        return tuple(job_class.name for job_class in self.classes) or (None,)

    def class_of(self, arrival: Arrival) -> str | None:
        return arrival.job_class or self.class_names[0]

    @property
    def is_open(self) -> bool:
        """Whether every job comes from outside."""
        return self.population is None and all(job_class.population is None for job_class in self.classes)

    @property
    def arrival_rate(self) -> float:
        """Jobs offered from outside per unit of time. Negative customers are not jobs."""
        return math.fsum(arrival.mean_rate for arrival in self.arrivals if not arrival.negative)

    def routes_from(self, station: str, job_class: str | None = None) -> list[Route]:
        """The routes that a job of this class may take after service here, in their given order."""
        routes = self._routes_by_origin.get(station, ())
        return [route for route in routes if route.job_class is None or route.job_class == job_class]

    def exit_probability(self, station: str, job_class: str | None = None) -> float:
        """What the station's routes leave over; exactly 0 if they add up to 1 within rounding."""
        left = 1 - math.fsum(route.p for route in self.routes_from(station, job_class))
        return left if left > references.ROUNDING else 0.0

    @cached_property
    def _routes_by_origin(self) -> dict[str, list[Route]]:
        grouped: dict[str, list[Route]] = {}
        for route in self.routes:
            if route.p > 0:
                grouped.setdefault(route.origin, []).append(route)
        return grouped


def _read_named(given: Mapping[str, Any], key: str, read: Callable[[str, object], Part]) -> tuple[Part, ...]:
    parts = []
    for name, data in fields.mapping(given.get(key), key).items():
        with under(key, str(name)):
            parts.append(read(name, data))
    return tuple(parts)
