"""The metrics on request of a product form, by the arrival theorem.

An open job finds the stationary law, and a closed one that of the network without itself.
"""

from __future__ import annotations

import math

import numpy as np

from psim.errors import ComputationError
from psim.exact.times.first_come import ErlangC, FirstCome
from psim.exact.times.percentiles import Survival, metrics_with, no_time
from psim.exact.times.phase_type import is_overtake_free, overtake_free_survival
from psim.exact.times.service_laws import has_survival, survival_of
from psim.kernels.array_types import Floats
from psim.metrics.extras import Extras
from psim.metrics.keys import NETWORK, MetricKey
from psim.metrics.measures import Measures
from psim.metrics.quantities import Quantity
from psim.metrics.rows import Term, grouped
from psim.product_form.demands import ProductForm
from psim.product_form.marginals import Marginals
from psim.product_form.queues import Queue

_COMPLETE = 1 - 1e-9


def formula_gap(form: ProductForm, key: MetricKey) -> str | None:
    """Why the product form does not give this metric."""
    network, quantity = form.network, key.declaration.quantity
    if quantity == "sojourns" and not _is_one_visit(form):
        return None if is_overtake_free(network) else "the stays of a job in this network depend on one another"
    if quantity not in ("answers", "waits", "stays", "sojourns"):
        return None
    i = 0 if key.station == NETWORK else network.index[key.station]
    queue, is_wait = form.queues[i], quantity in ("answers", "waits")
    station = queue.station
    if is_wait and (_never_queues(queue) or station.discipline == "ps"):
        return None
    if (quantity, station.discipline) == ("answers", "lcfs_pr"):
        return None
    if station.rates or form.flows.negative[i] or not (station.discipline == "fcfs" or _never_queues(queue)):
        return f'the time that a job spends at "{station.name}" depends on those that come later'
    laws = (station.service_time(network.class_names[r]) for r in np.flatnonzero(form.times[i]))
    return next(
        (f"it does not know the percentiles of {law.dist} times" for law in laws if not has_survival(law)), None
    )


