"""What the distributions alone say about how long a network remembers its start.

A pilot sees only what happens while it runs. A rare phase or a heavy tail can be missing from it altogether.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from psim.model import distributions as dist
from psim.model.network import Network
from psim.model.phases import stationary_phases
from psim.simulate.steady_state import service_laws, unbounded_stations


class Timing(NamedTuple):
    """A law with its `owner`, as messages name it. `backlog` says that an unlimited line forms behind a long time.

    A time `lingers` if one that is under way at the start shows until it ends.
    """

    owner: str
    law: dist.Distribution
    backlog: bool
    lingers: bool = True


def timings(network: Network) -> list[Timing]:
    unbounded, found = unbounded_stations(network), []
    for (name, job_class), law in service_laws(network).items():
        station, patience = network.station(name), network.station(name).patience_of(job_class)
        grows = name in unbounded and station.servers != math.inf and not patience
        backlog = grows and station.discipline not in ("ps", "lcfs_pr")
        laws = [dist.Exponential(min(station.rates)), dist.Exponential(max(station.rates))] if station.rates else [law]
        found += [Timing(f'station "{name}"', each, backlog) for each in laws]
        if patience:
            found.append(Timing(f'the patience at "{name}"', patience, False, lingers=False))
        if station.breakdowns:
            owner, up = f'the breakdowns of "{name}"', station.breakdowns.up
            found.append(Timing(owner, up, False, lingers=not isinstance(up, dist.Exponential)))
            found.append(Timing(owner, station.breakdowns.down, grows))
    return found + [Timing(f'arrival "{each.name}"', each.interarrival_time, False) for each in network.arrivals]


def shortest(network: Network) -> float:
    """The least mean time between two events of one server or stream."""
    return min((each.law.mean_time for each in timings(network) if each.lingers and each.law.mean_time), default=1.0)


def memory(timing: Timing) -> float:
    """The mean rest of a time under way, E[T^2] / 2 E[T], or of the one that a backlog is due to, E[T^3] / 3 E[T^2].

    With phases it is the time constant of the slowest, if that is more. A tail too heavy for these gives the mean.
    """
    if not timing.lingers:
        return 0.0
    law, order = timing.law, 3 if timing.backlog else 2
    match law:
        case dist.Discrete(values, probabilities):
            return float(np.average(values, weights=np.multiply(probabilities, np.power(values, order - 1)))) / order
        case dist.Gamma(shape, mean) | dist.Erlang(shape, mean):
            return mean * (shape + order - 1) / shape / order
        case dist.Lognormal(mean, scv):
            return mean * (1 + scv) ** (order - 1) / order
        case dist.Weibull(shape, mean):
            logarithm = (
                math.lgamma(1 + order / shape) - math.lgamma(1 + (order - 1) / shape) - math.lgamma(1 + 1 / shape)
            )
            return mean * math.exp(min(logarithm, 200)) / order
        case dist.Pareto(shape, mean) if shape > order:
            return mean * (shape - 1) / shape * (shape - order + 1) / (shape - order) / order
        case dist.Hyperexponential() | dist.PhaseType() | dist.MarkovianArrivalProcess():
            d0, d1 = law.as_map()
            decays = [*-np.linalg.eigvals(d0).real, *np.sort(-np.linalg.eigvals(d0 + d1).real)[1:]]
            return 1 / max(float(min(decays)), 1e-16 * float(max(decays)))
    return law.mean_time


def phase_changes(law: dist.Distribution) -> float:
    """How many phases one time passes through, on average, where they are followed one by one."""
    if not isinstance(law, dist.PhaseType | dist.MarkovianArrivalProcess):
        return 1.0
    d0, d1 = law.as_map()
    return float(stationary_phases(d0 + d1) @ -d0.diagonal()) * law.mean_time


def heavy_tail(network: Network) -> str | None:
    """A doubt for a law whose moment in `memory` is infinite: the bias then fades too slowly for any warm-up."""
    for timing in timings(network):
        if timing.lingers and isinstance(timing.law, dist.Pareto) and timing.law.shape <= (3 if timing.backlog else 2):
            return (
                f"the pareto times of {timing.owner} have so heavy a tail (shape {timing.law.shape:g}) that no run "
                "settles; queue lengths are likely too low and the intervals too narrow"
            )
    return None
