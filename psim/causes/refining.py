"""The flows and queues of a sketch, in a few rounds.

Each station is taken as an M/M/c/K queue on its own. Unlike a fluid, that gives an overflow or a loss its small rate.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from psim.causes.clusters import Link
from psim.causes.sketch import OUTSIDE, Queues, Sketch, Way, outline_of
from psim.kernels.array_types import Floats, Integers
from psim.model.flows import Arrival, Route
from psim.model.limits import availability, sheds
from psim.model.network import Network
from psim.model.structure import can_refuse

_ROUNDS, _CLOSE = 5, 0.1
_MOST_LEVELS = 10_000
_DENSE_UP_TO, _SWEEPS = 200, 2000
_LEAK = 1e-14  # keeps the traffic equations regular


def sketch_of(network: Network) -> Sketch:
    sketch = outline_of(network)
    with np.errstate(all="ignore"):
        for done in range(_ROUNDS):
            before, sketch = sketch.queues.offered, _refine(sketch, 1.0 if done < 2 else 0.5)
            if (np.abs(sketch.queues.offered - before) <= _CLOSE * before).all() and done > 1:
                break
    return sketch


def _refine(sketch: Sketch, step: float) -> Sketch:
    """The flows that follow from the queues, and the queues that follow from those."""
    network, station, old = sketch.network, sketch.station, sketch.queues
    struck = np.zeros(len(old.peak))
    for way in sketch.ways:
        if way.flow.negative and (way.origin == OUTSIDE or sketch.links):
            struck[network.index[way.flow.to[0]]] += _rate(sketch, way)
    served = np.clip(1 - struck / old.peak, 1e-12, 1)[station].tolist() if sketch.links else [1.0] * len(station)
    for node, (name, job_class) in enumerate(sketch.nodes):
        if sheds(network.station(name), job_class):
            served[node] /= max(float(old.load[station[node]]), 1.0)
    offers = [offer for way in sketch.ways for offer in _offers(sketch, way)]
    shares = [(a, b, weight * taken * (a == OUTSIDE or served[a])) for a, b, weight, taken in offers]
    flow = _traffic(sketch, shares)
    if sketch.links:
        flow = flow**step * sketch.flow ** (1 - step)
    sources = [*flow.tolist(), 1.0]
    links = [(a, b, sources[a] * share) for a, b, share in shares]
    offered = np.zeros(len(struck))
    for a, b, weight, _ in offers:
        offered[station[b]] += sources[a] * weight * (a == OUTSIDE or served[a])
    weights = flow + 1e-300
    peak = old.servers * np.nan_to_num(sketch.total(weights) / sketch.total(weights * sketch.time), nan=1.0) + struck
    p_wait, p_full = _crowding(offered / peak, old.servers, old.room)
    for i, each in enumerate(network.stations):
        if each.rates and each.capacity <= _MOST_LEVELS and offered[i]:
            logs = np.cumsum(np.log(offered[i] / deaths(each.rates, int(old.room[i]), struck[i])))
            p_full[i] = math.exp(logs[-1] - np.logaddexp.reduce([0.0, *logs]))
    queues = Queues(offered, peak, old.servers, old.room, p_wait, p_full)
    _add_crowds(sketch, queues)
    return replace(sketch, flow=flow, links=links, queues=queues)


def _add_crowds(sketch: Sketch, queues: Queues) -> None:
    """However light its load, a station fills with a batch, with a saturated source, and while its server is down."""
    for i, each in enumerate(sketch.network.stations):
        if each.breakdowns and queues.offered[i]:
            at_risk = 1.0 if each.breakdowns.when == "always" else min(queues.load[i], 1.0)
            stopped = (at_risk * (1 - availability(each))) ** each.servers
            coming = queues.offered[i] * each.breakdowns.down.mean_time / each.servers
            queues.p_wait[i] = max(queues.p_wait[i], stopped)
            queues.p_full[i] = max(queues.p_full[i], stopped * (coming / (1 + coming)) ** queues.room[i])
    for way in sketch.ways:
        if isinstance(way.flow, Arrival) and way.targets and (way.flow.is_saturated or way.flow.batch != 1):
            i = sketch.station[way.targets[0]]
            for shares, places in ((queues.p_wait, queues.servers[i]), (queues.p_full, queues.room[i])):
                if way.flow.is_saturated:
                    beyond = float(places < sketch.network.stations[i].capacity + (shares is queues.p_full) < math.inf)
                else:
                    extra = sum(p * max(size - places, 0) for size, p in way.flow.batch_sizes)
                    beyond = extra * way.flow.mean_rate / max(queues.offered[i], way.weight)
                shares[i] = max(shares[i], beyond)


def deaths(rates: tuple[float, ...], levels: int, struck: float) -> Floats:
    """The rate at which a station loses jobs while it holds 1, 2, .. of them."""
    return np.pad(np.array(rates[:levels]) + struck, (0, max(0, levels - len(rates))), "edge")


def _rate(sketch: Sketch, way: Way) -> float:
    return way.weight * (1.0 if way.origin == OUTSIDE else float(sketch.flow[way.origin]))


def _offers(sketch: Sketch, way: Way) -> list[tuple[int, int, float, float]]:
    """For each target: the way's origin, that target, the weight that is offered to it, and the share that gets in."""
    queues, stations = sketch.queues, [int(sketch.station[target]) for target in way.targets]
    own = OUTSIDE if way.origin == OUTSIDE else sketch.station[way.origin]
    is_held = isinstance(way.flow, Route) and (way.flow.when_full != "reject" or own in stations)
    origin = way.flow.origin if isinstance(way.flow, Route) else None
    is_spread = way.flow.choose in ("all", "round_robin")
    offers: list[tuple[int, int, float, float]] = []
    left, speed = 1.0 / (len(stations) if way.flow.choose == "round_robin" and stations else 1), 0.0
    for target, i in zip(way.targets, stations, strict=True):
        station = sketch.network.stations[i]
        is_finite = can_refuse(sketch.network, station.name, origin)
        passed = float(queues.p_full[i]) * is_finite
        if isinstance(way.flow, Arrival) and way.flow.is_saturated:
            passed = 0.0
        elif target != way.targets[-1] and not is_spread:
            # An overflow comes in runs, at the rate of the whole stream.
            speed += float(queues.peak[i])
            load = min(_rate(sketch, way) / speed, 0.9) if sketch.links else 0.0
            is_shortest = way.flow.choose == "shortest"
            if way.flow.ties == "random":
                passed = max(passed, 1 - 1 / (len(stations) - len(offers)))
            passed = max(passed, load / 2 if is_shortest else load ** float(queues.room[i]) / 2 * is_finite)
        elif way.is_closed or is_held:
            passed = 0.0 if way.is_closed or i == own else max(0.0, 1 - 1 / max(float(queues.load[i]), 1e-300))
        offers.append((way.origin, target, way.weight * left / way.parts**station.join, max(1 - passed, 1e-12)))
        left *= 1 if is_spread else passed
    return offers


