"""The networks in which there is nothing rare to look for."""

from __future__ import annotations

import graphlib
import math

from psim.causes.cause import MANY_JOBS
from psim.causes.regimes import slows_down
from psim.model import distributions as dist
from psim.model import structure
from psim.model.limits import priority_at
from psim.model.network import Network

# A network whose rates and probabilities all lie within this factor has no cause that could hide behind another.
TAME = 20.0
_PLAIN_LAWS = (dist.Exponential, dist.Erlang, dist.Deterministic, dist.Uniform, dist.Normal, dist.Triangular)


def is_tame(network: Network) -> bool:
    """Many jobs at once are no sign of a rarity, so arrivals may be much faster than a service.

    A low priority can starve at any rates. The few very patient jobs that abandon can hide a rare line elsewhere.
    """
    laws: list[dist.Distribution] = []
    patience: list[dist.Distribution] = []
    rates: list[float] = []
    for station in network.stations:
        ranks = {priority_at(network, station, each) for each in network.class_names}
        if slows_down(station.rates) or len(ranks) > 1:
            return False
        rates += station.rates or ()
        laws += [] if station.rates else map(station.service_time, station.by_class or [None])
        laws += [station.breakdowns.up, station.breakdowns.down] if station.breakdowns else []
        patience += filter(None, map(station.patience_of, network.class_names))
    timed = [each.interarrival_time for each in network.arrivals]
    if not all(isinstance(law, _PLAIN_LAWS) for law in (*laws, *patience, *timed)):
        return False
    batches = [batch for each in network.arrivals for batch in each.batch_sizes]
    if any(size >= MANY_JOBS or p * TAME < 1 for size, p in batches):
        return False
    rates += [1 / law.mean_time for law in laws if law.mean_time]
    streams = [each.mean_rate for each in network.arrivals if not each.is_saturated]
    chances = [route.p for route in network.routes]
    chances += [network.exit_probability(name, each) for name in network.index for each in network.class_names]
    return (
        max(rates, default=0) <= TAME * min(rates, default=0)
        and max(rates + streams, default=0) <= TAME * min(streams, default=math.inf)
        and all(law.mean_time * min(rates, default=0) <= TAME for law in patience)
        and all(p == 0 or p * TAME >= 1 for p in chances)
        and (math.prod(filter(None, chances)) * TAME**2 >= 1 or not _has_loop(network))
    )


def _has_loop(network: Network) -> bool:
    """Around one, ordinary probabilities can multiply to a very long stay."""
    try:
        graphlib.TopologicalSorter(structure.successors(network)).prepare()
    except graphlib.CycleError:
        return True
    return False
