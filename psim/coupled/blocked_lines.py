"""Which blocked jobs compete for a place, so that the order in which they were blocked is part of the state."""

from __future__ import annotations

import functools
from typing import NamedTuple

from psim.coupled.sites import Site, limits_on, sites_of
from psim.markov.transitions import Transition
from psim.model.graphs import tied_groups
from psim.model.network import Network


class Line(NamedTuple):
    """The jobs blocked on the `listed` routes have a place each in the state. Those on the `counted` one do not.

    `awaited` holds the stations that a job must leave before one of them can move.
    """

    listed: tuple[Transition, ...]
    counted: Transition | None
    awaited: frozenset[int]

    @property
    def routes(self) -> tuple[Transition, ...]:
        return self.listed if self.counted is None else (*self.listed, self.counted)


@functools.lru_cache(maxsize=64)
def lines_of(network: Network) -> tuple[Line, ...]:
    """As far as cycles allow, a line comes after those that free the places which it waits for."""
    sites = sites_of(network)
    routes = [route for site in sites for route in site.blocking]
    awaited = {
        route: {i for j in route.to for stations, _ in limits_on(network, route.origin, j) for i in stations}
        for route in routes
    }
    has_regions = any(len(awaited[route]) > len(route.to) for route in routes)

    def ties(route: Transition) -> list[tuple[type, object]]:
        # A job that leaves a region frees two places at once, so the order counts among all blocked jobs.
        found = [*awaited[route], *["regions"] * has_regions, *[route.name] * sites[route.origin].is_struck]
        return [(type(each), each) for each in found]

    lines: list[Line] = []
    for own in tied_groups(routes, ties):
        countable = [each for each in own if _is_countable(sites[each.origin])]
        counted = max(countable, key=lambda each: sites[each.origin].servers, default=None)
        waits = frozenset(i for each in own for i in awaited[each])
        lines.append(Line(tuple(each for each in own if each != counted), counted, waits))
    return _downstream_first(lines)


def _is_countable(site: Site) -> bool:
    return site.form != "crew" and not (site.is_struck and site.blocking[1:])


def _downstream_first(lines: list[Line]) -> tuple[Line, ...]:
    """The reverse of the order in which a depth-first search, from each line to those that it frees, ends them."""
    waiting = {i: line for line in lines for i in line.awaited}
    seen: set[Line] = set()
    done: list[Line] = []
    pending = [(line, False) for line in lines]
    while pending:
        line, is_done = pending.pop()
        if is_done:
            done.append(line)
        elif line not in seen:
            seen.add(line)
            pending += [
                (line, True),
                *((waiting[each.origin], False) for each in line.routes if each.origin in waiting),
            ]
    return tuple(reversed(done))
