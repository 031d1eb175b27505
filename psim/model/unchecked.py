"""The fields of a network and the look-ups on them: all that its checks need to know."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from psim.model.flows import Arrival, Route
from psim.model.graphs import reachable, reverse
from psim.model.job_class import JobClass
from psim.model.region import Region
from psim.model.station import Station

# Probabilities that add up to within this of 1 add up to 1.
ROUNDING = 1e-12

_Node = tuple[str, str | None]


@dataclass(frozen=True)
class UncheckedNetwork:
    stations: tuple[Station, ...]
    arrivals: tuple[Arrival, ...] = ()
    routes: tuple[Route, ...] = ()
    population: int | None = None
    classes: tuple[JobClass, ...] = ()
    regions: tuple[Region, ...] = ()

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
    def flows(self) -> list[Arrival | Route]:
        return [*self.arrivals, *self.routes]

    @cached_property
    def has_forks(self) -> bool:
        return any(flow.forks for flow in self.flows)

    @property
    def is_open(self) -> bool:
        """Whether every job comes from outside."""
        return self.population is None and all(job_class.population is None for job_class in self.classes)

    @cached_property
    def starts(self) -> dict[_Node, int]:
        """The closed jobs, by the station and class in which they start. Without classes that is the first station."""
        if self.population:
            return {(self.stations[0].name, None): self.population}
        return {(str(each.reference), each.name): each.population for each in self.classes if each.population}

    @cached_property
    def homes(self) -> dict[_Node, _Node]:
        """For each start, a station and class to which its jobs keep coming back: itself, unless they leave for good.

        Then it is another start if they reach one, and as far as may be at the same station; else the first listed.
        """
        nodes = [(name, job_class) for name in self.index for job_class in self.class_names] if self.starts else []
        graph = {
            node: [
                (name, route.becomes or node[1])
                for route in self.routes_from(*node)
                for name in self.possible_destinations(route)
            ]
            for node in nodes
        }
        backward, homes = reverse(graph), {}
        for start in self.starts:
            kept = reachable([node := start], graph)
            while gone := kept - reachable([node], backward):
                node = next(each for each in reversed(nodes) if each in gone)
                kept = reachable([node], graph)
            homes[start] = min(
                (each for each in nodes if each in kept),
                key=lambda each: (each != start, each not in self.starts, each[0] != start[0]),
            )
        return homes

    @property
    def arrival_rate(self) -> float:
        """Jobs offered from outside per unit of time. Negative customers are not jobs.

        Saturated sources are left out: how much they bring is part of the answer.
        """
        return math.fsum(each.job_rate for each in self.arrivals if not (each.negative or each.is_saturated))

    @cached_property
    def limiting_regions(self) -> tuple[Region, ...]:
        """Those with a finite capacity, in the order in which a job passes them: the largest first."""
        finite = (region for region in self.regions if region.capacity < math.inf)
        return tuple(sorted(finite, key=lambda region: -len(region.stations)))

    def regions_entered(self, station: str, origin: str | None = None) -> list[Region]:
        """The limiting regions that hold this station, but not the `origin`."""
        return [each for each in self._regions_by_station.get(station, ()) if origin not in each.stations]

    def room(self, station: str) -> int | float:
        """The most jobs that a station can hold, by its capacity and its regions'. Tasks can exceed the latter."""
        return min([self.station(station).capacity, *(each.capacity for each in self.regions_entered(station))])

    def always_has_room(self, station: str, origin: str | None) -> bool:
        return station == origin or not (self.station(station).is_finite or self.regions_entered(station, origin))

    def possible_destinations(self, route: Route) -> tuple[str, ...]:
        """A list that is tried in order ends at its first station that always has room."""
        for place, name in enumerate(route.to[:-1] if route.choose == "first_free" else ()):
            if self.always_has_room(name, route.origin):
                return route.to[: place + 1]
        return route.to

    def key_of(self, flow: Arrival | Route) -> tuple[str, str | int]:
        """Where a study has it."""
        return ("arrivals", flow.name) if isinstance(flow, Arrival) else ("routes", self.routes.index(flow))

    def routes_from(self, station: str, job_class: str | None = None) -> list[Route]:
        """The routes that a job of this class may take after service here, in their given order."""
        routes = self._routes_by_origin.get(station, ())
        return [route for route in routes if route.job_class is None or route.job_class == job_class]

    def exit_probability(self, station: str, job_class: str | None = None) -> float:
        """What the station's routes leave over; exactly 0 if they add up to 1 within rounding."""
        left = 1 - math.fsum(route.p for route in self.routes_from(station, job_class))
        return left if left > ROUNDING else 0.0

    @cached_property
    def _regions_by_station(self) -> dict[str, list[Region]]:
        grouped: dict[str, list[Region]] = {}
        for region in self.limiting_regions:
            for name in region.stations:
                grouped.setdefault(name, []).append(region)
        return grouped

    @cached_property
    def _routes_by_origin(self) -> dict[str, list[Route]]:
        grouped: dict[str, list[Route]] = {}
        for route in self.routes:
            if route.p > 0:
                grouped.setdefault(route.origin, []).append(route)
        return grouped
