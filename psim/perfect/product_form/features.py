"""The quantities of a product form from the features of its states.

The jobs of a slot fall into classes in proportion to the work that each class brings, so classes need not be drawn.
A class ends its services at the slot's share of the station's speed, over its mean service time.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from psim.kernels.array_types import Floats, Integers
from psim.markov.windows.feature_sums import ONE, QuantityForms, Sheet
from psim.metrics.extras import Extras
from psim.metrics.rows import WHOLE, Term
from psim.model import structure
from psim.model.network import Network
from psim.perfect.product_form.station_laws import best_pace, form_of, slots_of
from psim.product_form.demands import ProductForm
from psim.product_form.marginals import Marginals

# After the constant feature, each station has these, and then each slot. A slot is a chain, or the open jobs, at a
# station. Its SHARE of the jobs there is also its share of the station's speed, which makes its SERVICE.
# DELAYED is what its JOBS exceed the number that this service would keep at the station's best pace.
EMPTY, FULL, ROOM, BUSY = range(4)
JOBS, SERVICE, SHARE, DELAYED = range(4)
STATION_FEATURES, SLOT_FEATURES = 4, 4
# With metrics on request each slot has two more, after all those: its jobs that have no server, and its SERVICE while
# any job has none. Jobs that leave no server free behind them are as many as those that find none.
WAITING, CROWDED = range(2)
LINE_FEATURES = 2

Ranges = list[tuple[float, float]]  # of the features that a function adds


@functools.lru_cache(maxsize=16)
def sheet_of(network: Network, extras: Extras = ()) -> Sheet:
    form, forms, ranges = form_of(network), QuantityForms(network, extras), [(1.0, 1.0)]
    for i in range(len(network.stations)):
        ranges += _add_station(form, forms, i)
    for i, source in slots_of(form).tolist():
        ranges += _add_slot(form, forms, i, source, len(ranges))
    for i, source in slots_of(form).tolist() if extras else ():
        ranges += _add_line(form, forms, i, source, len(ranges))
    for source, jobs in enumerate(form.populations, 1):
        classes = np.flatnonzero(form.work[:, source].sum(axis=0)).tolist()
        for job_class in {None, network.class_names[classes[0]] if len(classes) == 1 else None}:
            forms.add("population", WHOLE, job_class, {ONE: jobs})
    _add_network(form, forms)
    sheet = forms.sheet(*zip(*ranges, strict=True))
    return _with_switched_cycles(form, forms, sheet) if structure.switched_references(network) else sheet


def _with_switched_cycles(form: ProductForm, forms: QuantityForms, sheet: Sheet) -> Sheet:
    """The columns count the cycles that end in a class with a population. The others are a known multiple of them."""
    known, estimands = Marginals(form), []
    factors: dict[Term | None, float] = {
        ("completions", WHOLE, 0): 1 + known.switched_cycles / known.completions.sum(),
        ("entries", WHOLE, 0): 1 + known.switched_cycles / known.entries.sum(),
    }
    for each, formula in zip(sheet.layout.estimands, forms.rows.values(), strict=True):
        factor = float(factors.get(formula.above, 1) / factors.get(formula.below, 1))
        estimands.append(each._replace(scale=each.scale * factor, offset=each.offset * factor))
    return sheet._replace(layout=dataclasses.replace(sheet.layout, estimands=tuple(estimands)))


def feature_count(form: ProductForm, extras: Extras = ()) -> int:
    return (
        1 + STATION_FEATURES * len(form.queues) + (SLOT_FEATURES + LINE_FEATURES * bool(extras)) * len(slots_of(form))
    )


def class_shares(form: ProductForm, counts: Integers, station: int, jobs: Integers) -> Floats:
    """[reading, class] at a station that holds `jobs[reading, 0]`, from the `counts[reading, slot]`."""
    shares = np.zeros((len(jobs), len(form.network.class_names)))
    for slot, (i, source) in enumerate(slots_of(form).tolist()):
        if i == station:
            own = counts[: len(jobs), [slot]] / np.maximum(jobs, 1)
            shares += own * (form.work[i, source] / form.work[i, source].sum())
    return shares


def _most_jobs(form: ProductForm, i: int) -> float:
    queue = form.queues[i]
    return queue.station.capacity if queue.open_work else queue.closed_jobs


def _add_station(form: ProductForm, forms: QuantityForms, i: int) -> Ranges:
    station, first, most = form.network.stations[i], 1 + STATION_FEATURES * i, _most_jobs(form, i)
    can_fill = station.is_finite and most == station.capacity
    forms.add("empty", i, None, {first + EMPTY: 1})
    forms.add("full", i, None, {first + FULL: 1})
    forms.add("busy", i, None, {first + BUSY: 1 / station.counted_servers})
    for job_class, offered in zip(form.network.class_names, form.flows.offered[i].tolist(), strict=True):
        forms.add("losses", i, job_class, {first + FULL: offered * can_fill})
        forms.add("all_losses", WHOLE, job_class, {first + FULL: offered * can_fill})
    return [(float(not most), 1), (0, float(can_fill)), (float(not can_fill), 1), (0, min(most, station.servers))]


def _add_slot(form: ProductForm, forms: QuantityForms, i: int, source: int, first: int) -> Ranges:
    network, station = form.network, form.network.stations[i]
    most = form.populations[source - 1] if source else station.capacity
    never_waits = station.rates is None and station.servers >= _most_jobs(form, i)
    service, shares = first + SERVICE, form.work[i, source] / form.work[i, source].sum()
    is_alone = source and np.count_nonzero(form.visits[source - 1].sum(axis=0)) == 1
    for r in np.flatnonzero(shares).tolist():
        job_class, share = network.class_names[r], shares[r]
        busy = {first + SHARE: 1.0} if station.rates else {service: 1 / station.counted_servers}
        forms.add("jobs", i, job_class, {first + JOBS: share})
        forms.add("stay", i, job_class, {service: 1 / best_pace(station), first + DELAYED: 1}, share)
        forms.add("departures", i, job_class, {service: share / station.service_time(job_class).mean_time})
        forms.add("visits", i, job_class, {service: share / form.times[i, r]})
        if job_class is not None:
            forms.add("busy", i, job_class, busy, share)
            forms.add("population", WHOLE, job_class, {first + JOBS: share * (not is_alone)})
    forms.add("population", WHOLE, None, {first + JOBS: not source})
    fastest = max(station.rates) if station.rates else min(most, station.servers)
    return [(0, most), (0, fastest), (0, 1), (0, 0 if never_waits else most)]


def _add_line(form: ProductForm, forms: QuantityForms, i: int, source: int, first: int) -> Ranges:
    """Under ps no job waits, and under lcfs_pr only those that were preempted."""
    station, shares = form.network.stations[i], form.work[i, source] / form.work[i, source].sum()
    if station.discipline == "ps" or station.servers >= _most_jobs(form, i):
        return [(0, 0), (0, 0)]
    for r in np.flatnonzero(shares).tolist():
        job_class = form.network.class_names[r]
        forms.add("waiting", i, job_class, {first + WAITING: shares[r]})
        forms.add("delays", i, job_class, {first + CROWDED: shares[r] / form.times[i, r]}, station.discipline == "fcfs")
    most = form.populations[source - 1] if source else station.capacity
    return [(0, most), (0, max(station.rates) if station.rates else station.servers)]


def _add_network(form: ProductForm, forms: QuantityForms) -> None:
    """A class with a population counts its cycles. Any other counts its exits, and its jobs come or are turned in."""
    network = form.network
    cycling = {job_class for chain in form.chains for _, job_class in chain.references}
    for arrival in network.arrivals:
        i = network.index[arrival.to[0]]
        admitted = {1 + STATION_FEATURES * i + ROOM if network.stations[i].is_finite else ONE: arrival.mean_rate}
        for job_class in {None, network.class_of(arrival)}:
            forms.add("entries", WHOLE, job_class, admitted, not arrival.negative)
    for i, r in np.argwhere(form.times).tolist():
        name, job_class = network.stations[i].name, network.class_names[r]
        served, routes = forms.form("departures", i, job_class), network.routes_from(name, job_class)
        leaving = network.exit_probability(name, job_class) + sum(route.p for route in routes if route.negative)
        forms.add("completions", WHOLE, job_class, served, leaving)
        for route in routes:
            if route.becomes not in (None, job_class, *cycling):
                forms.add("entries", WHOLE, route.becomes, served, route.p)
    for name, job_class in (node for chain in form.chains for node in chain.references):
        served = forms.form("departures", network.index[name], job_class)
        forms.add("completions", WHOLE, job_class, served)
        for each in {None, job_class}:
            forms.add("entries", WHOLE, each, served)
