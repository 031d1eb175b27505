"""How jobs move: arrivals from outside, and routes between stations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from psim import fields
from psim.errors import InputError, under
from psim.model.distributions import Distribution, Exponential, read_distribution

CHOICES = ("first_free", "shortest")
WHEN_FULL = ("reject", "repeat_service", "block_after_service")

_AMBIGUOUS_BLOCK = (
    '"block" means two things. Write repeat_service if the job is served again and draws a new destination (RS-RD, '
    "Vincent's blocking), or block_after_service if it holds its server until there is room (BAS, Ciw's blocking)"
)


@dataclass(frozen=True)
class Arrival:
    """A stream from outside: Poisson with `rate`, or with `interarrival` times. A job that finds no room is lost."""

    name: str
    to: tuple[str, ...]
    rate: float | None = None
    interarrival: Distribution | None = None
    choose: str = "first_free"
    negative: bool = False
    job_class: str | None = None

    def __post_init__(self) -> None:
        fields.assign(self, name=fields.name(self.name))
        _read_destinations(self)
        if (self.rate is None) == (self.interarrival is None):
            raise InputError("give exactly one of rate and interarrival")
        if self.rate is not None:
            fields.assign(self, rate=fields.positive(self.rate, "rate"))
        else:
            with under("interarrival"):
                law = read_distribution(self.interarrival)
            poisson = isinstance(law, Exponential)
            fields.assign(self, rate=vars(law)["rate"] if poisson else None, interarrival=None if poisson else law)

    @classmethod
    def from_dict(cls, name: str, data: object) -> Arrival:
        given = fields.record(data, ("to", "rate", "interarrival", "choose", "negative", "class"), required=("to",))
        return cls(name, job_class=given.pop("class", None), **given)

    def to_dict(self) -> dict[str, Any]:
        timing = {"rate": self.rate} if self.interarrival is None else {"interarrival": self.interarrival.to_dict()}
        return timing | _destinations_to_dict(self)

    @property
    def interarrival_time(self) -> Distribution:
        return self.interarrival or Exponential(self.mean_rate)

    @property
    def mean_rate(self) -> float:
        return self.rate or 1 / self.interarrival_time.mean_time


@dataclass(frozen=True)
class Route:
    """With probability `p`, a job served at `origin` heads for `to`. Its own origin always has room for it.

    A route without `job_class` applies to every class. On a negative route the job leaves the network, and removes
    a job at the destination.
    """

    origin: str
    to: tuple[str, ...]
    p: float = 1.0
    when_full: str = "reject"
    choose: str = "first_free"
    negative: bool = False
    job_class: str | None = None
    becomes: str | None = None

    def __post_init__(self) -> None:
        fields.assign(
            self,
            origin=fields.name(self.origin, "from"),
            p=fields.probability(self.p, "p"),
            when_full=read_when_full(self.when_full),
            becomes=None if self.becomes is None else fields.name(self.becomes, "becomes"),
        )
        _read_destinations(self)
        if self.negative and self.when_full != "reject":
            raise InputError("a negative route needs no room, so when_full does not apply", "when_full")
        if self.negative and self.becomes is not None:
            raise InputError("the job on a negative route leaves the network, so it cannot change class", "becomes")

    @classmethod
    def from_dict(cls, data: object) -> Route:
        known = ("from", "to", "p", "when_full", "choose", "negative", "class", "becomes")
        given = fields.record(data, known, required=("from", "to"))
        return cls(given.pop("from"), job_class=given.pop("class", None), **given)

    def to_dict(self) -> dict[str, Any]:
        data = {"from": self.origin, "p": self.p, "when_full": self.when_full} | _destinations_to_dict(self)
        return data if self.becomes is None else data | {"becomes": self.becomes}


def read_when_full(value: object) -> str:
    if isinstance(value, str) and value.strip().lower() in ("block", "blocking"):
        raise InputError(_AMBIGUOUS_BLOCK, "when_full")
    return fields.choice(value, WHEN_FULL, "when_full")


def _read_destinations(flow: Arrival | Route) -> None:
    given: object = flow.to
    if isinstance(given, list | tuple):
        to = tuple(fields.name(item, "to", place) for place, item in enumerate(fields.sequence(given, "to")))
    else:
        to = (fields.name(given, "to"),)
    if len(set(to)) < len(to):
        raise InputError(f'"{next(name for name in to if to.count(name) > 1)}" is listed twice', "to")
    fields.assign(
        flow,
        to=to,
        choose=fields.choice(flow.choose, CHOICES, "choose"),
        negative=fields.boolean(flow.negative, "negative"),
        job_class=None if flow.job_class is None else fields.name(flow.job_class, "class"),
    )
    if flow.negative and len(to) > 1:
        raise InputError("a negative customer has one destination, not a list", "to")


def _destinations_to_dict(flow: Arrival | Route) -> dict[str, Any]:
    data: dict[str, Any] = {"to": flow.to[0]} if len(flow.to) == 1 else {"to": list(flow.to), "choose": flow.choose}
    if flow.negative:
        data["negative"] = True
    if flow.job_class is not None:
        data["class"] = flow.job_class
    return data
