"""Every metric, declared once. All methods report them with these meanings, in this order."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

from psim.metrics.quantities import WITHOUT_CLASSES, Quantity


@dataclass(frozen=True)
class Metric:
    """`quantity`, or that over `per`: another, which may be the network's, or the known rate of jobs `offered`.

    A percentile's quantity is a law over the jobs that `per` counts, and the share `tail` of them take longer.
    A metric that is given `on_request` has rows only at the stations for which it is asked.
    """

    unit: str
    quantity: Quantity
    meaning: str
    per: Quantity | Literal["offered"] | None = None
    on_request: bool = False
    tail: float | None = None

    @property
    def is_share(self) -> bool:
        """Whether it counts some of the jobs that it divides by."""
        return self.unit == "probability" and self.per is not None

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
    "arrival_rate": Metric(
        "jobs per unit time",
        "offers",
        "Jobs offered to the station: those that get in, and its `loss_rate`.",
        None,
        True,
    ),
    "residence_time": Metric(
        "time", "jobs", "Mean time that a job, or a cycle, spends here over all its visits.", "entries", True
    ),
    "waiting_time": Metric(
        "time",
        "waiting",
        "Mean time of a visit spent neither in service nor blocked, over the jobs that get in, those that abandon "
        "included.",
        "visits",
        True,
    ),
    "p_wait": Metric(
        "probability",
        "delays",
        "Share of the jobs that get in which find no free server. One that a job can share or preempt is free to it.",
        "visits",
        True,
    ),
    "service_level": Metric(
        "probability",
        "answers",
        "Share of the jobs offered that start service within `answer_within`. Lost and abandoning jobs are misses.",
        "offers",
        True,
    ),
    "abandon_probability": Metric(
        "probability", "abandons", "Share of the jobs offered that run out of `patience`.", "offers", True
    ),
    "p_down": Metric(
        "probability", "down", "Mean share of the servers that are down. They are not at work.", None, True
    ),
    "waiting_time_p95": Metric(
        "time", "waits", "The least wait that this percentage of the visits do not exceed.", "visits", True, 0.05
    ),
    "response_time_p95": Metric(
        "time", "stays", "The least time that this percentage of the visits do not exceed.", "visits", True, 0.05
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
    "abandon_probability": Metric(
        "probability",
        "all_abandons",
        "Share of the jobs from outside that abandon anywhere. They are neither loss nor throughput.",
        "offered",
        True,
    ),
    "response_time_p95": Metric(
        "time",
        "sojourns",
        "The least time in the network that this percentage of the jobs, or of the cycles, do not exceed.",
        "entries",
        True,
        0.05,
    ),
}

# One or two digits are a percentage. Further digits are its decimals, so that p100 and p500 mean nothing.
_PERCENTILE = re.compile(r"(\w+)_p(0?[1-9]|[1-9]\d|\d{2,8}[1-9])", re.ASCII)


def declared(table: dict[str, Metric], name: str) -> Metric | None:
    """The metric of this name. The table's 95th percentile stands for all others."""
    if (match := _PERCENTILE.fullmatch(name)) and (metric := table.get(f"{match[1]}_p95")):
        whole = 10 ** max(len(match[2]), 2)
        return replace(metric, tail=(whole - int(match[2])) / whole)
    return table.get(name)
