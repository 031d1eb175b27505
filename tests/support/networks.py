"""Seeded random networks over the whole study format.

Each network first draws which features it may use, so that every feature meets every other and plain networks, which
more methods cover, stay common. To add a feature, give it a row in `FEATURES` and ask `self.has` for it in `_Draft`.
"""

import contextlib
import dataclasses
import functools
import itertools
import math
import random

import pytest

import psim
from psim.model.traffic import open_flows
from tests.support.additions import ADDITIONS, add_forks, add_to_flows, add_to_station

# The share of the networks that may use each feature.
FEATURES = {
    "finite": 0.75,
    "infinite": 0.45,  # beside finite stations; without those, all are infinite
    "overload": 0.1,  # otherwise infinite stations are sped up until their offered load is below 1
    "servers": 0.5,
    "delay": 0.35,
    "rates": 0.4,
    "ps": 0.4,
    "lcfs_pr": 0.4,
    "phases": 0.4,  # erlang, hyperexponential and phase_type
    "maps": 0.25,
    "fixed_times": 0.15,  # deterministic and discrete
    "general_times": 0.15,  # uniform, gamma, lognormal, weibull and pareto
    "service_laws": 0.75,  # without it, the four kinds of law above are for arrivals only
    "arrival_laws": 0.6,
    "closed": 0.3,
    "mixed": 0.12,
    "classes": 0.25,
    "switching": 0.2,
    "by_class": 0.6,
    "shared_routes": 0.2,  # routes that name no class
    "shared_classes": 0.1,  # one class name for jobs that never meet
    "lists": 0.4,
    "repeat_service": 0.6,
    "block_after_service": 0.35,
    "negative": 0.3,
    "self_routes": 0.5,
    "tandem": 0.05,  # one stream, and each station passes all its jobs to the next
    **ADDITIONS,
}

_LAWS = {
    "phases": ("erlang", "hyperexponential", "phase_type"),
    "maps": ("map", "moments"),
    "fixed_times": ("deterministic", "discrete"),
    "general_times": ("uniform", "gamma", "lognormal", "weibull", "pareto"),
    "bell_times": ("normal", "triangular"),
}


@dataclasses.dataclass(frozen=True)
class Family:
    """Networks that `never` and `always` may use some features, with up to so many `stations`.

    Rates and probabilities lie up to `orders` powers of ten apart. `jobs` bounds capacities and populations. The
    `ADDITIONS` are left out until a family allows or uses them. Each network uses `one_of` these features in turn.
    """

    never: frozenset = frozenset(ADDITIONS)
    always: frozenset = frozenset()
    one_of: tuple = ()
    orders: int = 8
    stations: int = 4
    jobs: int = 5

    def without(self, *features):
        return dataclasses.replace(self, never=self.never | _known(features), always=self.always - set(features))

    def using(self, *features):
        return dataclasses.replace(self, always=self.always | _known(features), never=self.never - set(features))

    def allowing(self, *features):
        return dataclasses.replace(self, never=self.never - _known(features))

    def using_some(self, *features):
        return dataclasses.replace(self.allowing(*features), one_of=features)

    def only(self, *features):
        return self.without(*FEATURES.keys() - _known(features))

    def within(self, **limits):
        return dataclasses.replace(self, **limits)

    def data(self, seed):
        """A valid `network:` block. It may still be unstable, or deadlock in a way that only a method finds."""
        family = self.using(self.one_of[seed % len(self.one_of)]) if self.one_of else self
        for attempt in range(2000):
            with contextlib.suppress(psim.InputError):
                return _Draft(family, f"{seed} {attempt // 40}", attempt).data()
        raise AssertionError(f"{self} has no valid network")

    def network(self, seed):
        return psim.Network.from_dict(self.data(seed))


def _known(features):
    assert FEATURES.keys() >= set(features), features
    return frozenset(features)


ANY = Family()
EVERYTHING = ANY.allowing(*ADDITIONS)
MARKOVIAN = ANY.without("fixed_times", "general_times")
ONE_CLASS = MARKOVIAN.without("classes", "switching", "mixed")
FINITE_CHAINS = ONE_CLASS.using("finite").without("infinite").within(stations=3, jobs=3)
EXPONENTIAL = FINITE_CHAINS.without("phases", "maps", "closed", "block_after_service").within(stations=4, jobs=4)
LOSSLESS = ANY.without("finite", "lists", "arrival_laws", "maps", "overload")  # most have a product form


def seeds(quick, slow):
    """Parameters of a test: the first `quick` seeds always run, and the others with the slow tests."""
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


@functools.lru_cache(maxsize=1)
def _character(seed):
    """Each has a stream of its own, so a new feature changes only the networks that draw it."""
    drawn = {name for name, share in FEATURES.items() if random.Random(f"{seed} {name}").random() < share}
    return drawn, random.Random(f"{seed} orders").random(), random.Random(f"{seed} stations").random()


