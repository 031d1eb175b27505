"""Random closed networks with MAP service and blocking, for the benchmarks and the tests of the bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import psim

POLICIES = ("repeat_service", "block_after_service")


def bursty_network(rng: np.random.Generator, population: int, capacities: Sequence[float], policy: str) -> psim.Network:
    """Each station sends to the next in a ring and to up to two others, itself not excluded.

    Service is a two-phase MAP with a mean from 0.5 to 2, an scv from 1 to 16 and a decay from 0 to 0.95.
    """
    names = [f"q{place + 1}" for place in range(len(capacities))]
    stations: dict[str, Any] = {}
    routes = []
    for place, name in enumerate(names):
        moments = {"mean": 2 ** rng.uniform(-1, 1), "scv": 2 ** rng.uniform(0, 4), "decay": rng.uniform(0, 0.95)}
        stations[name] = {"capacity": capacities[place], "service": {"dist": "map", **moments}}
        targets = sorted({(place + 1) % len(names), *rng.choice(len(names), 2).tolist()})
        for target, share in zip(targets, rng.dirichlet(np.full(len(targets), 3.0)), strict=True):
            routes.append({"from": name, "to": names[target], "p": share, "when_full": policy})
    return psim.Network.from_dict({"population": population, "stations": stations, "routes": routes})


def survey_network(policy: str, seed: int) -> psim.Network:
    """3 to 5 stations and 4 to 10 jobs. The first station is finite; under RS-RD, each other one with chance 1/2."""
    rng = np.random.default_rng([POLICIES.index(policy), seed])
    count, population = int(rng.integers(3, 6)), int(rng.integers(4, 11))
    while True:
        finite = [place == 0 or (policy == "repeat_service" and rng.random() < 0.5) for place in range(count)]
        capacities = [int(rng.integers(1, population)) if limited else math.inf for limited in finite]
        if sum(capacities) > population:
            return bursty_network(rng, population, capacities, policy)
