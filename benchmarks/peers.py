"""psim networks as models of two other tools, Ciw and LINE (`pip install ciw line-solver`).

A network whose meaning would change on the way is refused with a `ValueError`. The peers are imported on first use.
"""

from __future__ import annotations

import importlib
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from psim.model import distributions as laws
from psim.model import structure
from psim.model.graphs import reachable
from psim.model.network import Network
from psim.model.station import Station


def import_line() -> Any:
    """LINE, kept to what its wheel ships: the Python solvers and the native LDES. It would download the rest."""
    os.environ.update(LINE_CLI_DOWNLOAD="0", LINE_SOLVER_LANG="python")
    line = importlib.import_module("line_solver")
    line.SolverLDES._find_java = staticmethod(lambda: None)  # with a JVM, LDES may fetch a jar
    return line


def to_line(network: Network) -> Any:
    """A LINE model. Its stations are a source, if there are arrivals, and then those of the network in order."""
    line = import_line()
    _require_plain_flows(network, "reject")
    model = line.Network("psim")
    source = line.Source(model, "source") if network.arrivals else None
    nodes = {station.name: _line_station(line, model, station) for station in network.stations}
    sink = line.Sink(model, "sink") if network.arrivals else None
    classes = _line_classes(line, model, network, nodes)
    routing = model.init_routing_matrix()
    links: dict[tuple[Any, ...], float] = {}

    def link(*key: Any, p: float) -> None:
        links[key] = links.get(key, 0.0) + p

    starts = [*structure.entries(network), *structure.populations(network)]
    for name, job_class in sorted(reachable(starts, structure.successors(network)), key=str):
        nodes[name].set_service(classes[job_class], _line_law(line, network.station(name).service_time(job_class)))
        for route in network.routes_from(name, job_class):
            link(job_class, route.becomes or job_class, nodes[name], nodes[route.to[0]], p=route.p)
        if network.exit_probability(name, job_class):
            link(job_class, job_class, nodes[name], sink, p=network.exit_probability(name, job_class))
    for job_class in network.class_names:
        streams = [arrival for arrival in network.arrivals if network.class_of(arrival) == job_class]
        total = sum(arrival.mean_rate for arrival in streams)
        if source is not None and streams:
            _require(len(streams) == 1 or all(each.rate for each in streams), "several streams that are not Poisson")
            law = streams[0].interarrival or laws.Exponential(total)
            source.set_arrival(classes[job_class], _line_law(line, law))
        for arrival in streams:
            link(job_class, job_class, source, nodes[arrival.to[0]], p=arrival.mean_rate / total)
    for (before, after, origin, target), p in links.items():
        routing.set(classes[before], classes[after], origin, target, p)
    model.link(routing)
    return model


def to_ciw(network: Network) -> Any:
    """A Ciw network, from an open one without classes whose routes to finite stations block after service."""
    ciw = importlib.import_module("ciw")
    _require_plain_flows(network, "block_after_service")
    _require(network.is_open and not network.classes, "classes or a closed population")
    _require(all(each.discipline == "fcfs" and each.rates is None for each in network.stations), "rates, ps or lcfs_pr")
    _require(all(each.capacity >= each.servers for each in network.stations), "a capacity below the servers")
    streams = {arrival.to[0]: _ciw_law(ciw, arrival.interarrival_time) for arrival in network.arrivals}
    _require(len(streams) == len(network.arrivals), "several streams into one station")
    routing = np.zeros((len(network.stations),) * 2)
    for route in network.routes:
        routing[network.index[route.origin], network.index[route.to[0]]] += route.p
    return ciw.create_network(
        arrival_distributions=[streams.get(station.name) for station in network.stations],
        service_distributions=[_ciw_law(ciw, station.service_time()) for station in network.stations],
        number_of_servers=[station.servers for station in network.stations],
        queue_capacities=[each.capacity - each.servers if each.is_finite else math.inf for each in network.stations],
        routing=routing.tolist(),
    )


def run_ldes(network: Network, model: Any, services: int, seed: int, admissions: bool = False) -> dict[str, float]:
    """One run of LINE's LDES on `to_line(network)`, with the metrics spelt as in psim.

    `admissions` adds the rate at which jobs get into each station, and turns off LDES's warm-up filter, under which
    that rate and the throughputs cover different spans. It also spares LDES the work of its own intervals.
    """
    options = {"tranfilter": "none", "cimethod": "none"} if admissions else {}
    found = import_line().SolverLDES(model, samples=services, seed=seed, verbose="silent", **options).runAnalyzer()
    jobs, throughput, admitted = (table[bool(network.arrivals) :] for table in (found.QN, found.TN, found.AN))
    metrics = {"network.mean_jobs": float(jobs.sum())}
    if admissions:
        metrics |= {f"{name}.admissions": float(row.sum()) for name, row in zip(network.index, admitted, strict=True)}
    for metric, table in (("mean_jobs", jobs), ("throughput", throughput)):
        for name, row in zip(network.index, table.tolist(), strict=True):
            metrics[f"{name}.{metric}"] = sum(row)
            metrics |= {f"{name}.{each.name}.{metric}": x for each, x in zip(network.classes, row, strict=False)}
    return metrics


