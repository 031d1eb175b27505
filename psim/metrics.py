"""Every metric, declared once. All methods report them with these meanings."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from psim import fields
from psim.errors import InputError, suggest

if TYPE_CHECKING:
    from psim.model.network import Network

NETWORK = "network"


@dataclass(frozen=True)
class Metric:
    name: str
    unit: str
    meaning: str


def _table(*metrics: Metric) -> dict[str, Metric]:
    return {metric.name: metric for metric in metrics}


STATION_METRICS = _table(
    Metric("mean_jobs", "jobs", "Mean number of jobs present, those in service or blocked included."),
    Metric(
        "utilization",
        "share",
        "Mean share of the servers at work. A blocked server is not at work; one that repeats a service is. "
        "With `rates` the station counts as one server. For a delay station, the mean number at work.",
    ),
    Metric(
        "throughput",
        "jobs per unit time",
        "Jobs that leave after service, also those then rejected or routed back to this station. "
        "Repeated services and jobs removed by negative customers do not count.",
    ),
    Metric(
        "response_time",
        "time",
        "Mean time of a visit, by Little's law: `mean_jobs` over the rate at which jobs get in. "
        "NaN at a station that no job visits.",
    ),
    Metric("p_empty", "probability", "Probability that no job is present."),
    Metric("p_full", "probability", "Probability that the station holds `capacity` jobs; 0 if that is infinite."),
    Metric(
        "p_blocked",
        "probability",
        "Probability that a server holds a finished job under `block_after_service`. "
        "`repeat_service` never blocks a server: read `p_full` of the destination.",
    ),
    Metric(
        "loss_rate",
        "jobs per unit time",
        "Jobs lost because this station was full. A job that a whole list turns away counts at the last of the list.",
    ),
)

NETWORK_METRICS = _table(
    Metric("mean_jobs", "jobs", "Mean number of jobs in the network."),
    Metric(
        "throughput",
        "jobs per unit time",
        "Jobs that leave the network after service, by an exit or a negative route; lost and removed jobs do not "
        "count. For closed jobs, the throughput of their reference station (without classes, the first station).",
    ),
    Metric(
        "response_time",
        "time",
        "Mean time in the network of the jobs that get in, whether they finish or are lost inside (Little's law). "
        "For closed jobs, the time of one cycle.",
    ),
    Metric("loss_rate", "jobs per unit time", "Jobs lost anywhere for want of room. Removed jobs do not count."),
    Metric(
        "loss_probability",
        "probability",
        "`loss_rate` over the rate of arrivals from outside, negative ones left out; 0 without arrivals.",
    ),
    Metric(
        "overflow_probability",
        "probability",
        "Probability that the population reaches `overflow.level` before 0, from the moment a job enters the empty "
        "network. Only `method: importance` gives it.",
    ),
)


class MetricKey(NamedTuple):
    """One quantity of one network. It is spelt `station.metric`, or `station.class.metric` for one class."""

    station: str
    metric: str
    job_class: str | None = None

    def __str__(self) -> str:
        return ".".join(part for part in (self.station, self.job_class, self.metric) if part is not None)

    @property
    def declaration(self) -> Metric:
        return (NETWORK_METRICS if self.station == NETWORK else STATION_METRICS)[self.metric]

    @classmethod
    def parse(cls, value: object, network: Network | None = None) -> MetricKey:
        """Read `cpu.p_full`; with a network, check that it has this station and class."""
        parts = unicodedata.normalize("NFC", fields.text(value)).split(".")
        if len(parts) not in (2, 3):
            raise InputError(f'expected station.metric, such as "network.loss_probability", got "{value}"')
        key = cls(parts[0], parts[-1], parts[1] if len(parts) == 3 else None)
        if network is not None:
            if key.station != NETWORK and key.station not in network.index:
                raise InputError(f'no station named "{key.station}". {suggest(key.station, [NETWORK, *network.index])}')
            classes = [job_class.name for job_class in network.classes]
            if key.job_class is not None and key.job_class not in classes:
                raise InputError(f'no class named "{key.job_class}". {suggest(key.job_class, classes)}')
        known = NETWORK_METRICS if key.station == NETWORK else STATION_METRICS
        if key.metric not in known:
            owner = "the network" if key.station == NETWORK else "a station"
            raise InputError(f'{owner} has no metric "{key.metric}". {suggest(key.metric, known)}')
        return key
