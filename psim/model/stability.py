"""Proofs that a network is unstable, from its mean rates alone.

Put a price on each station's time, so that all of it together is worth 1 per unit of time. Give every job the least
price of the work ahead of it: it takes the cheapest station of a list, and is lost wherever it could be. If the jobs
from outside still bring 1 or more per unit of time, work piles up whatever the queues do. A linear program finds the
prices under which they bring the most, which is the least load that the network's bottleneck can have.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable

import numpy as np

from psim.model.distributions import Deterministic
from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.structure import Node, can_be_refused, open_nodes
from psim.model.traffic import CRITICAL_LOAD, describe_overload, peak_rate, unstable_stations

# A sum that must not be above 0, as (unknown, factor) pairs.
Row = list[tuple[Hashable, float]]

_MOST_NODES = 2000
_ROUNDING = 1e-11


def sure_instability(network: Network) -> str | None:
    """`proven_overload` if the offered loads point to one. They suffice for infinite queues on fixed routes."""
    if not (overloaded := unstable_stations(network)):
        return None
    is_fixed = not any(flow.negative or flow.to[1:] for flow in network.flows)
    if is_fixed and not any(station.is_finite for station in network.stations) and not _is_clockwork(network):
        return describe_overload(*next(iter(overloaded.items())))
    return proven_overload(network)


@functools.lru_cache(maxsize=16)
def proven_overload(network: Network) -> str | None:
    """Why some queue must grow without limit. None proves nothing: random losses and blocking are not accounted for."""
    nodes = sorted(open_nodes(network), key=str)
    if len(nodes) > _MOST_NODES or all(network.station(name).is_finite for name, _ in nodes):
        return None
    load, prices = _best_prices(_rows(network, nodes), list(dict(nodes)))
    if load < CRITICAL_LOAD or (load < 1 / CRITICAL_LOAD and _is_clockwork(network)):
        return None
    if len(prices) == 1 and not network.station(prices[0]).is_finite:
        return describe_overload(prices[0], load)
    names = ", ".join(f'"{name}"' for name in prices[:8]) + ", .." * (len(prices) > 8)
    return f"the network is unstable: jobs that cannot be lost put a load of {load:.6g} on {names}"


def _rows(network: Network, nodes: list[Node]) -> list[Row]:
    """The unknowns are the `load`, the price of each station's `time`, that of the `job` at each node and of one that
    takes each `way`, and the most that a `removal` from each station saves. The unit of time is one arrival."""
    struck = {flow.to[0] for flow in network.flows if flow.negative}
    rows: list[Row] = []

    def way(flow: Arrival | Route, job_class: str | None, origin: Node | None) -> Hashable:
        if flow.negative:
            return "removal", flow.to[0]
        options: list[Row] = [[(("job", (name, job_class)), -1.0)] for name in flow.to]
        if can_be_refused(network, flow):
            when_full = flow.when_full if isinstance(flow, Route) else "reject"
            options += [[]] * (when_full == "reject") + [[(("job", origin), -1.0)]] * (when_full == "repeat_service")
        own = "way", len(rows)
        rows.extend([(own, 1.0), *option] for option in options)
        return own

    for node in nodes:
        station, job = network.station(node[0]), ("job", node)
        peak = max(station.rates) if station.rates and station.is_finite else peak_rate(station, node[1])
        if node[0] in struck:
            rows += [[(job, 1.0), (("removal", node[0]), 1.0)], [(("removal", node[0]), 1.0)]]
            peak = peak if station.is_exponential else math.inf  # a removal may save far more than a mean service
        onward = [(way(route, route.becomes or node[1], node), -route.p) for route in network.routes_from(*node)]
        rows.append([(job, 1.0), (("time", node[0]), -network.arrival_rate / peak), *onward])
    rows += [[(("removal", name), 1.0)] for name in sorted(struck - {name for name, _ in nodes})]
    arriving = [(way(a, network.class_of(a), None), -a.mean_rate / network.arrival_rate) for a in network.arrivals]
    return [*rows, [("load", 1.0), *arriving]]


def _best_prices(rows: list[Row], stations: list[str]) -> tuple[float, list[str]]:
    """The greatest load, and the stations whose time then has a price; a load of 0 unless the solution checks out."""
    from scipy import optimize, sparse

    number: dict[Hashable, int] = {"load": 0} | {("time", name): k for k, name in enumerate(stations, 1)}
    cells = [(factor, r, number.setdefault(key, len(number))) for r, row in enumerate(rows) for key, factor in row]
    factors, *places = zip(*cells, strict=True)
    matrix = sparse.csr_array((factors, places), (len(rows), len(number)))
    is_time = np.isin(np.arange(len(number)), range(1, len(stations) + 1))
    bounds = [(0 if each else None, None) for each in is_time]
    found = optimize.linprog(-np.eye(1, len(number))[0], matrix, np.zeros(len(rows)), [is_time], [1], bounds)
    if not found.success:
        return 0.0, []
    x = np.where(is_time, np.maximum(found.x, 0), found.x)
    if (matrix @ x > _ROUNDING * (abs(matrix) @ np.abs(x) + x[0])).any():
        return 0.0, []
    return float(x[0] / x[is_time].sum()), [name for name, price in zip(stations, x[is_time], strict=True) if price]


def _is_clockwork(network: Network) -> bool:
    """Without chance, a queue at a load of exactly 1 can keep up."""
    laws = [each.service_time(job_class) for each in network.stations for job_class in each.by_class or [None]]
    laws += [arrival.interarrival_time for arrival in network.arrivals]
    return all(isinstance(law, Deterministic) for law in laws) and all(route.p in (0, 1) for route in network.routes)
