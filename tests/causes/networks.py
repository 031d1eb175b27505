"""Seeded networks in which a rare cause holds much of some mean, each with its exact metrics."""

import math
import random

import psim
from psim.metrics import MetricKey


def one_queue(arrivals, **station):
    timing = {"interarrival": arrivals} if isinstance(arrivals, dict) else {"rate": arrivals}
    return {"stations": {"q": station}, "arrivals": {"x": timing | {"to": "q"}}}


def modulated(calm, burst, begins, ends):
    return {"dist": "map", "d0": [[-calm - begins, begins], [ends, -burst - ends]], "d1": [[calm, 0], [0, burst]]}


def rare_class(rate, p, big):
    return {
        "classes": {"small": {}, "big": {}},
        "stations": {"gate": {"rate": 10, "servers": "inf"}, "cpu": {"rate": {"small": 1, "big": 1 / big}}},
        "arrivals": {"jobs": {"rate": rate, "to": "gate", "class": "small"}},
        "routes": [{"from": "gate", "to": "cpu", "p": 1 - p}, {"from": "gate", "to": "cpu", "p": p, "becomes": "big"}],
    }


def pollaczek_khinchine(rate, p, big):
    load = rate * (1 - p + p * big)
    return load + rate**2 * (1 - p + p * big**2) / (1 - load)


class Draw:
    """An episode lasts for 300 to 3,000 ordinary services, and episodes take 1e-4 to 1e-3 of the time.

    The buffer loses about as much without the episodes as in them, or is so long that they hold much of the mean queue.
    """

    def __init__(self, seed):
        self.random = random.Random(f"rare cause {seed}").random
        self.load, self.duration = self.between(0.25, 0.5), self.spread(300, 3000)
        self.share = self.spread(1e-4, 1e-3)
        self.rate, self.short = self.share / self.duration, round(math.log(2 * self.share) / math.log(self.load))
        self.capacity = self.short if self.random() < 0.5 else int(self.between(60, 200))

    def between(self, low, high):
        return low + (high - low) * self.random()

    def spread(self, low, high):
        return math.exp(self.between(math.log(low), math.log(high)))

    def burst(self):
        law = modulated(self.load, self.between(1.5, 6), self.rate, 1 / self.duration)
        return one_queue(law, rate=1, capacity=self.capacity)

    def burst_upstream(self):
        data = self.burst()
        data["stations"] = {"q": {"rate": 8, "capacity": 3}, "next": data["stations"]["q"]}
        return data | {"routes": [{"from": "q", "to": "next"}]}

    def slow_service(self):
        p = self.rate / self.load
        law = {"dist": "hyperexponential", "rates": [1, 1 / self.duration], "probabilities": [1 - p, p]}
        return one_queue(self.load, service=law, capacity=self.capacity)

    def slow_detour(self):
        """A closed network, in which a job is seldom sent away for long."""
        stations = {"q": {"rate": 1}, "disk": {"rate": 2}, "archive": {"rate": 1 / self.duration}}
        routes = [{"from": "q", "to": "archive", "p": self.rate}, {"from": "q", "to": "disk", "p": 1 - self.rate}]
        routes += [{"from": "disk", "to": "q"}, {"from": "archive", "to": "q"}]
        return {"stations": stations, "routes": routes, "population": 1 + self.short // 5}

    def slow_blocker(self):
        """A slow station that is seldom full, and then holds up a fast one."""
        p = min(0.1, math.sqrt(self.rate / self.duration) / self.load)
        data = one_queue(self.load, rate=1, capacity=self.capacity)
        data["stations"]["slow"] = {"rate": 1 / self.duration, "capacity": 1}
        return data | {"routes": [{"from": "q", "to": "slow", "p": p, "when_full": "block_after_service"}]}

    def slow_overflow(self):
        capacity = round(math.log(self.rate) / math.log(self.load))
        data = one_queue(self.load, rate=1, capacity=capacity)
        data["stations"]["slow"] = {"rate": 1 / self.duration, "capacity": 3}
        data["arrivals"]["x"]["to"] = ["q", "slow"]
        return data

    def long_loop(self):
        data = one_queue(self.load, rate=1, capacity=4)
        data["stations"] |= {"a": {"rate": 2, "capacity": 2}, "b": {"rate": 2, "capacity": 2}}
        routes = [{"from": "q", "to": "a", "p": self.rate / self.load}]
        routes += [{"from": "a", "to": "b", "when_full": "repeat_service"}]
        return data | {"routes": [*routes, {"from": "b", "to": "a", "p": 1 - 1 / self.duration}]}

    def two_regimes(self):
        dip = round(math.log(self.rate) / math.log(self.load))
        room = round(math.log(self.duration) / math.log(3))
        return one_queue(self.load, rates=[1] * dip + [self.load / 3], capacity=dip + room)

    def thrashing(self):
        """Terminals, and a computer that slows down when it holds many jobs."""
        dip = round(math.log(self.rate) / math.log(self.load / 1.5))
        jobs = 3 * dip
        stations = {"q": {"rates": [1] * dip + [self.load * self.between(0.15, 0.3)]}}
        stations["users"] = {"rate": self.load / jobs, "servers": "inf"}
        routes = [{"from": "q", "to": "users"}, {"from": "users", "to": "q"}]
        return {"stations": dict(reversed(stations.items())), "routes": routes, "population": jobs}

    def light_wait(self):
        """Negative customers shorten every visit a little, and a rare wait lengthens a few by much more."""
        data = one_queue(self.spread(1e-3, 2e-2), rate=1, capacity=3)
        data["stations"]["other"] = {"rate": 0.01, "capacity": 2}
        data["arrivals"]["y"] = {"rate": 0.005, "to": "other"}
        return data | {"routes": [{"from": "other", "to": "q", "p": 0.3, "negative": True}]}


# The metric that each cause bears on most; None stands for the loss of a short buffer, or else the mean jobs.
KINDS = {
    "burst": None,
    "burst_upstream": None,
    "slow_service": None,
    "slow_detour": "network.throughput",
    "slow_blocker": None,
    "slow_overflow": "network.mean_jobs",
    "long_loop": "network.mean_jobs",
    "two_regimes": "q.mean_jobs",
    "thrashing": "q.mean_jobs",
    "light_wait": "q.response_time",
    "rare_class": "cpu.mean_jobs",
}


def case(seed):
    """The metric that the cause bears on most, the network, and its exact metrics."""
    kind, draw = list(KINDS)[seed % len(KINDS)], Draw(seed)
    main = MetricKey.parse(
        KINDS[kind] or f"network.{'loss_probability' if draw.capacity == draw.short else 'mean_jobs'}"
    )
    if kind == "rare_class":
        numbers = draw.load, draw.rate / draw.load, draw.duration
        return main, psim.Network.from_dict(rare_class(*numbers)), {main: pollaczek_khinchine(*numbers)}
    network = psim.Network.from_dict(getattr(draw, kind)())
    return main, network, {key: found.estimate for key, found in psim.solve(network, "exact").estimates.items()}
