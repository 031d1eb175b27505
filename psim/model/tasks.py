"""Where jobs and their tasks go. A task of a fork into k stands for 1/k of what was forked, until it joins."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from psim.model.flows import Arrival, Route
from psim.model.structure import Node
from psim.model.unchecked import UncheckedNetwork


class Place(NamedTuple):
    """A node, for those that have passed forks of these `widths` and not yet their joins. Whole jobs have none."""

    station: str
    job_class: str | None
    widths: tuple[int, ...] = ()

    @property
    def node(self) -> Node:
        return self.station, self.job_class

    @property
    def tasks(self) -> int:
        """How many of those here make a job."""
        return math.prod(self.widths)


def destinations(network: UncheckedNetwork, flow: Arrival | Route, origin: Place | None) -> list[tuple[Place, int]]:
    """The place at each station of a flow, and how many must come there to make one: more than 1 at a join."""
    if isinstance(flow, Route) and origin is not None:
        job_class, widths = flow.becomes or origin.job_class, origin.widths
    else:
        job_class, widths = flow.job_class or network.class_names[0], ()
    widths += (len(flow.to),) * flow.forks
    return [
        (Place(name, job_class, widths[:-1]), widths[-1])
        if widths and network.station(name).join and not flow.negative
        else (Place(name, job_class, widths), 1)
        for name in flow.to
    ]


def places_from(network: UncheckedNetwork, starts: Iterable[Place]) -> set[Place]:
    seen = set(starts)
    pending = list(seen)
    while pending:
        origin = pending.pop()
        for route in network.routes_from(*origin.node):
            new = {place for place, _ in destinations(network, route, origin) if not route.negative} - seen
            seen |= new
            pending += new
    return seen


def open_places(network: UncheckedNetwork) -> set[Place]:
    """Those that jobs from outside can reach."""
    arrivals = (each for each in network.arrivals if not each.negative)
    return places_from(network, (place for each in arrivals for place, _ in destinations(network, each, None)))
