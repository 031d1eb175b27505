"""Every metric, declared once. All methods report them with these meanings, in this order."""

import math
from dataclasses import dataclass
from typing import Literal

from psim.metrics.quantities import WITHOUT_CLASSES, Quantity


@dataclass(frozen=True)
class Metric:
    """`quantity`, or that over `per`: another, which may be the network's, or the known rate of jobs `offered`."""

    unit: str
    quantity: Quantity
    meaning: str
    per: Quantity | Literal["offered"] | None = None

    def follows_from(self, measured: frozenset[Quantity], for_a_class: bool) -> bool:
        known = measured - WITHOUT_CLASSES if for_a_class else measured
        return self.quantity in known and (self.per in known or self.per in (None, "offered"))

    def divisor(self, offered: float) -> float:
        """The known number to divide by, if jobs come from outside at this rate. Any share of no jobs is 0."""
        return (offered or math.inf) if self.per == "offered" else 1.0


STATION_METRICS = {
    "mean_jobs": Metric("jobs", "jobs", "Mean number of jobs present, those in service or blocked included."),
    "utilization": Metric(
        "share",
        "busy",
        "Mean share of the servers at work. A blocked server is not at work; one that repeats a service is. "
        "With `rates` the station counts as one server. For a delay station, the mean number at work.",
    ),
    "throughput": Metric(
        "jobs per unit time",
        "departures",
        "Jobs that leave after service, also those then rejected or routed back to this station. "
        "Repeated services and jobs removed by negative customers do not count.",
    ),
    "response_time": Metric(
        "time",
        "jobs",
        "Mean time of a visit, by Little's law: `mean_jobs` over the rate at which jobs get in. "
        "NaN at a station that no job visits.",
        per="visits",
    ),
    "p_empty": Metric("probability", "empty", "Probability that no job is present."),
    "p_full": Metric(
        "probability", "full", "Probability that the station holds `capacity` jobs; 0 if that is infinite."
    ),
    "p_blocked": Metric(
        "probability",
        "blocked",
        "Probability that a server holds a finished job under `block_after_service`. "
        "`repeat_service` never blocks a server: read `p_full` of the destination.",
    ),
    "loss_rate": Metric(
        "jobs per unit time",
        "losses",
        "Jobs lost because this station was full. A job that a whole list turns away counts at the last of the list.",
    ),
}

NETWORK_METRICS = {
    "mean_jobs": Metric("jobs", "population", "Mean number of jobs in the network."),
    "throughput": Metric(
        "jobs per unit time",
        "completions",
        "Jobs that leave the network after service, by an exit or a negative route; lost and removed jobs do not "
        "count. For closed jobs, the throughput of their reference station (without classes, the first station).",
    ),
    "response_time": Metric(
        "time",
        "population",
        "Mean time in the network of the jobs that get in, whether they finish or are lost inside (Little's law). "
        "For closed jobs, the time of one cycle.",
        per="entries",
    ),
    "loss_rate": Metric(
        "jobs per unit time", "all_losses", "Jobs lost anywhere for want of room. Removed jobs do not count."
    ),
    "loss_probability": Metric(
        "probability",
        "all_losses",
        "`loss_rate` over the rate of arrivals from outside, negative ones left out; 0 without arrivals.",
        per="offered",
    ),
    "overflow_probability": Metric(
        "probability",
        "overflow",
        "Probability that the population reaches `overflow.level` before 0, from the moment a job enters the empty "
        "network. Only `method: importance` gives it.",
    ),
}
