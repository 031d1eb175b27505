"""Deadlocks that a run has walked into. Those that the routes alone foretell are refused when a network is built."""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.errors import ComputationError
from psim.model.network import Network
from psim.simulate.engine import records
from psim.simulate.engine.records import World


def check_deadlock(network: Network, world: World) -> None:
    """Fail if some full stations hold one another for ever, even while the rest of the network goes on.

    Such a state is never left, so a look at the end of a run is enough. Starting from all full stations, drop those
    from which a job can still get out, until none can. It is no deadlock if all that remain keep serving
    their jobs over routes to themselves.
    """
    stations, routes = world.stations, world.routes
    full = set(np.flatnonzero(stations["jobs"] == stations["capacity"]).tolist())
    if len(full) < 2 or not np.isin(routes["action"], (records.REPEAT, records.BLOCK)).any():
        return
    full -= set(routes["first_target"][routes["action"] == records.NEGATIVE].tolist())
    ways_out = {number: _ways_out(world, number) for number in full}
    while freed := {number for number in full if not ways_out[number] <= full}:
        full -= freed
    if any(stations["blocked"][number] or number not in ways_out[number] for number in full):
        names = ", ".join(f'"{network.stations[number].name}"' for number in sorted(full))
        raise ComputationError(
            f"the network deadlocked: {names} are full, and their jobs can only go to one another. "
            "Raise a capacity, or let one route of the cycle reject"
        )


def _ways_out(world: World, number: int) -> set[int]:
    """The stations at which room would let a job leave this one; with -1 if a job can leave without any."""
    station = world.stations[number]
    held = _ring(world.blocked, station, "blocked")["route"].tolist()
    ways = {target for route in held for target in _targets(world, route)}
    if station["blocked"] >= station["servers"]:
        return ways
    pending = set(world.serving["node"][station["offset"] : station["offset"] + station["serving"]].tolist())
    seen = set(pending)
    while pending:
        node = world.nodes[pending.pop()]
        for route in range(node["routes"], node["routes"] + node["route_count"]):
            targets = _targets(world, route)
            waits = world.routes[route]["action"] in (records.REPEAT, records.BLOCK)
            ways.update(targets if waits or number in targets else [-1])
            if number in targets:  # the job may come back, perhaps in another class, and let those in line be served
                back = number * int(world.run["classes"][0]) + int(world.routes[route]["job_class"])
                pending |= {back, *_ring(world.waiting, station, "waiting")["node"].tolist()} - seen
                seen |= pending
    return ways


def _targets(world: World, route: int) -> list[int]:
    first, count = world.routes[route]["targets"], world.routes[route]["target_count"]
    return list(world.links[first : first + count].tolist())


def _ring(jobs: records.Records, station: Any, which: str) -> Any:
    return jobs[station["offset"] + (station[f"first_{which}"] + np.arange(station[which])) % station["room"]]
