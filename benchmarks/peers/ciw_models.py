"""A network as a model of Ciw."""

import importlib
import math
from collections.abc import Callable
from typing import Any

from benchmarks.peers.conversion import log_moments, require, require_known
from psim.model.network import Network


def to_ciw(network: Network) -> Any:
    """A Ciw network, from an open one whose routes to finite stations block after service."""
    _require_same_meaning(network)
    ciw, stations = importlib.import_module("ciw"), network.stations
    streams = {(arrival.to[0], network.class_of(arrival)): arrival for arrival in network.arrivals}
    require(len(streams) == len(network.arrivals), "several streams of one class into one station")
    gaps = {node: arrival.interarrival_time for node, arrival in streams.items()}
    sizes = {
        node: ciw.dists.Pmf(*map(list, zip(*each.batch_sizes, strict=True)))
        for node, each in streams.items()
        if each.batch != 1
    }

    def table(entry: Callable[[Any, str | None], Any]) -> dict[str, list[Any]]:
        return {name or "jobs": [entry(station, name) for station in stations] for name in network.class_names}

    ranks = sorted({each.priority for each in network.classes})
    priorities = {each.name: ranks.index(each.priority) for each in network.classes} or {"jobs": 0}
    orders = {"lcfs": ciw.disciplines.LIFO, "random": ciw.disciplines.SIRO}
    routers = table(lambda station, name: _router(ciw, network, station.name, name))
    return ciw.create_network(
        arrival_distributions=table(lambda station, name: _ciw_law(ciw, gaps.get((station.name, name)))),
        batching_distributions=table(lambda station, name: sizes.get((station.name, name), ciw.dists.Deterministic(1))),
        service_distributions=table(lambda station, name: _ciw_law(ciw, station.service_time(name))),
        reneging_time_distributions=table(lambda station, name: _ciw_law(ciw, station.patience_of(name))),
        number_of_servers=[each.servers for each in stations],
        queue_capacities=[each.capacity - each.servers if each.is_finite else math.inf for each in stations],
        service_disciplines=[orders.get(each.discipline, ciw.disciplines.FIFO) for each in stations],
        priority_classes=(priorities, ["resume" if each.discipline == "priority_pr" else False for each in stations]),
        routing={name: ciw.routing.NetworkRouting(each) for name, each in routers.items()},
    )


def _require_same_meaning(network: Network) -> None:
    require_known(network, ("patience", "discipline", "batch", "round_robin"), "block_after_service")
    require(network.is_open, "a closed population")
    require(not any(route.becomes for route in network.routes), "a change of class")
    require(not any(arrival.to[1:] for arrival in network.arrivals), "an arrival with a list of stations")
    has_ranks = len({each.priority for each in network.classes}) > 1
    for station in network.stations:
        require(station.discipline not in ("ps", "lcfs_pr") and station.rates is None, "rates, ps or lcfs_pr")
        require(station.capacity >= station.servers, "a capacity below the servers")
        require(station.discipline.startswith("priority") or not has_ranks, "a station that ignores priorities")
        if station.discipline == "priority_pr":
            # In Ciw a preempted job can still renege, and a blocked one can be preempted.
            blocks = any(
                network.station(each.to[0]).is_finite for each in network.routes if each.origin == station.name
            )
            require(station.patience is None and not blocks, "priority_pr with patience or blocking")


def _router(ciw: Any, network: Network, station: str, job_class: str | None) -> Any:
    routes = network.routes_from(station, job_class)
    nodes = [network.index[name] + 1 for route in routes for name in route.to]
    if len(nodes) == len(routes):
        return ciw.routing.Probabilistic(nodes, [route.p for route in routes])
    require(routes[0].p == 1 and not network.classes, "round_robin with classes, or for only some jobs")
    return ciw.routing.Cycle(nodes)


def _ciw_law(ciw: Any, law: Any) -> Any:
    if law is None:
        return None
    builders: dict[str, Callable[[], Any]] = {
        "exponential": lambda: ciw.dists.Exponential(law.rate),
        "erlang": lambda: ciw.dists.Gamma(law.phases, law.mean / law.phases),
        "hyperexponential": lambda: ciw.dists.HyperExponential(list(law.rates), list(law.probabilities)),
        "deterministic": lambda: ciw.dists.Deterministic(law.value),
        "discrete": lambda: ciw.dists.Pmf(list(law.values), list(law.probabilities)),
        "uniform": lambda: ciw.dists.Uniform(law.low, law.high),
        "gamma": lambda: ciw.dists.Gamma(law.shape, law.mean / law.shape),
        "lognormal": lambda: ciw.dists.Lognormal(*log_moments(law)),
        "weibull": lambda: ciw.dists.Weibull(law.mean / math.gamma(1 + 1 / law.shape), law.shape),
    }
    require(law.dist in builders, f"dist: {law.dist}")
    return builders[law.dist]()