def _traffic(sketch: Sketch, shares: list[Link]) -> Floats:
    """The flow into each node. That of a closed chain is the most that its jobs and its slowest station allow."""
    size, firsts = len(sketch.nodes), {members[0] for _, members in sketch.chains}
    external = np.zeros(size)
    external[list(firsts)] = 1.0
    for origin, target, share in shares:
        external[target] += share * (origin == OUTSIDE)
    inner = np.array([link for link in shares if link[0] != OUTSIDE and link[1] not in firsts]).reshape(-1, 3)
    places, values = (inner[:, 1].astype(int), inner[:, 0].astype(int)), (_LEAK - 1) * inner[:, 2]
    if size <= _DENSE_UP_TO:
        system = np.eye(size) * (1 + _LEAK)
        np.add.at(system, places, values)
        flow = np.linalg.solve(system, external)
    else:
        flow = _solve_large(external, places, -values)
    flow = np.maximum(np.nan_to_num(flow), 0)
    for jobs, members in sketch.chains:
        work = np.zeros(size)
        work[members] = flow[members] * sketch.time[members]
        flow[members] /= max(math.fsum(work / sketch.tasks) / jobs, (sketch.total(work) / sketch.queues.servers).max())
    return np.asarray(flow, float)


def _solve_large(external: Floats, places: tuple[Integers, Integers], shares: Floats) -> Floats:
    """Follow the jobs for a while, which suits a tangled network, and only then eliminate, which suits a long one."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    routing, flow = sparse.csr_array((shares, places), (len(external),) * 2), external
    for _ in range(_SWEEPS):
        before, flow = flow, external + routing @ flow
        if (flow - before <= 1e-6 * before).all():
            return np.asarray(flow, float)
    return np.asarray(spsolve(sparse.eye_array(len(flow)) * (1 + _LEAK) - routing, external), float)


def _crowding(load: Floats, servers: Floats, room: Floats) -> tuple[Floats, Floats]:
    """Of M/M/c/K queues: the probabilities that a job waits in line, and that the station is full."""
    load = np.maximum(np.where(np.abs(load - 1) < 1e-9, 1 - 1e-9, load), 1e-300)
    work = load * servers
    erlang = np.exp(servers * np.log(work) - work - special.gammaln(servers + 1)) / special.gammaincc(servers + 1, work)
    erlang = np.where(np.isfinite(erlang) & (erlang > 0) | (load < 1), np.nan_to_num(erlang), 1 - 1 / load)
    growth = np.exp(np.minimum((room - servers) * np.log(load), 300))
    line = erlang * load * (1 - growth) / (1 - load)
    return line / (1 + line), np.minimum(erlang * growth / (1 + line), 1)
