"""The queue-length laws and the means of a product-form network."""

from __future__ import annotations

import math

import numpy as np

from psim.errors import ComputationError
from psim.exact.measures import Measures
from psim.exact.product_form.mean_values import mean_value_analysis
from psim.model import structure
from psim.model.saturation import Floats
from psim.product_form.demands import ProductForm

_TOLERANCE = 1e-8
_MEAN_VALUES_UP_TO = 200


def product_form_measures(form: ProductForm) -> Measures:
    measures = Measures(form.network)
    closed, throughputs = _closed_marginals(form)
    _cross_check(form, closed, throughputs)
    closed_flows = np.einsum("c,cir->ir", throughputs, form.visits)
    measures.visits += form.flows.offered + closed_flows
    measures.throughput += form.flows.served + closed_flows
    for i, queue in enumerate(form.queues):
        if queue.open_work and queue.station.is_finite:
            _add_loss_system(form, i, measures)
        elif queue.open_work or queue.closed_jobs:
            _add_queue(form, i, closed.get(i, np.eye(len(form.chains) + 1, 1)), measures)
    _add_network_rates(form, measures)
    return measures


def _closed_marginals(form: ProductForm) -> tuple[dict[int, Floats], Floats]:
    """The throughput of each chain, G(N - e_c) / G(N), and the closed jobs m at each station.

    Row 0 of a station's array is P(m), and row c + 1 is the mean of chain c's jobs times the indicator of m.
    """
    marginals: dict[int, Floats] = {}
    throughputs = np.zeros(len(form.chains))
    if not form.chains:
        return {}, throughputs
    lattice = form.lattice
    for i, others in lattice.complements(form.factors):
        alone, others = lattice.alone(form.factors[i]), np.flip(others)
        peak = (alone + others).max()
        joint = np.exp(alone + others - peak)
        total = joint.sum()
        if not marginals:
            for c in range(len(throughputs)):
                fewer = np.swapaxes(alone, 0, c)[:-1] + np.swapaxes(others, 0, c)[1:]
                throughputs[c] = np.exp(fewer - peak).sum() / total
        rows = [np.bincount(lattice.total.ravel(), (joint * jobs).ravel()) for jobs in (1, *lattice.counts)]
        marginals[i] = np.array(rows)[:, : form.queues[i].closed_jobs + 1] / total
    return marginals, throughputs


def _cross_check(form: ProductForm, closed: dict[int, Floats], throughputs: Floats) -> None:
    """Each station's law has a convolution of its own, so their means must add up to the populations.

    Where mean value analysis applies and is quick, it must agree too.
    """
    if not closed:
        return
    jobs = np.array([marginal[1:].sum(axis=1) for marginal in closed.values()])
    gaps = [jobs.sum(axis=0) / form.populations - 1]
    factors = [form.factors[i] for i in closed]
    small = sum(form.populations) <= _MEAN_VALUES_UP_TO and form.lattice.total.size * len(factors) <= 10**6
    if small and not any(factor.steady for factor in factors):
        demands = np.array([factor.demands * factor.ratio for factor in factors])
        queueing = np.array([float(factor.steady is not None) for factor in factors])
        rates, means = mean_value_analysis(demands, queueing, form.populations)
        gaps += [rates / throughputs - 1, ((means - jobs) / np.maximum(means, 1e-250)).ravel()]
    if not (gap := np.abs(np.concatenate(gaps)).max()) <= _TOLERANCE:
        raise ComputationError(f"the product form fails its own check by {gap:.1e}: rounding errors are too large")


def _add_queue(form: ProductForm, i: int, marginal: Floats, measures: Measures) -> None:
    """Jobs of one chain, or all the open ones, fall into classes in proportion to the work that each class brings."""
    queue, station = form.queues[i], form.network.stations[i]
    work = np.vstack([form.open_work[i], form.visits[:, i] * form.times[i]])
    classes = work / np.maximum(work.sum(axis=1, keepdims=True), 1e-300)
    closed = np.arange(marginal.shape[1])
    jobs = marginal.sum(axis=1)
    weights = queue.log_weights(len(closed) + 1)
    jobs[0] = queue.open_work * (1 if queue.is_delay else marginal[0] @ ((closed + 1) * np.exp(np.diff(weights))))
    measures.jobs[i] = jobs @ classes
    measures.laws[station.name] = queue.law(marginal[0])
    if station.rates is None:
        measures.utilization[i] = (
            measures.visits[i] * form.times[i] / (1 if station.servers == math.inf else station.servers)
        )
        return
    # The one server is shared as the n jobs are, and E[1 / n | m] = E'(m - 1) / (m E(m)), with E' one job ahead.
    ahead = queue.log_weights(len(closed), ahead=1)
    shares = marginal[:, 1:] @ (np.exp(ahead[:-1] - weights[1:-1]) / closed[1:])
    shares[0] = queue.open_work * (marginal[0] @ np.exp(ahead - weights[:-1]))
    measures.utilization[i] = shares @ classes


def _add_loss_system(form: ProductForm, i: int, measures: Measures) -> None:
    queue, station, offered = form.queues[i], form.network.stations[i], form.flows.offered[i]
    law = measures.laws[station.name] = queue.loss_system_law()
    jobs, classes = np.arange(len(law)), form.open_work[i] / queue.open_work
    full = jobs == station.capacity
    measures.jobs[i] = (law @ jobs) * classes
    busy = law @ np.minimum(jobs, station.servers)
    measures.utilization[i] = busy / (1 if station.servers == math.inf else station.servers) * classes
    measures.throughput[i] = measures.visits[i] = offered * law[~full].sum()
    measures.losses[i] = offered * law[full].sum()


def _add_network_rates(form: ProductForm, measures: Measures) -> None:
    network, names = form.network, form.network.class_names
    for arrival in network.arrivals:
        if not arrival.negative:
            i, r = network.index[arrival.to[0]], names.index(network.class_of(arrival))
            measures.entries[r] += arrival.mean_rate * measures.visits[i, r] / form.flows.offered[i, r]
    for i, r in np.argwhere(measures.throughput).tolist():
        node, rate = (network.stations[i].name, names[r]), measures.throughput[i, r]
        measures.completions[r] += rate * network.exit_probability(*node)
        for route in network.routes_from(*node):
            if route.negative:
                measures.completions[r] += rate * route.p
            elif route.becomes not in (None, names[r]):
                measures.switches[names.index(route.becomes)] += rate * route.p
    for name, job_class in structure.populations(network):
        r = names.index(job_class)
        measures.completions[r] += measures.throughput[network.index[name], r]
        measures.entries[r] += measures.throughput[network.index[name], r]
    for name, job_class in structure.switched_references(network):
        measures.switched_cycles += measures.throughput[network.index[name], names.index(job_class)]