class _Draft:
    """One attempt at a network. It uses `random()` alone, the one stream that Python keeps across versions."""

    def __init__(self, family, seed, attempt):
        drawn, spread, size = _character(seed)
        self.has = (drawn - family.never | family.always).__contains__
        self.orders = family.orders * (0, 0.25, 0.5, 1)[int(4 * spread)]
        self.family, self.random = family, random.Random(f"{seed} {attempt}").random
        self.names = [f"q{place}" for place in range(1 + int(family.stations * size**0.75))]
        self.joins, self.open_classes = set(), []
        self.unit = 10 ** self.between(-self.orders, self.orders)

    def between(self, low, high):
        return low + (high - low) * self.random()

    def pick(self, choices):
        return choices[int(self.random() * len(choices))]

    def option(self, plain, **by_feature):
        return self.pick([plain, *(value for feature, value in by_feature.items() if self.has(feature))])

    def shuffled(self, items):
        return sorted(items, key=lambda _: self.random())

    def size(self):
        """Near 1 or, one time in three, anywhere within the network's orders."""
        return self.between(0.5, 2) * 10 ** (self.orders * self.between(-0.5, 0.5) * (self.random() < 1 / 3))

    def shares(self, count):
        weights = [self.size() for _ in range(count)]
        return [weight / math.fsum(weights) for weight in weights]

    def data(self):
        self.classes, self.arrivals, self.routes = {}, {}, []
        kinds = ["closed" if self.has("closed") else "open"] * (self.pick([1, 2, 2, 3]) if self.has("classes") else 1)
        kinds = ["open", "closed", *kinds[2:]] if self.has("mixed") else kinds
        self.is_named = self.has("classes") or self.has("switching") or self.has("mixed")
        self.can_strike = self.has("negative") and "closed" not in kinds
        if self.has("tandem"):
            self.arrivals["in"] = self.timing() | {"to": self.names[0]}
            self.routes += [{"from": a, "to": b} | self.when_full(False) for a, b in itertools.pairwise(self.names)]
        else:
            for number, kind in enumerate(kinds):
                self.add_jobs(number, kind == "closed", is_shared=self.has("shared_routes") and len(set(kinds)) == 1)
        if self.can_strike and self.random() < 0.6:
            self.arrivals["strikes"] = self.timing() | {"to": self.pick(self.names), "negative": True}
        add_forks(self)
        data = {"arrivals": self.arrivals, "routes": self.routes}
        data |= self.classes.get(None, {"classes": self.classes})
        seeds = {name: self.random() for name in self.names}
        data["stations"] = {name: self.station(name, seeds[name], 1.0) for name in self.names}
        add_to_flows(self, data)
        network = psim.Network.from_dict(data)
        speeds = dict.fromkeys(self.names, 1.0)
        for _ in range(0 if self.has("overload") else len(self.names)):
            loads = zip(network.stations, open_flows(network).patient_load.tolist(), strict=True)
            if not (heavy := {each.name: load for each, load in loads if load > 0.8 and not each.is_finite}):
                break
            for name, load in heavy.items():
                speeds[name] *= load / (0.1 + 0.7 * seeds[name])
                data["stations"][name] = self.station(name, seeds[name], speeds[name])
            network = psim.Network.from_dict(data)
        return data

    def add_jobs(self, number, is_closed, is_shared):
        """Jobs of one or two classes, with a ring of routes through their (station, class) nodes, and more routes."""
        own = [f"c{number}", f"e{number}"][: 1 + self.has("switching")] if self.is_named else [None]
        if self.is_named and self.has("shared_classes"):
            own[-1] = "c0"
        nodes = self.shuffled(dict.fromkeys(itertools.product(self.names, own)))
        if self.is_named and not is_shared:
            nodes = nodes[: self.pick([*range(1, len(nodes) + 1), len(nodes)])]
        self.open_classes += own * (not is_closed)
        for job_class in own:
            self.classes.setdefault(job_class, {})
        for place, (name, job_class) in enumerate(nodes[: self.pick([1, 1, 2])]):
            if not is_closed:
                stream = self.timing() | self.destinations((name, job_class), nodes) | {"class": job_class}
                self.arrivals[f"in{number}{place}"] = stream
            elif not self.classes[job_class]:
                population = self.pick(range(1, self.family.jobs + 1 if number == place == 0 else 3))
                self.classes[job_class] = {"population": population} | ({"reference": name} if job_class else {})
        if is_shared and number:
            return
        if is_shared:
            nodes = [(name, None) for name in self.names]
        for node, following in zip(nodes, nodes[1:] + nodes[:1], strict=True):
            others = [each for each in nodes if each[0] != node[0] or self.has("self_routes")]
            targets = [following] * (is_closed or (following in others and self.random() < 0.8))
            targets += [self.pick(others) for _ in range(self.pick([0, 0, 1, 2])) if others]
            leaves = not is_closed and (not targets or self.random() < 0.8)
            for target, p in zip(targets, self.shares(len(targets) + leaves), strict=False):
                way = self.destinations(target, others) | self.when_full(is_closed)
                way["becomes"] = self.option(None, switching=self.pick(own)) if is_shared else target[1]
                if self.can_strike and self.random() < 0.25:
                    way = {"to": target[0], "negative": True}
                self.routes.append({"from": node[0], "class": node[1], "p": p} | way)

    def destinations(self, node, nodes):
        others = self.shuffled(name for name, job_class in nodes if job_class == node[1] and name != node[0])
        more = others[: self.option(0, lists=self.pick([1, 1, 2]))]
        return {"to": [node[0], *more], "choose": self.pick(["first_free", "shortest"])} if more else {"to": node[0]}

    def when_full(self, is_closed):
        holding = [policy for policy in ("repeat_service", "block_after_service") if self.has(policy)]
        return {"when_full": self.pick(holding if is_closed and holding else ["reject", *holding])}

    def timing(self):
        mean = 1.5 * self.unit * self.size()
        law = self.law(mean, self.has("arrival_laws"))
        return {"rate": 1 / mean} if law["dist"] == "exponential" else {"interarrival": law}

    def station(self, name, seed, speed):
        """The same `seed` gives the same station at any `speed`."""
        self.random = random.Random(seed).random
        station = self.plain_station(speed) | ({"join": True} if name in self.joins else {})
        return add_to_station(self, station, self.unit / speed)

    def plain_station(self, speed):
        is_finite = self.has("finite") and self.option(True, infinite=False)
        station = {
            "capacity": self.pick(range(1, self.family.jobs + 1)) if is_finite else math.inf,
            "discipline": self.option("fcfs", ps="ps", lcfs_pr="lcfs_pr"),
        }
        mean = self.unit * self.size() / speed
        if self.has("rates") and self.random() < 0.4:
            return station | {"rates": [self.size() / mean for _ in range(self.pick([1, 2, 3, 4]))]}
        station["servers"] = self.option(1, servers=self.pick([1, 2, 2, 3]), delay=self.pick([1, math.inf]))
        names = [name for name in self.classes if name] if self.has("by_class") and self.random() < 0.5 else []
        means = {name: mean * self.size() for name in names} or {None: mean}
        laws = {name: self.law(each, self.has("service_laws")) for name, each in means.items()}
        if all(law["dist"] == "exponential" for law in laws.values()) and self.random() < 0.8:
            return station | {"rate": {name: 1 / each for name, each in means.items()} if names else 1 / mean}
        return station | {"service": laws if names else laws[None]}

    def law(self, mean, is_free):
        kinds = self.option(("exponential",), **_LAWS) if is_free else ("exponential",)
        count = self.pick([2, 2, 3])
        match dist := self.pick(kinds):
            case "exponential":
                keys = {"mean": mean}
            case "erlang":
                keys = {"phases": count, "mean": mean}
            case "hyperexponential":
                shares, times = self.mixture(count, mean)
                keys = {"probabilities": shares, "rates": [1 / time for time in times]}
            case "phase_type":
                keys = {"initial": self.shares(2), "generator": self.phases(2, mean)[0]}
            case "map":
                keys = dict(zip(("d0", "d1"), self.phases(count, mean), strict=True))
            case "moments":
                dist, keys = "map", {"mean": mean, "scv": 1 + 3 * self.size(), "decay": self.shares(2)[0]}
            case "deterministic":
                keys = {"value": _typed(mean)}
            case "discrete":
                shares, times = self.mixture(count, mean)
                keys = {"probabilities": shares, "values": [_typed(time) for time in times]}
            case "uniform":
                low = self.pick([0, self.random()])
                keys = {"low": low * mean, "high": (2 - low) * mean}
            case "normal":
                keys = {"mean": mean, "sd": mean * self.between(0.1, 1.5)}
            case "triangular":
                low = self.pick([0, self.random()])
                keys = {"low": low * mean, "mode": self.pick([low, 1, 2]) * mean, "high": 2 * mean}
            case "lognormal":
                keys = {"mean": mean, "scv": self.between(0.1, 3)}
            case _:
                keys = {"mean": mean, "shape": self.between(2.5, 8) if dist == "pareto" else self.between(0.6, 4)}
        return {"dist": dist} | keys

    def mixture(self, count, mean):
        shares, times = self.shares(count), [self.size() ** 2 for _ in range(count)]
        total = math.fsum(share * time for share, time in zip(shares, times, strict=True))
        return shares, [time * mean / total for time in times]

    def phases(self, count, mean):
        """(D0, D1), in which each phase leads to the next and can end a time."""
        d0, d1 = ([[0.0] * count for _ in range(count)] for _ in range(2))
        for phase in range(count):
            onward, ending = self.size() / mean, self.size() / mean
            d0[phase][(phase + 1) % count], d0[phase][phase] = onward, -onward - ending
            d1[phase][self.pick(range(count))] = ending
        return d0, d1


def _typed(time):
    """With two digits, as a person would write it."""
    return float(f"{time:.2g}")
