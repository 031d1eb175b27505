"""Whether some stations could hold one another for ever.

A deadlock that is seldom reached would leave every pair meeting, and the estimates plausible. So it must be ruled
out from the routes and the capacities alone, and a network is refused where that fails.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from psim.coupled.sites import can_be_refused, limits_on, population_of, sites_of
from psim.markov.transitions import OUTSIDE, Transition, transitions_of
from psim.model.graphs import reverse
from psim.model.network import Network

_MOST_TRIALS = 20_000

Limit = tuple[tuple[int, ...], float]


def possible_deadlock(network: Network) -> str | None:
    jams = _Jams(network)
    stuck = jams.within(population_of(network)) if not network.is_open else jams.held if jams.stuck else set()
    if not stuck:
        return None
    names = ", ".join(f'"{network.stations[i].name}"' for i in sorted(stuck)[:8]) + ", .." * (len(stuck) > 8)
    return f"it cannot rule out that the network locks up, with jobs at {names} that never find room"


class _Jams:
    """A station is held if all its servers can be blocked on one route, or if every route keeps the job there.

    `held` is the largest set of them that keep full all that they wait for. Those that are `stuck` serve no job
    to the end, while the others send theirs back to themselves.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.sites = network, sites_of(network)
        transitions = transitions_of(network)
        self._refilled = {j for each in transitions if each.trigger == "saturated" for j in each.to}
        struck = {each.to[0] for each in transitions if each.effect == "remove" and each.origin == OUTSIDE}
        routes: dict[int, list[Transition]] = {}
        for each in transitions:
            if each.trigger == "service" and self.sites[each.origin].bound and each.origin not in struck:
                routes.setdefault(each.origin, []).append(each)
        self._ways = {i: [[each] for each in self.sites[i].blocking] for i in routes}
        for i, own in routes.items():
            if all(i in each.to or (each.effect == "repeat_service" and can_be_refused(network, each)) for each in own):
                self._ways[i].append(own)
        self.held, pending = set(routes), list(routes)
        waiting = reverse({i: self._awaited(own) for i, own in routes.items()})
        while pending:
            if (i := pending.pop()) in self.held and next(self._needs(i), None) is None:
                self.held.remove(i)
                pending += waiting.get(i, [])
        self.stuck = {i for i in self.held if any(all(i not in each.to for each in way) for way in self._ways[i])}

    def within(self, jobs: float) -> set[int]:
        """Held stations that so many jobs can fill, by a search that gives up on the side of caution."""
        pending = [(frozenset[int](), frozenset([i]), frozenset[int]()) for i in self.stuck]
        seen = set(pending)
        while pending and len(seen) < _MOST_TRIALS:
            done, wanted, full = pending.pop()
            if wanted <= done:
                return set(done)
            i = min(wanted - done)
            for limits in itertools.islice(self._needs(i), _MOST_TRIALS):
                filled = full.union(stations[0] for stations, _ in limits if not stations[1:])
                least = max([sum(self.sites[j].bound for j in filled), *(capacity for _, capacity in limits)])
                if least <= jobs and (trial := (done | {i}, wanted | filled, filled)) not in seen:
                    seen.add(trial)
                    pending.append(trial)
        return self.held if pending else set()

    def _awaited(self, routes: list[Transition]) -> set[int]:
        limits = (limit for each in routes for j in each.to for limit in limits_on(self.network, each.origin, j))
        return {i for stations, _ in limits for i in stations}

    def _needs(self, i: int) -> Iterator[tuple[Limit, ...]]:
        """Each choice of stations and regions that hold station i while they are full."""
        for routes in self._ways[i]:
            options = [
                [limit for limit in limits_on(self.network, i, j) if self._stays_full(limit, route)]
                for route in routes
                for j in _passed_over(route)
            ]
            yield from itertools.product(*options)

    def _stays_full(self, limit: Limit, route: Transition) -> bool:
        """A saturated source takes every free place before a job that repeats its service can."""
        stations, capacity = limit
        if route.effect == "repeat_service" and self._refilled.intersection(stations):
            return True
        return math.fsum(self._kept(j) for j in stations if j in self.held) >= capacity

    def _kept(self, j: int) -> float:
        """The most jobs that stay at a held station. Impatient ones go, unless a source replaces them."""
        site = self.sites[j]
        drains = site.is_impatient and site.in_turn and j not in self._refilled
        return site.servers if drains else site.bound


def _passed_over(route: Transition) -> tuple[int, ...]:
    """The stations that must lack room for the job to stay. For `shortest` it is enough that they are long."""
    if route.origin not in route.to:
        return route.to
    return route.to[: route.to.index(route.origin)] if route.choice == "first_free" else ()
