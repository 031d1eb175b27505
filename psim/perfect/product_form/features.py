"""The metrics of a product form from the features of its states.

The jobs of a slot fall into classes in proportion to the work that each class brings, so classes need not be drawn.
A class ends its services at the slot's share of the station's speed, over its mean service time.
"""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from psim.exact.product_form.marginals import product_form_measures
from psim.markov.windows.feature_sums import ONE, Floats, Ledger, Sheet
from psim.metrics import NETWORK, MetricKey
from psim.model import structure
from psim.model.network import Network
from psim.perfect.product_form.station_laws import (
    BUSY,
    DELAYED,
    EMPTY,
    FULL,
    JOBS,
    ROOM,
    SERVICE,
    SHARE,
    SLOT_FEATURES,
    STATION_FEATURES,
    best_pace,
    form_of,
    slots_of,
    work_of,
)
from psim.product_form.demands import ProductForm


@functools.lru_cache(maxsize=16)
def sheet_of(network: Network) -> Sheet:
    form, ledger, ranges = form_of(network), Ledger(network), [(1.0, 1.0)]
    for i in range(len(network.stations)):
        ranges += _add_station(form, ledger, i)
    work = work_of(form)
    for i, group in slots_of(form).tolist():
        ranges += _add_slot(form, ledger, i, group, work[i, group] / work[i, group].sum(), len(ranges))
    for group, jobs in enumerate(form.populations, 1):
        classes = np.flatnonzero(work[:, group].sum(axis=0)).tolist()
        for job_class in {None, network.class_names[classes[0]] if len(classes) == 1 else None}:
            ledger.add(NETWORK, "mean_jobs", job_class, {ONE: jobs})
    _add_network(form, ledger)
    sheet = ledger.sheet(*zip(*ranges, strict=True))
    return _with_switched_cycles(form, sheet) if structure.switched_references(network) else sheet


def _with_switched_cycles(form: ProductForm, sheet: Sheet) -> Sheet:
    """The columns count the cycles that end in a class with a population. The others are a known multiple of them."""
    measures = product_form_measures(form)
    factors = {
        MetricKey(NETWORK, "throughput"): 1 + measures.switched_cycles / measures.completions.sum(),
        MetricKey(NETWORK, "response_time"): 1 / (1 + measures.switched_cycles / measures.entries.sum()),
    }
    estimands = tuple(
        each._replace(scale=each.scale * (factor := float(factors.get(each.key, 1))), offset=each.offset * factor)
        for each in sheet.layout.estimands
    )
    return sheet._replace(layout=dataclasses.replace(sheet.layout, estimands=estimands))


def feature_count(form: ProductForm) -> int:
    return 1 + STATION_FEATURES * len(form.queues) + SLOT_FEATURES * len(slots_of(form))


def _most_jobs(form: ProductForm, i: int) -> float:
    queue = form.queues[i]
    return queue.station.capacity if queue.open_work else queue.closed_jobs


def _add_station(form: ProductForm, ledger: Ledger, i: int) -> list[tuple[float, float]]:
    """Return the ranges of its features."""
    station, first, most = form.network.stations[i], 1 + STATION_FEATURES * i, _most_jobs(form, i)
    can_fill = station.is_finite and most == station.capacity
    ledger.add(station.name, "p_empty", None, {first + EMPTY: 1})
    ledger.add(station.name, "p_full", None, {first + FULL: 1})
    ledger.add(station.name, "utilization", None, {first + BUSY: 1 / _servers(station.servers)})
    for job_class, offered in zip(form.network.class_names, form.flows.offered[i].tolist(), strict=True):
        for place in (station.name, NETWORK):
            ledger.add(place, "loss_rate", job_class, {first + FULL: offered * can_fill})
    return [(float(not most), 1), (0, float(can_fill)), (float(not can_fill), 1), (0, min(most, station.servers))]


def _add_slot(
    form: ProductForm, ledger: Ledger, i: int, group: int, shares: Floats, first: int
) -> list[tuple[float, float]]:
    """Return the ranges of its features."""
    network, station = form.network, form.network.stations[i]
    most = form.populations[group - 1] if group else station.capacity
    never_waits = station.rates is None and station.servers >= _most_jobs(form, i)
    service = first + SERVICE
    is_alone = group and np.count_nonzero(form.visits[group - 1].sum(axis=0)) == 1
    for r in np.flatnonzero(shares).tolist():
        job_class, share = network.class_names[r], shares[r]
        busy = {first + SHARE: 1.0} if station.rates else {service: 1 / _servers(station.servers)}
        ledger.add(station.name, "mean_jobs", job_class, {first + JOBS: share})
        ledger.add(station.name, "stay", job_class, {service: 1 / best_pace(station), first + DELAYED: 1}, share)
        ledger.add(station.name, "throughput", job_class, {service: share / station.service_time(job_class).mean_time})
        ledger.add(station.name, "visits", job_class, {service: share / form.times[i, r]})
        if job_class is not None:
            ledger.add(station.name, "utilization", job_class, busy, share)
            ledger.add(NETWORK, "mean_jobs", job_class, {first + JOBS: share * (not is_alone)})
    ledger.add(NETWORK, "mean_jobs", None, {first + JOBS: not group})
    fastest = max(station.rates) if station.rates else min(most, station.servers)
    return [(0, most), (0, fastest), (0, 1), (0, 0 if never_waits else most)]


def _add_network(form: ProductForm, ledger: Ledger) -> None:
    """A class with a population counts its cycles. Any other counts its exits, and its jobs come or are turned in."""
    network = form.network
    cycling = {job_class for chain in form.chains for _, job_class in chain.references}
    for arrival in network.arrivals:
        i = network.index[arrival.to[0]]
        admitted = {1 + STATION_FEATURES * i + ROOM if network.stations[i].is_finite else ONE: arrival.mean_rate}
        for job_class in {None, network.class_of(arrival)}:
            ledger.add(NETWORK, "visits", job_class, admitted, not arrival.negative)
    for i, r in np.argwhere(form.times).tolist():
        name, job_class = network.stations[i].name, network.class_names[r]
        served, routes = ledger.form(name, "throughput", job_class), network.routes_from(name, job_class)
        leaving = network.exit_probability(name, job_class) + sum(route.p for route in routes if route.negative)
        ledger.add(NETWORK, "throughput", job_class, served, leaving)
        for route in routes:
            if route.becomes not in (None, job_class, *cycling):
                ledger.add(NETWORK, "visits", route.becomes, served, route.p)
    for name, job_class in (node for chain in form.chains for node in chain.references):
        served = ledger.form(name, "throughput", job_class)
        ledger.add(NETWORK, "throughput", job_class, served)
        for each in {None, job_class}:
            ledger.add(NETWORK, "visits", each, served)


def _servers(servers: float) -> float:
    """A delay station reports the number at work."""
    return 1 if servers == math.inf else servers
