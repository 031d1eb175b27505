"""A cautious forecast of the work of one sample, by which `auto` leaves large or slow chains to `method: exact`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from psim.markov.chain.space import Space
from psim.markov.transitions import OUTSIDE, arrivals_of, transitions_of
from psim.model.distributions import Distribution, Exponential
from psim.model.network import Network

_LARGEST_EXPONENT = 300


def forecast_moves(space: Space) -> float:
    """States merge like random walks on the longest queue, and the last few wait for the slowest phase.

    Decreasing rates and negative routes can give the chain several wells, between which it passes exponentially rarely.
    """
    network, longest = space.network, max(space.bounds)
    total, slowest, lingering, barrier = 0.0, math.inf, 0.0, 0.0
    for station, servers in zip(network.stations, space.servers, strict=True):
        law, speeds = station.service_time(space.job_class), station.rates or (1, max(servers, 1))
        fastest, memory = _pace(law)
        total, slowest = total + fastest * max(speeds), min(slowest, speeds[-1] / law.mean_time)
        lingering = max(lingering, memory / min(speeds))
        barrier += math.fsum(math.log(speed / min(speeds[place:])) for place, speed in enumerate(speeds[:longest]))
    for law, copies in _other_clocks(network):
        fastest, memory = _pace(law)
        total, lingering = total + fastest * copies, max(lingering, memory)
    barrier += longest * any(each.effect == "remove" and each.origin != OUTSIDE for each in transitions_of(network))
    walk = total / slowest * longest
    steps = max(walk * longest, total * lingering * longest) * math.exp(min(barrier, _LARGEST_EXPONENT))
    return space.size * walk + steps * math.sqrt(space.size) / 4


def event_rate(network: Network) -> float:
    """About the steps in a unit of time. Each way in which a phase can change is an event of its own."""

    def rate(law: Distribution) -> float:
        matrices = law.as_map()
        assert matrices is not None
        d0, d1 = matrices
        kinds = (np.triu(d0, 1), np.tril(d0, -1), np.triu(d1, 1), np.tril(d1, -1), np.diag(d1.diagonal()))
        return math.fsum(each.sum(axis=1).max() for each in kinds)

    jobs = network.population or sum(each.population or 0 for each in network.classes) or math.inf
    total = math.fsum(rate(law) * copies for law, copies in _other_clocks(network))
    for station in network.stations:
        speed = max(station.rates or [min(station.servers, network.room(station.name), jobs)])
        total += rate(station.service_time(network.class_names[0])) * (speed if speed < math.inf else 0)
    return total


def _other_clocks(network: Network) -> Iterator[tuple[Distribution, float]]:
    """The laws of all times but those of service, and how many of each can run at once."""
    for each in arrivals_of(network):
        if each.trigger != "saturated":
            yield each.law or Exponential(each.weight), 1
    for station in network.stations:
        if failing := station.breakdowns:
            yield from ((law, station.servers) for law in (failing.up, failing.down))
        places = network.room(station.name) - (0 if failing else station.servers)
        if (patience := station.patience_of(network.class_names[0])) and 0 < places < math.inf:
            yield patience, places


def _pace(law: Distribution) -> tuple[float, float]:
    """The highest rate at which a phase ends, and the time in which the phase is forgotten."""
    matrices = law.as_map()
    assert matrices is not None
    d0, d1 = matrices
    decays = np.sort(-np.linalg.eigvals(d0 + d1).real)
    fastest, slowest = -d0.diagonal().min(), -d0.diagonal().max()
    return float(fastest), 1 / max(float(min([slowest, *decays[1:2]])), 1e-300)
