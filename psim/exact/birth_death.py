"""One first-come station of exponential servers whose Poisson arrivals have exponential patience (Erlang A)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from psim.exact.times.first_come import FirstCome
from psim.exact.times.percentiles import metrics_with
from psim.kernels.array_types import Floats
from psim.metrics.extras import Extras
from psim.metrics.keys import MetricKey
from psim.metrics.measures import Measures
from psim.metrics.quantities import OF_NETWORK, Quantity
from psim.metrics.rows import group_names
from psim.model.distributions import Exponential
from psim.model.features import features_of
from psim.model.network import Network
from psim.product_form.queues import LONGEST_LAW

_NEGLIGIBLE = 60.0  # as a logarithm


def is_birth_death(network: Network) -> bool:
    station = network.stations[0]
    if list(features_of(network)) != ["patience"] or len(network.stations) > 1 or len(network.class_names) > 1:
        return False
    job_class = network.class_names[0]
    return (
        network.is_open
        and not any(route.p for route in network.routes)
        and all(each.interarrival is None and not each.negative for each in network.arrivals)
        and (station.discipline, station.rates) == ("fcfs", None)
        and all(
            isinstance(law, Exponential) for law in (station.service_time(job_class), station.patience_of(job_class))
        )
        and _longest(network) <= LONGEST_LAW
    )


def solve_birth_death(network: Network, extras: Extras) -> tuple[dict[MetricKey, float], Measures]:
    (station,), arriving = network.stations, network.arrival_rate
    rate, impatience = _rates(network)
    jobs = np.arange(int(_longest(network)) + 1)
    servers = int(min(station.servers, len(jobs)))
    working, waiting = np.minimum(jobs, servers), np.maximum(jobs - servers, 0)
    law = _law(np.log(arriving / (rate * working + impatience * waiting)[1:]))
    full = float(law[-1]) * (jobs[-1] == station.capacity)
    room = law[: int(min(station.capacity, len(law)))]
    admitted = float(room.sum())
    line = FirstCome(float(room[:servers].sum()) / admitted, room[servers:] / admitted, servers, rate, impatience)
    found: dict[Quantity, Any] = {"empty": law[0], "full": full, "blocked": 0.0, "down": 0.0, "offers": arriving}
    found["jobs"] = found["population"] = law @ jobs
    found["busy"] = law @ working / station.counted_servers
    found["departures"] = found["completions"] = rate * (law @ working)
    found["visits"] = found["entries"] = arriving * admitted
    found["losses"] = found["all_losses"] = arriving * full
    found["waiting"] = law @ waiting
    found["abandons"] = found["all_abandons"] = impatience * found["waiting"]
    found["delays"] = arriving * room[servers:].sum()
    found["answers"] = found["visits"] * line.starts_within(station.answer_within or 0.0)
    groups = len(group_names(network))
    means = {key: np.full(groups if key in OF_NETWORK else (1, groups), value) for key, value in found.items()}
    measures = Measures(network, means, {station.name: law})
    survival: dict[Quantity, Callable[[float], float]] = {"waits": line.waits_longer}
    return metrics_with(measures, extras, lambda term: survival.get(term[0], line.stays_longer)), measures


def _rates(network: Network) -> tuple[float, float]:
    """Of a service and of a job's patience."""
    station, job_class = network.stations[0], network.class_names[0]
    patience = station.patience_of(job_class)
    assert patience is not None
    return 1 / station.service_time(job_class).mean_time, 1 / patience.mean_time


def _longest(network: Network) -> float:
    """A number of jobs that is negligible even among the states in which jobs wait, unless those underflow."""
    station, (rate, impatience) = network.stations[0], _rates(network)
    work = network.arrival_rate / rate
    if station.servers > (reach := work + 40 * math.sqrt(work) + 300):
        return min(reach, station.capacity)
    load, crowd = work / station.servers, network.arrival_rate / impatience
    line = max(crowd * (1 - 1 / load), 0) + math.sqrt(2 * _NEGLIGIBLE * crowd) + _NEGLIGIBLE
    if load < 1:
        line = min(line, (_NEGLIGIBLE - math.log1p(-load)) / -math.log(load) + 2)
    return min(station.servers + line, station.capacity)


def _law(log_ratios: Floats) -> Floats:
    """From the falling ratios of neighbouring probabilities, summed outward from the mode."""
    mode = int(np.count_nonzero(log_ratios > 0))
    below, above = -np.cumsum(log_ratios[:mode][::-1])[::-1], np.cumsum(log_ratios[mode:])
    weights: Floats = np.exp(np.concatenate([below, [0.0], above]))
    return weights / float(weights.sum())
