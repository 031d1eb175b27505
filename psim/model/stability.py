"""Proofs that a network is unstable, from its mean rates alone.

Put a price on each station's time, so that all of it together is worth 1 per unit of time. Give every job the least
price of the work ahead of it: it takes the cheapest station of a list, and is lost wherever it could be. If the jobs
from outside still bring 1 or more per unit of time, work piles up whatever the queues do. A linear program finds the
prices under which they bring the most, which is the least load that the network's bottleneck can have.

The places of a region have a price too, which a job pays while it is served there (Little's law). A fork costs all its
tasks, and each of them carries its share of the price at the join.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable

import numpy as np

from psim.model.distributions import Deterministic
from psim.model.features import features_of
from psim.model.flows import Arrival, Route
from psim.model.forks import forks_of
from psim.model.graphs import reachable
from psim.model.limits import availability, least_time, may_abandon, peak_rate, regions_with_a_line, turns_away
from psim.model.network import Network
from psim.model.region import Region
from psim.model.structure import Node, can_be_refused
from psim.model.tasks import Place, destinations, open_places
from psim.model.traffic import CRITICAL_LOAD, describe_overload, unstable_stations

# A sum that must not be above 0, as (unknown, factor) pairs.
Row = list[tuple[Hashable, float]]

_MOST_NODES = 2000
_ROUNDING = 1e-11
_KEEPING_ALL_WORK = {"batch", "breakdowns", "discipline", "instant"}


def sure_instability(network: Network) -> str | None:
    """`proven_overload` if the offered loads point to one. They suffice for infinite queues on fixed routes."""
    features = features_of(network).keys()
    if not (overloaded := unstable_stations(network)) and not features & {"waiting_region", "saturated"}:
        return None
    is_fixed = features <= _KEEPING_ALL_WORK and not any(flow.negative or flow.to[1:] for flow in network.flows)
    if (
        is_fixed
        and not any(station.is_finite for station in network.stations)
        and not _clockwork(network) & overloaded.keys()
    ):
        return describe_overload(*next(iter(overloaded.items())))
    return proven_overload(network)


@functools.lru_cache(maxsize=16)
def proven_overload(network: Network) -> str | None:
    """Why some queue must grow without limit. None proves nothing: random losses and blocking are not accounted for."""
    for arrival in network.arrivals:
        endless = [name for name in arrival.to if arrival.is_saturated and network.room(name) == math.inf]
        if endless and (not arrival.forks or len(endless) == len(arrival.to)):
            return describe_overload(endless[0], math.inf)
    places = sorted(open_places(network), key=lambda place: (str(place.node), place.widths))
    is_bounded = all(network.room(place.station) < math.inf for place in places) and not regions_with_a_line(network)
    if len(places) > _MOST_NODES or is_bounded:
        return None
    if not (rows := _rows(network, places)):
        return None
    priced: list[str | Region] = [*dict.fromkeys(place.station for place in places), *network.limiting_regions]
    load, prices = _best_prices(rows, priced)
    if CRITICAL_LOAD <= load < 1 / CRITICAL_LOAD and (paced := _clockwork(network)):
        free = [each for each in priced if paced.issuperset([each] if isinstance(each, str) else each.stations)]
        rows.append([(("time", each), 1.0) for each in free])
        load, prices = _best_prices(rows, priced)
    if load < CRITICAL_LOAD:
        return None
    if len(prices) == 1 and isinstance(prices[0], str) and network.room(prices[0]) == math.inf:
        return describe_overload(prices[0], load)
    spelt = [f'"{each}"' if isinstance(each, str) else f'the region "{each.name}"' for each in prices]
    names = ", ".join(spelt[:8]) + ", .." * (len(prices) > 8)
    return f"the network is unstable: jobs that cannot be lost put a load of {load:.6g} on {names}"


def _rows(network: Network, places: list[Place]) -> list[Row]:
    """The unknowns are the `load`, the price of the `time` of each station and region, that of the `job` at each place
    and of one that takes each `way`, and the most that a `removal` from each station saves. The unit of time is one
    arrival. There are no rows if no job is sure to come."""
    struck = {flow.to[0] for flow in network.flows if flow.negative}
    unsure, steady = _unsure_joins(network, struck), _steady_outputs(network)
    if not (unit := network.arrival_rate + math.fsum(steady.values())):
        return []
    rows: list[Row] = []

    def least(options: list[Row]) -> Hashable:
        own = "way", len(rows)
        rows.extend([(own, 1.0), *option] for option in options)
        return own

    def way(flow: Arrival | Route, origin: Place | None) -> Hashable:
        if flow.negative:
            return "removal", flow.to[0]
        options: list[Row] = []
        for place, parts in destinations(network, flow, origin):
            option: Row = [(("job", place), -1 / parts)]
            options.append([(least([option, []]), -1.0)] if parts > 1 and place.node in unsure else option)
        if flow.forks:
            options = [[term for option in options for term in option]]
        if _may_find_no_room(network, flow):
            when_full = flow.when_full if isinstance(flow, Route) else "reject"
            options += [[]] * (when_full == "reject") + [[(("job", origin), -1.0)]] * (when_full == "repeat_service")
        return least(options)

    def onward(place: Place, weight: float) -> Row:
        return [(way(route, place), -route.p * weight) for route in network.routes_from(*place.node)]

    for place in places:
        station, job = network.station(place.station), ("job", place)
        peak = peak_rate(station, place.job_class)
        if station.rates and (network.room(station.name) < math.inf or station.patience):  # it need not be long
            peak = max(station.rates) * availability(station)
        time = least_time(station, place.job_class) / place.tasks
        if station.name in struck:
            rows += [[(job, 1.0), (("removal", station.name), 1.0)], [(("removal", station.name), 1.0)]]
            if not station.is_exponential:  # a removal may save far more than a mean service
                peak, time = math.inf, 0.0
        if may_abandon(network, *place.node):
            rows.append([(job, 1.0)])
        held: Row = [(("time", each), -unit * time / each.capacity) for each in network.regions_entered(station.name)]
        rows.append([(job, 1.0), (("time", station.name), -unit / peak), *held, *onward(place, 1.0)])
    rows += [[(("removal", name), 1.0)] for name in sorted(struck - {place.station for place in places})]
    arriving = [term for place, rate in steady.items() for term in onward(place, rate / unit)]
    for arrival in network.arrivals:
        if not arrival.is_saturated:
            arriving.append((way(arrival, None), -arrival.job_rate / unit))
        elif not all(place in steady for place, _ in destinations(network, arrival, None)):
            rows.append([(way(arrival, None), -1.0)])  # however many it brings, they must not lower the work
    return [*rows, [("load", 1.0), *arriving]]


def _may_find_no_room(network: Network, flow: Arrival | Route) -> bool:
    """A job that waits outside a region may then find its station full, though another of its list never is."""
    may_wait = any(region.waits for name in flow.to for region in network.regions_entered(name))
    is_mixed = may_wait and len(flow.to) > 1 and any(turns_away(network, name) for name in flow.to)
    return is_mixed or can_be_refused(network, flow)


def _unsure_joins(network: Network, struck: set[str]) -> set[Node]:
    """Those at which a task may wait for a sibling that never comes."""
    unsure: set[Node] = set()

    def loses(flow: Arrival | Route) -> bool:
        return _may_find_no_room(network, flow) and (isinstance(flow, Arrival) or flow.when_full == "reject")

    def can_end(node: Node) -> bool:
        is_lost = any(map(loses, network.routes_from(*node)))
        return is_lost or node in unsure or node[0] in struck or may_abandon(network, *node)

    for fork in forks_of(network):
        if fork.join and (fork.join[0] in struck or loses(fork.flow) or any(map(can_end, fork.branches))):
            unsure.add(fork.join)
    return unsure


def _steady_outputs(network: Network) -> dict[Place, float]:
    """The throughput of each station that one saturated source alone keeps at work, and that nothing holds up."""
    found = {}
    for arrival in network.arrivals:
        for place, _ in destinations(network, arrival, None) if arrival.is_saturated and not arrival.forks else ():
            station = network.station(place.station)
            is_alone = sum(station.name in flow.to for flow in network.flows) == 1
            is_alone &= not network.regions_entered(station.name) and network.is_open
            is_held = any(
                r.when_full != "reject" and can_be_refused(network, r) for r in network.routes_from(*place.node)
            )
            is_manned = station.breakdowns is None or station.servers <= station.capacity
            if is_alone and is_manned and not is_held and not station.has_instant_service:
                found[place] = peak_rate(station, place.job_class)
    return found


def _best_prices(rows: list[Row], priced: list[str | Region]) -> tuple[float, list[str | Region]]:
    """The greatest load, and those whose time then has a price; a load of 0 unless the solution checks out."""
    from scipy import optimize, sparse

    number: dict[Hashable, int] = {"load": 0} | {("time", name): k for k, name in enumerate(priced, 1)}
    cells = [(factor, r, number.setdefault(key, len(number))) for r, row in enumerate(rows) for key, factor in row]
    factors, *places = zip(*cells, strict=True)
    matrix = sparse.csr_array((factors, places), (len(rows), len(number)))
    is_time = np.isin(np.arange(len(number)), range(1, len(priced) + 1))
    bounds = [(0 if each else None, None) for each in is_time]
    found = optimize.linprog(-np.eye(1, len(number))[0], matrix, np.zeros(len(rows)), [is_time], [1], bounds)
    if not found.success:
        return 0.0, []
    x = np.where(is_time, np.maximum(found.x, 0), found.x)
    if (matrix @ x > _ROUNDING * (abs(matrix) @ np.abs(x) + x[0])).any():
        return 0.0, []
    return float(x[0] / x[is_time].sum()), [name for name, price in zip(priced, x[is_time], strict=True) if price]


def _clockwork(network: Network) -> set[str]:
    """The stations that no chance reaches. At a load of exactly 1 they can keep up."""

    def is_random(*laws: object) -> bool:
        return not all(isinstance(law, Deterministic | int) for law in laws)

    chancy = [name for each in network.arrivals if is_random(each.interarrival_time, each.batch) for name in each.to]
    onward: dict[str, list[str]] = {}
    for route in network.routes:
        onward.setdefault(route.origin, []).extend(route.to if route.p else ())
        chancy += route.to * (route.p not in (0, 1))
    for each in network.stations:
        laws = [each.service_time(job_class) for job_class in each.by_class or [None]]
        if is_random(*laws, *((each.breakdowns.up, each.breakdowns.down) if each.breakdowns else ())):
            chancy.append(each.name)
    return network.index.keys() - reachable(chancy, onward)