def run_ciw(network: Network, warmup: float, duration: float, seed: int) -> dict[str, float]:
    """One run of Ciw: each station's mean jobs, throughput and loss rate over `duration`, and the network's."""
    ciw = importlib.import_module("ciw")
    ciw.seed(seed)
    simulation, end = ciw.Simulation(to_ciw(network)), warmup + duration
    simulation.simulate_until_max_time(end)
    jobs, departures, losses = ([0.0] * len(network.stations) for _ in range(3))
    first_seen: dict[int, float] = {}
    for record in simulation.get_all_records(include_incomplete=True):
        first_seen.setdefault(record.id_number, record.arrival_date)
        if record.record_type == "rejection":
            losses[record.node - 1] += record.arrival_date >= warmup
        else:
            left = record.exit_date if record.record_type == "service" else end
            jobs[record.node - 1] += max(left - max(record.arrival_date, warmup), 0)
            departures[record.node - 1] += warmup <= left < end
    metrics = {"network.mean_jobs": sum(jobs) / duration}
    metrics["network.loss_probability"] = sum(losses) / sum(date >= warmup for date in first_seen.values())
    for metric, totals in (("mean_jobs", jobs), ("throughput", departures), ("loss_rate", losses)):
        metrics |= {f"{name}.{metric}": total / duration for name, total in zip(network.index, totals, strict=True)}
    return metrics


def _require(holds: bool, feature: str) -> None:
    if not holds:
        raise ValueError(f"the converter does not cover {feature}")


def _require_plain_flows(network: Network, when_full: str) -> None:
    for flow in network.flows:
        _require(len(flow.to) == 1 and not flow.negative, "lists of destinations or negative customers")
    for route in network.routes:
        if network.station(route.to[0]).is_finite:
            _require(route.when_full == when_full, f"when_full: {route.when_full}")
            _require(route.to[0] != route.origin, "a route from a finite station to itself")


def _line_station(line: Any, model: Any, station: Station) -> Any:
    if station.servers == math.inf:
        _require(not station.is_finite, "a finite delay station")
        return line.Delay(model, station.name)
    strategy = {"fcfs": "FCFS", "ps": "PS", "lcfs_pr": "LCFSPR"}[station.discipline]
    queue = line.Queue(model, station.name, getattr(line.SchedStrategy, strategy))
    queue.set_number_of_servers(station.servers)
    if station.is_finite:
        queue.set_capacity(station.capacity)
        queue.set_drop_rule(line.DropStrategy.DROP)
    if station.rates is not None:
        queue.set_load_dependence(np.array(station.rates))
    return queue


def _line_classes(line: Any, model: Any, network: Network, nodes: dict[str, Any]) -> dict[str | None, Any]:
    """A class that closed jobs switch into is, in LINE, a closed class of no jobs with the same reference station."""
    graph, starts = structure.successors(network), structure.populations(network)
    reference = {job_class: start[0] for start in starts for _, job_class in reachable([start], graph)}
    jobs = {job_class: count for (_, job_class), count in starts.items()}
    return {
        name: line.ClosedClass(model, name or "jobs", jobs.get(name, 0), nodes[reference[name]])
        if name in reference
        else line.OpenClass(model, name or "jobs")
        for name in network.class_names
    }


def _line_law(line: Any, law: Any) -> Any:
    builders: dict[str, Callable[[], Any]] = {
        "exponential": lambda: line.Exp(law.rate),
        "erlang": lambda: line.Erlang(law.phases / law.mean, law.phases),
        "hyperexponential": lambda: line.HyperExp(list(law.probabilities), list(law.rates)),
        "phase_type": lambda: line.PH(np.array(law.initial), np.array(law.generator)),
        "map": lambda: line.MAP(*law.as_map()),
        "deterministic": lambda: line.Det(law.value),
        "uniform": lambda: line.Uniform(law.low, law.high),
        "gamma": lambda: line.Gamma(law.shape, law.mean / law.shape),
        "lognormal": lambda: line.Lognormal(*_log_moments(law)),
    }
    _require(law.dist in builders, f"dist: {law.dist}")
    return builders[law.dist]()


def _ciw_law(ciw: Any, law: Any) -> Any:
    builders: dict[str, Callable[[], Any]] = {
        "exponential": lambda: ciw.dists.Exponential(law.rate),
        "erlang": lambda: ciw.dists.Gamma(law.phases, law.mean / law.phases),
        "hyperexponential": lambda: ciw.dists.HyperExponential(list(law.rates), list(law.probabilities)),
        "deterministic": lambda: ciw.dists.Deterministic(law.value),
        "discrete": lambda: ciw.dists.Pmf(list(law.values), list(law.probabilities)),
        "uniform": lambda: ciw.dists.Uniform(law.low, law.high),
        "gamma": lambda: ciw.dists.Gamma(law.shape, law.mean / law.shape),
        "lognormal": lambda: ciw.dists.Lognormal(*_log_moments(law)),
        "weibull": lambda: ciw.dists.Weibull(law.mean / math.gamma(1 + 1 / law.shape), law.shape),
    }
    _require(law.dist in builders, f"dist: {law.dist}")
    return builders[law.dist]()


def _log_moments(law: laws.Lognormal) -> tuple[float, float]:
    variance = math.log1p(law.scv)
    return math.log(law.mean) - variance / 2, math.sqrt(variance)
