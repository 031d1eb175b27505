"""Seeded random networks that mix every feature of the monotone sampler."""

import math
import random

import psim


def random_monotone_network(seed, most_stations=4, most_capacity=4):
    return psim.Network.from_dict(random_monotone_data(seed, most_stations, most_capacity))


def random_monotone_data(seed, most_stations=4, most_capacity=4):
    """A `network:` block. Every station has an exit, so the network drains."""
    uniform = random.Random(seed).random  # the one stream that Python keeps across versions

    def pick(*choices):
        return choices[int(uniform() * len(choices))]

    def speed():
        rate = 0.4 + 1.5 * uniform()
        rising = [rate, rate * pick(1, 1.5), rate * pick(1.5, 4)]
        return pick({"rate": rate}, {"rate": rate}, {"rate": rate, "servers": pick(2, 3, math.inf)}, {"rates": rising})

    def destinations():
        return {
            "to": sorted(names, key=lambda _: uniform())[: pick(1, 1, 2, 3)],
            "choose": pick("first_free", "shortest"),
        }

    names = [f"q{place}" for place in range(pick(*range(1, most_stations + 1)))]
    stations = {name: speed() | {"capacity": pick(*range(1, most_capacity + 1))} for name in names}
    arrivals = {f"in{place}": {"rate": 0.5 + 1.5 * uniform()} | destinations() for place in range(pick(1, 2))}
    if uniform() < 0.25:
        arrivals["removals"] = {"rate": 0.1 + uniform(), "to": pick(*names), "negative": True}
    routes = [
        {"from": name, "p": 0.1 + 0.35 * uniform(), "when_full": pick("reject", "repeat_service")} | destinations()
        for name in names
        for _ in range(pick(0, 1, 2, 2))
    ]
    return {"stations": stations, "arrivals": arrivals, "routes": routes}
