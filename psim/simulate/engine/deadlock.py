"""Deadlocks that a run has walked into. Those that the routes alone foretell are refused when a network is built."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from psim.errors import ComputationError
from psim.simulate.engine import records
from psim.simulate.engine.lowering import Lowered
from psim.simulate.engine.records import World

# What a move needs: in each of these sets of stations, one from which a job can get out.
Way = frozenset[frozenset[int]]

_OPEN: Way = frozenset()


def check_deadlock(model: Lowered, world: World) -> None:
    """Fail if some stations hold one another for ever, even while the rest of the network goes on.

    Such a state is never left, so a look at the end of a run is enough. Starting from all stations that others may
    wait for, drop those from which a job can still get out, until none can. It is no deadlock if all that remain keep
    serving their jobs over routes to themselves.
    """
    stations, routes, regions = world.stations, world.routes, world.regions
    is_full = stations["jobs"] == stations["capacity"]
    can_wait = records.REPEAT in routes["action"] or records.BLOCK in routes["action"]
    if not len(regions) and not (can_wait and is_full.sum() >= 2 - bool(world.fittings.dtype.names)):
        return
    state = _State(world, set(np.flatnonzero(is_full).tolist()))
    stuck = state.awaited() - set(routes["first_target"][routes["action"] == records.NEGATIVE].tolist())
    ways = {number: state.ways_out(number) for number in stuck}
    while freed := {number for number in stuck if any(not any(each <= stuck for each in way) for way in ways[number])}:
        stuck -= freed
    if any(stations["blocked"][number] or number not in state.circling for number in stuck):
        names = ", ".join(model.spell(number).removeprefix("station ") for number in sorted(stuck))
        fault = "are full, and their jobs can only go to" if stuck <= state.full else "hold jobs that wait for"
        raise ComputationError(
            f"the network deadlocked: {names} {fault} one another. "
            "Raise a capacity, or let one route of the cycle reject"
        )


class _State:
    """Errs on the side of a way being open."""

    def __init__(self, world: World, full: set[int]) -> None:
        self.world, self.full, self.is_rich = world, full, bool(world.fittings.dtype.names)
        self.circling: set[int] = set()
        self.members: dict[int, set[int]] = {}  # of the full regions, those that hold jobs
        self.families: dict[int, set[int]] = {}  # of each forked job, the stations that hold its tasks
        for number in np.flatnonzero(world.stations["jobs"]).tolist() if self.is_rich else ():
            for region in self._links(world.fittings[number], "region"):
                if world.regions["jobs"][region] >= world.regions["capacity"][region]:
                    self.members.setdefault(region, set()).add(number)
            for job in self._present(number) if world.fittings["tasks"][number] else ():
                while job := int(world.tracks["parent"][job]):
                    self.families.setdefault(job, set()).add(number)
        self.gathering = [job for job in self.families if world.tracks["gathering"][job]]

    def awaited(self) -> set[int]:
        return self.full.union(*self.members.values(), *(self.families[job] for job in self.gathering))

    def ways_out(self, number: int) -> set[Way]:
        found: set[Way] = set()
        for way in self._all_ways(number):
            if way == _OPEN:
                return {way}
            found.add(way)
        return found

    def _all_ways(self, number: int) -> Iterator[Way]:
        world, station = self.world, self.world.stations[number]
        if self.is_rich and world.fittings["impatient"][number]:
            yield _OPEN
        for job in self.gathering:
            if world.nodes["station"][world.jobs["node"][job]] == number:
                yield frozenset(frozenset([each]) for each in self.families[job])
        for job in self._list(station["held"]):
            yield from self._ways(world.jobs["route"][job], number, job)
        is_down = self.is_rich and world.fittings["down"][number]
        if station["blocked"] >= station["servers"] and not (is_down and station["blocked"] < self._crew(number)):
            return
        able = self._serving(number) + (self._line(number) if is_down else [])
        pending = {(int(world.jobs["node"][job]), job) for job in able}
        seen = set(pending)
        while pending:
            node, job = pending.pop()
            first = world.nodes["routes"][node]
            for taken in range(first, first + world.nodes["route_count"][node]):
                route = world.routes[taken]
                if number not in self._links(route, "target") or route["choice"] == records.ALL:
                    waits = route["action"] in (records.REPEAT, records.BLOCK)
                    yield from self._ways(taken, number, job) if waits else [_OPEN]
                    continue
                # The job may come back, perhaps in another class, and let those in line be served.
                self.circling.add(number)
                yield from self._ways(taken, number, job)
                back = number * int(world.run["classes"][0]) + int(route["job_class"])
                pending |= {(back, job), *((int(world.jobs["node"][each]), each) for each in self._line(number))} - seen
                seen |= pending

    def _ways(self, taken: int, origin: int, job: int) -> Iterator[Way]:
        route = self.world.routes[taken]
        needs = [self._needs(route, each, origin, job) for each in self._links(route, "target") if each != origin]
        yield from [_OPEN.union(*needs)] if route["choice"] == records.ALL else needs

    def _needs(self, route: Any, target: int, origin: int, job: int) -> Way:
        world, needs = self.world, set[frozenset[int]]()
        is_line = world.stations["discipline"][origin] == records.OUTSIDE_LINE
        goes_anyway = is_line and route["action"] == records.REJECT
        if self.is_rich:
            fitting, track = world.fittings[target], world.tracks[job]
            for region in self._links(fitting, "region"):
                if region in self.members and not world.inside[track["root"] * len(world.regions) + region]:
                    if world.regions["line"][region] not in (records.NOWHERE, origin):
                        return _OPEN
                    if world.regions["line"][region] == origin or not goes_anyway:
                        needs.add(frozenset(self.members[region]))
            if fitting["joins"] and world.tracks["gathering"][track["parent"]]:
                return frozenset(needs)
            feeds = [world.routes[each] for each in self._links(fitting, "source")]
            is_refilled = any(not each["turn"] and target in self._links(each, "target") for each in feeds)
            if is_refilled and route["action"] == records.REPEAT and not is_line:
                needs.add(frozenset())
        return frozenset(needs | ({frozenset([target])} if target in self.full and not goes_anyway else set()))

    def _crew(self, number: int) -> int:
        return int(self.world.fittings["crew"][number])

    def _links(self, record: Any, item: str) -> list[int]:
        first = record[f"{item}s"]
        return list(self.world.links[first : first + record[f"{item}_count"]].tolist())

    def _present(self, number: int) -> list[int]:
        return self._serving(number) + self._line(number) + self._list(self.world.stations["held"][number])

    def _serving(self, number: int) -> list[int]:
        station = self.world.stations[number]
        return list(self.world.serving["job"][station["offset"] : station["offset"] + station["serving"]].tolist())

    def _line(self, number: int) -> list[int]:
        station = self.world.stations[number]
        return [job for line in range(station["line_count"]) for job in self._list(station["held"] + 1 + line)]

    def _list(self, head: int) -> list[int]:
        jobs, after = [int(head)], self.world.jobs["after"]
        while (job := int(after[jobs[-1]])) != head:
            jobs.append(job)
        return jobs[1:]
