"""A second regime that no single queue shows: start the network full, and see whether it comes back to its level.

Classes that overflow to servers that are slower for them, or stations that remove each other's jobs, can
keep a network congested for ages, though it would never get there from empty in any run.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from psim.errors import ComputationError
from psim.model.network import Network
from psim.model.structure import open_nodes
from psim.model.traffic import peak_rate
from psim.simulate.engine.lowering import Lowered
from psim.simulate.engine.replication import PILOT, Replication
from psim.simulate.pilot.settling import Pilot

_STARTS = 8
_MOST_JOBS = 1000  # at one station
# In the times that the stations need to serve their jobs once: the least that counts as a regime, and the longest wait.
_FEWEST_DRAINS, _MOST_DRAINS = 4, 100
_MOST_EVENTS = 1 << 23
_BATCHES = 8
_DEVIATIONS = 4.0


class Return(NamedTuple):
    """After this `time`, this `node` was the last to reach its level. Its station had held so many `jobs` meanwhile."""

    time: float
    node: int
    jobs: float


def second_regime(model: Lowered, newcomers: list[int], pilot: Pilot, seed: int) -> tuple[int, float, float] | None:
    """A station, about how many jobs it holds in the regime, and how long that lasts at the least.

    A backlog drains in about the same time whenever it starts. The end of a regime is a matter of chance.
    """
    network = model.network
    if len(network.classes) < 2 and not any(route.negative for route in network.routes):
        return None
    crowd, drain = _crowd(network, newcomers)
    if not 0 < _MOST_DRAINS * drain * pilot.event_rate < _MOST_EVENTS:
        return None
    patience, usual = max(_MOST_DRAINS * drain, pilot.span / 8), _FEWEST_DRAINS * max(drain, pilot.relaxation)
    returns: list[Return] = []
    while len(returns) < _STARTS and (not returns or max(returns).time < patience):
        run = Replication(model, crowd, pilot.longest, seed, PILOT, 1 + len(returns))
        try:
            returns.append(_follow(run, pilot, drain, patience))
        except ComputationError:  # a full network may be deadlocked, however long an empty one takes to get there
            return None
    longest, times = max(returns), [each.time for each in returns]
    if longest.time < patience and (np.mean(times) < usual or np.std(times) < np.mean(times) / 3):
        return None
    duration = 10 * longest.time if longest.time >= patience else np.mean(times)
    return longest.node // len(network.class_names), float(longest.jobs), float(duration)


def _crowd(network: Network, newcomers: list[int]) -> tuple[list[int], float]:
    """The jobs at each node once open ones fill the finite stations, and the time to serve those at top speed."""
    jobs, arriving, drain = np.reshape(newcomers, (-1, len(network.class_names))).copy(), open_nodes(network), 0.0
    for station, own in zip(network.stations, jobs, strict=False):
        classes = [r for r, name in enumerate(network.class_names) if (station.name, name) in arriving]
        regions = network.regions_entered(station.name)
        if station.is_finite and classes:
            free = [each.capacity - jobs[list(map(network.index.__getitem__, each.stations))].sum() for each in regions]
            room = int(min(station.capacity - own.sum(), *free, _MOST_JOBS))
            for place, r in enumerate(classes):
                own[r] = (room + place) // len(classes)
                drain += own[r] / peak_rate(station, network.class_names[r])
    return jobs.ravel().tolist(), drain


def _follow(run: Replication, pilot: Pilot, drain: float, patience: float) -> Return:
    """Until each node has been near its level, or until `patience`."""
    classes = len(run.model.network.class_names)
    nodes = classes * len(run.model.network.stations)
    level, allowed = np.array(pilot.level[:nodes]), _DEVIATIONS * np.array(pilot.scatter[:nodes]) + 0.5
    away, area, now, batch = np.ones(len(level), bool), np.zeros(len(level)), 0.0, drain / _BATCHES
    while True:
        for jobs in np.diff(run.run(now + batch * np.arange(_BATCHES + 1.0))[:, :nodes], axis=0) / batch:
            area, now, node = area + jobs * batch, now + batch, int(np.argmax(away * (area + jobs - level * now)))
            away &= np.abs(jobs - level) > allowed
            if now >= patience or not away.any():
                return Return(now, node, float(area.reshape(-1, classes)[node // classes].sum()) / now)
        batch *= 1.25