class ProductFormTimes:
    def __init__(self, marginals: Marginals, measures: Measures) -> None:
        self.marginals, self.measures, self.form, self.network = marginals, measures, marginals.form, marginals.network
        self._seen: dict[tuple[int, int], Floats] = {}

    def metrics(self, extras: Extras) -> dict[MetricKey, float]:
        """None of the `extras` may have a `formula_gap`."""
        network, visits = self.network, self.marginals.visits
        waiting, delays, answers, nothing = np.zeros((4, *visits.shape))
        asked = {(key.station, key.declaration.quantity) for key in extras}
        for i, r in np.argwhere(visits).tolist():
            station = network.stations[i]
            is_first_come = station.discipline == "fcfs" and not _never_queues(self.form.queues[i])
            if {(station.name, "waiting"), (station.name, "waits")} & asked:
                waiting[i, r] = self._waiting(i, r)
            if (station.name, "delays") in asked and is_first_come:
                delays[i, r] = visits[i, r] * self._delayed(i, r)
            if (station.name, "answers") in asked:
                share = self._first_come(i, r).starts_within(station.answer_within or 0.0) if is_first_come else 1
                answers[i, r] = visits[i, r] * share
        means: dict[Quantity, Floats] = {
            **self.measures.means,
            "offers": grouped(network, visits + self.marginals.losses),
            "waiting": grouped(network, waiting),
            "delays": grouped(network, delays),
            "answers": grouped(network, answers),
            "abandons": grouped(network, nothing),
            "all_abandons": grouped(network, nothing[0]),
            "down": nothing[:, 0],
        }
        return metrics_with(self.measures._replace(means=means), extras, self._survival)

    def _survival(self, term: Term) -> Survival:
        quantity, i, group = term
        if quantity == "sojourns" and not _is_one_visit(self.form):
            visited = np.flatnonzero(self.marginals.visits[:, 0]).tolist()
            return overtake_free_survival(self.network, {j: self._erlang_c(j) for j in visited})
        i = 0 if quantity == "sojourns" else i
        visits, queue = self.marginals.visits[i], self.form.queues[i]
        if quantity == "waits" and (_never_queues(queue) or queue.station.discipline == "ps"):
            return no_time
        classes = [group - 1] if group else np.flatnonzero(visits).tolist()
        if _never_queues(queue):
            laws = [survival_of(queue.station.service_time(self.network.class_names[r])) for r in classes]
        else:
            lines = [self._first_come(i, r) for r in classes]
            laws = [line.waits_longer if quantity == "waits" else line.stays_longer for line in lines]
        shares = visits[classes] / visits[classes].sum()
        return lambda time: float(shares @ [law(time) for law in laws])

    def _found(self, i: int, r: int) -> Floats:
        """The law of the other jobs at station i, as one of class r gets in."""
        queue, source = self.form.queues[i], int(self.form.work[i, :, r].argmax())
        if (i, source) not in self._seen:
            law = self.marginals.laws[queue.station.name]
            if source:
                own = self.marginals.closed[i][source]
                with np.errstate(divide="ignore"):
                    logs = np.log(own[1:] / np.arange(1, len(own))) - np.diff(queue.log_weights(len(own)))
                weights = np.exp(logs - logs.max())
                law = queue.law(weights / weights.sum())
            elif len(law) - 1 == queue.station.capacity:
                law = law[:-1] / law[:-1].sum()
            self._seen[i, source] = law
        return self._seen[i, source]

    def _delayed(self, i: int, r: int) -> float:
        found, servers = self._found(i, r), int(self.form.queues[i].station.servers)
        return float(found[servers:].sum() if found.sum() > _COMPLETE else 1 - found[:servers].sum())

    def _waiting(self, i: int, r: int) -> float:
        """Jobs of the class come to n - 1 others as often as they leave them, which gives their share of n jobs."""
        queue, marginals = self.form.queues[i], self.marginals
        if _never_queues(queue) or queue.station.discipline == "ps":
            return 0.0
        found, servers = self._found(i, r), int(queue.station.servers)
        if queue.station.rates or self.form.flows.negative[i] or found.sum() <= _COMPLETE:
            return max(float(marginals.jobs[i, r] - marginals.busy[i, r] * servers), 0.0)
        line = float(found[servers:] @ np.arange(1, len(found[servers:]) + 1))
        return float(marginals.visits[i, r] * self.form.times[i, r]) * line / servers

    def _first_come(self, i: int, r: int) -> FirstCome | ErlangC:
        queue = self.form.queues[i]
        if not (queue.closed_jobs or queue.station.is_finite):
            return self._erlang_c(i)
        found, servers = self._found(i, r), int(queue.station.servers)
        if found.sum() <= _COMPLETE:
            raise ComputationError(f'the queue at "{queue.station.name}" is too long to list the law of its waits')
        return FirstCome(float(found[:servers].sum()), found[servers:], servers, 1 / float(self.form.times[i, r]))

    def _erlang_c(self, i: int) -> ErlangC:
        queue, r = self.form.queues[i], int(self.marginals.visits[i].argmax())
        rate = 1 / float(self.form.times[i, r])
        if queue.is_delay:
            return ErlangC(1.0, 0.0, rate, rate)
        free = float(self._found(i, r)[: int(queue.peak)].sum())
        return ErlangC(free, self._delayed(i, r), (queue.peak - queue.open_work) * rate, rate)


def _never_queues(queue: Queue) -> bool:
    most = min(queue.station.capacity, math.inf if queue.open_work else queue.closed_jobs)
    return queue.is_delay or most <= queue.station.servers


def _is_one_visit(form: ProductForm) -> bool:
    return len(form.queues) == 1 and not any(route.p and not route.negative for route in form.network.routes)
