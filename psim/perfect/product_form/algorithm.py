"""`product_form`: states drawn straight from the stationary law. A window is a run of further, independent states."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from psim.causes.cause import Exposure
from psim.contract import CouplingTimes, Draws, Plan, Request
from psim.estimation.layout import Layout
from psim.kernels.array_types import Integers
from psim.markov.events.uniformization import SAMPLE_STREAM, stream_indices
from psim.markov.windows.feature_sums import read_windows, readings_of_a_call, stride_of
from psim.markov.windows.options import SamplerOptions
from psim.markov.windows.watcher import Watcher
from psim.metrics.extras import Extras
from psim.model.features import unknown_feature
from psim.model.network import Network
from psim.perfect.algorithm import Algorithm, Pilot, Requests, Watchers, too_slow
from psim.perfect.product_form.features import class_shares, feature_count, sheet_of
from psim.perfect.product_form.station_laws import form_of, is_mixed, poisson_length, tables_of
from psim.perfect.waits.conditions import state_extras
from psim.product_form.conditions import broken_condition
from psim.product_form.demands import ProductForm
from psim.product_form.queues import LONGEST_LAW

MOST_CONSTANTS = 10_000_000
AUTOMATIC_TERMS = 1e5  # for each station

_MOST_TERMS = 1e8
_TERM_SECONDS = 1e-8
_STATION_TERMS = 8
_READINGS = 64
_WINDOW_SECONDS = 1e-3


class DirectSampling(Algorithm):
    name = "product_form"
    follows_events = False

    def refusal(self, network: Network) -> str | None:
        if reason := unknown_feature(network) or broken_condition(network) or form_of(network).refusal:
            return reason
        form = form_of(network)
        constants = math.prod(jobs + 1 for jobs in form.populations) * sum(q.closed_jobs > 0 for q in form.queues)
        if constants > MOST_CONSTANTS:
            return f"it needs {constants:,} normalizing constants, and the limit is {MOST_CONSTANTS:,}"
        for queue in form.queues:
            if queue.is_delay and poisson_length(queue.open_work) > LONGEST_LAW:
                return f'the law of "{queue.station.name}" has over {LONGEST_LAW:,} terms'
        return too_slow(_terms(form)) if _terms(form) > _MOST_TERMS else None

    def reluctance(self, network: Network) -> str | None:
        terms = _terms(form_of(network))
        return too_slow(terms) if terms > AUTOMATIC_TERMS * len(network.stations) else None

    def expected_pilot(self, network: Network) -> Pilot:
        terms = _terms(form_of(network))
        return Pilot(0.0, terms, terms * _TERM_SECONDS, {})

    def pilots(self, requests: Requests) -> list[Pilot]:
        return [self.expected_pilot(request.network) for request in requests]

    def window(self, network: Network, wanted: int | None, pilot: Pilot) -> tuple[int, float]:
        stride = stride_of(network)
        further = min(_READINGS - 1, int(_WINDOW_SECONDS / pilot.seconds)) if wanted is None else -(-wanted // stride)
        return further * stride, further * pilot.seconds

    def exposure(self, network: Network, window: int) -> Exposure:
        return Exposure(math.inf, 1 + window // stride_of(network))

    def layout(self, network: Network, plan: Plan, extras: Extras) -> Layout:
        return sheet_of(network, extras).layout

    def states(self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int) -> list[Integers]:
        return [_states(request, start, stop) for request in requests]

    def draws(
        self, requests: Requests, plans: Sequence[Plan], start: int, stop: int, watchers: Watchers
    ) -> list[Draws]:
        members = zip(requests, plans, watchers, strict=True)
        return [_draws(request, plan.settings["window"], start, stop, watcher) for request, plan, watcher in members]

    def coupling_times(
        self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int
    ) -> list[CouplingTimes]:
        """Nothing has to couple."""
        return [CouplingTimes(np.zeros(stop - start, np.int64), 1.0) for _ in requests]


def _states(request: Request[SamplerOptions], start: int, stop: int) -> Integers:
    """In batches, since every replicate also gets its columns."""
    size = max(1, (1 << 18) // feature_count(form_of(request.network)))
    batches = [_draws(request, 0, first, min(first + size, stop)) for first in range(start, stop, size)]
    return np.concatenate([np.asarray(batch.states, np.int64) for batch in batches])


def _draws(
    request: Request[SamplerOptions], window: int, start: int, stop: int, watcher: Watcher | None = None
) -> Draws:
    from psim.perfect.product_form.kernel import read

    network, indices = request.network, stream_indices(SAMPLE_STREAM, np.arange(start, stop))
    form, readings = form_of(network), window // stride_of(network) + 1
    tables, extras, seconds = tables_of(network), state_extras(request.options.extras), _terms(form) * _TERM_SECONDS
    most = readings_of_a_call(len(network.stations), seconds) if extras else 0
    counts = np.empty((most, len(tables.stations.slots)), np.int64)
    chains = len(tables.closed.populations)
    room = np.zeros((len(network.stations), chains + 1), np.int64), np.zeros(chains, np.int64)
    kernel = functools.partial(read, tables, np.uint64(request.seed), indices, readings, counts, *room)
    shape = (stop - start, readings, feature_count(form, extras), len(network.stations))
    shares_of = functools.partial(class_shares, form, counts) if len(network.classes) > 1 else None
    return read_windows(kernel, sheet_of(network, extras), shape, seconds, watcher, shares_of)


def _terms(form: ProductForm) -> float:
    """About how many probabilities the draw of one state adds up."""
    lattice = math.prod(jobs + 1 for jobs in form.populations)
    scans = 1 if len(form.chains) < 2 else max(1, sum(queue.closed_jobs > 0 for queue in form.queues) / 4)
    mixed = [queue for queue in form.queues if is_mixed(queue)]
    lengths = sum(q.steady + (q.closed_jobs + 1) * q.open_work / (q.peak - q.open_work) for q in mixed)
    return lattice * scans + 2 * lengths + _STATION_TERMS * len(form.queues)


PRODUCT_FORM = DirectSampling()
