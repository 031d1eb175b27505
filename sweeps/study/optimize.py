"""The `optimize` block of a study."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from psim import fields
from psim.errors import InputError, suggest, under
from psim.metrics import MetricKey
from psim.model.network import Network
from sweeps.study.keys import parse_key
from sweeps.study.settings import Requirement

ByPath = dict[tuple[str, ...], tuple[str, Any]]  # each key as it was spelt, and its value

_KEYS = ("between", "cost", "require", "maximize", "minimize", "budget", "tolerance")
_ENDS = {"min", "max", "least", "most"}  # a range as a mapping, which is refused as a range
_TOLERANCE = 0.01
_LARGEST = 10**12
_LEAST_PRICE = 1e-9  # as a share of the highest


class Range(NamedTuple):
    """A key that the search sets, and the price of one unit of it."""

    key: str
    low: float
    high: float
    price: float


@dataclass(frozen=True)
class Optimize:
    """Without a `goal`, the question is for the cheapest design."""

    ranges: tuple[Range, ...]
    require: tuple[Requirement, ...]
    goal: MetricKey | None
    maximizes: bool
    budget: float
    tolerance: float

    @classmethod
    def read(cls, block: object, network: Network) -> Optimize:
        ranges, given = read_ranges(block), fields.record(block, _KEYS)
        with under("optimize"):
            require = Requirement.read_all(given["require"], network) if "require" in given else ()
            goals = [name for name in ("maximize", "minimize") if name in given]
            if len(goals) > 1:
                raise InputError("give either maximize or minimize; put the other metric in require", "minimize")
            if not goals and "budget" in given:
                raise InputError("say what to spend it on, as in maximize: network.throughput", "budget")
            if not goals and not require:
                raise InputError("say what is wanted: require (for the cheapest design), maximize or minimize")
            if not goals and not any(each.price for each in ranges):
                raise InputError("every price is 0, so no design is cheaper than another", "cost")
            goal = _read_goal(given[goals[0]], network, goals[0]) if goals else None
            budget = fields.number(given["budget"], "budget") if "budget" in given else math.inf
            if not 1e-6 <= (tolerance := fields.share(given.get("tolerance", _TOLERANCE), "tolerance")) < 1:
                raise InputError("is a share of each value, from 1e-6 to below 1", "tolerance")
        return cls(ranges, require, goal, "maximize" in given, budget, tolerance)

    @property
    def metrics(self) -> tuple[MetricKey, ...]:
        return (*([self.goal] if self.goal else []), *(each.key for each in self.require))


def _read_goal(value: object, network: Network, name: str) -> MetricKey:
    with under(name):
        if not isinstance(value, str) or set(value) & set("<>="):
            raise InputError(f"expected one metric, such as network.throughput, got {fields.describe(value)}")
        if value.strip() == "cost":
            raise InputError(f"expected a metric. For the cheapest design, give require and leave out {name}")
        return MetricKey.parse(value, network)


def read_keys(block: object) -> list[str]:
    """The keys that are searched, which are the same at every point of the grid."""
    return [key for key, _ in _between(block).values()]


def read_ranges(block: Any) -> tuple[Range, ...]:
    """They are needed before there is a network."""
    between, prices, ranges = _between(block), {}, []
    with under("optimize", "cost"):
        for path, (key, price) in _by_path(fields.mapping(block.get("cost"))).items():
            if path not in between:
                raise InputError(f"is no key of optimize.between. {suggest(key, read_keys(block))}", key)
            prices[path] = fields.number(price, key)
    for path, (key, value) in between.items():
        with under("optimize", "between", key):
            ends = [fields.number(end, minimum=0) for end in value] if isinstance(value, list | tuple) else []
            if len(ends) != 2 or ends[0] >= ends[1]:
                raise InputError("expected [least, most], the least below the most")
            if ends[1] > _LARGEST:
                raise InputError(f"must end at {_LARGEST:.0e} at most")
        ranges.append(Range(key, ends[0], ends[1], prices.get(path, 1.0)))
    dearest = max(abs(each.price) for each in ranges)
    if lost := next((each for each in ranges if 0 < abs(each.price) < _LEAST_PRICE * dearest), None):
        cause = f"its price is lost in rounding beside {dearest:g}. Write 0, or {_LEAST_PRICE * dearest:g} or more"
        raise InputError(cause, "optimize", "cost", lost.key)
    return tuple(ranges)


def unpriced(block: Any) -> list[str]:
    """The keys that have no price while others have one, which may be a slip."""
    priced = _by_path(fields.mapping(block.get("cost")))
    return [key for path, (key, _) in _between(block).items() if priced and path not in priced]


def _between(block: object) -> ByPath:
    given = fields.record(block, _KEYS, "optimize", required=("between",))
    with under("optimize", "between"):
        if not isinstance(given["between"], Mapping) or not given["between"]:
            raise InputError("expected a range for each key, such as {params.a: [1, 50], params.b: [1, 50]}")
        return _by_path(given["between"])


def _by_path(block: Mapping[Any, Any], prefix: str = "") -> ByPath:
    """An override or an axis sets a dotted key as nested mappings. That replaces the key as it was written."""
    flat: ByPath = {}
    for name, value in block.items():
        key = f"{prefix}{name}".strip()
        is_nested = isinstance(value, Mapping) and value and not value.keys() & _ENDS
        for path, (spelt, item) in (_by_path(value, f"{key}.") if is_nested else {_path(key): (key, value)}).items():
            flat[path] = flat[path][0] if path in flat else spelt, item
    return flat


@functools.lru_cache(maxsize=1024)
def _path(key: str) -> tuple[str, ...]:
    return tuple(map(str, parse_key(key)))
