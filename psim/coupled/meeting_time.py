"""How long two copies take to meet, in the time of the model. Where the description does not tell, it errs high."""

from __future__ import annotations

import math

import numpy as np

from psim.causes.finding import causes_of
from psim.causes.sketch import Sketch
from psim.coupled.phases import phase_count
from psim.coupled.sites import Site, can_be_refused, limits_on, sites_of
from psim.coupled.starts import fullest
from psim.markov.transitions import arrivals_of, transitions_of
from psim.model.distributions import Distribution
from psim.model.fluid import open_flows
from psim.model.limits import availability
from psim.model.network import Network
from psim.model.phases import stationary_phases
from psim.model.traffic import CRITICAL_LOAD

_EMPTIES = 0.9  # the load up to which a stack is sure to be served to its bottom now and then


def settling_time(network: Network, sketch: Sketch) -> float:
    """Until each queue has run empty or full, and the slowest cause has passed. A simulation waits for that too."""
    sites, flows = [each for each in sites_of(network) if each.bound], sketch.total(sketch.flow).tolist()
    spread = _spread(network, sites)
    own = {site.number: _own_load(network, sketch, site) for site in sites}
    held, paces = _held_up(network, own, sketch.queues.peak.tolist(), spread)
    time, slow = 0.0, [each.duration for each in causes_of(network) if each.size >= 1]
    for site in sites:
        i, station = site.number, site.station
        time += _settling(site, held[i], paces[i] or math.inf, spread)
        time += 5 * (1 / min(station.rates) if station.rates else site.law.mean_time)
        if site.is_process or site.has_aging_servers:
            slow.append(1 / max(flows[i], 1e-300))
        time += station.breakdowns.down.mean_time if station.breakdowns else 0.0
    return time + 5 * max(slow, default=0.0)


def turning_time(network: Network) -> float:
    """Until the phases agree. Two copies that turn through the same ones gain about one on each other in a turn."""
    sites = sites_of(network)
    turns: list[tuple[Distribution, ...]] = [(each.law,) for each in arrivals_of(network) if each.law]
    turns += [(site.law,) for site in sites if site.has_phases]
    turns += [(own.up, own.down) for site in sites if (own := site.station.breakdowns) and site.has_aging_servers]
    times = (sum(map(phase_count, laws)) ** 2 * sum(each.mean_time for each in laws) for laws in turns)
    return 2 * max(times, default=0.0)


def _settling(site: Site, load: float, pace: float, spread: float) -> float:
    """At a load of 1 or more, which may be a guess, the queue may wander over all its lengths."""
    if site.form == "stack" and load > _EMPTIES:
        return math.inf
    services = float(site.bound) ** 2
    if load < CRITICAL_LOAD:
        services = min(services, spread / (1 - math.sqrt(load)) ** 2 + fullest(site) / (1 - load))
    limit = 10 * site.patience.mean_time if site.patience and site.is_impatient else math.inf
    return min(services / pace, limit)


def _own_load(network: Network, sketch: Sketch, site: Site) -> float:
    """Of a long queue. The sketch may overrate the losses before an unlimited one, and the fluid does not."""
    queues, rates = sketch.queues, site.station.rates
    load = float(queues.load[site.number])
    if rates:
        load *= rates[0] / rates[int(min(len(rates), site.bound)) - 1]
    return max(load, float(open_flows(network).load[site.number])) if site.bound == math.inf else load


def _held_up(
    network: Network, own: dict[int, float], peaks: list[float], spread: float
) -> tuple[dict[int, float], list[float]]:
    """Each load with the share of the time in which a station that it waits for is full, and the slowest peak rates."""
    sites, awaited = sites_of(network), dict[tuple[int, int], float]()
    for route in transitions_of(network):
        if route.effect in ("block_after_service", "repeat_service") and can_be_refused(network, route):
            for stations, capacity in (limit for j in route.to for limit in limits_on(network, route.origin, j)):
                for j in own.keys() & stations if route.origin in own else ():
                    line = 0 if stations[1:] else capacity - sites[j].servers
                    awaited[route.origin, j] = max(1.0, (line + 1) / spread)
    held, paces = own, list(peaks)
    for _ in own:
        before, held = held, dict(own)
        for (i, j), exponent in awaited.items():
            held[i] += min(before[j], 1.0) ** exponent
            paces[i] = min(paces[i], paces[j])
    return held, paces


def _spread(network: Network, sites: list[Site]) -> float:
    """How many times the variance of a Poisson stream the most irregular stream or server has, and at least 1."""
    found = [1.0]
    for arrival in (each for each in network.arrivals if not each.is_saturated):
        mean, square = (sum(p * size**power for size, p in arrival.batch_sizes) for power in (1, 2))
        found.append(square / mean + mean * (_dispersion(arrival.interarrival_time) - 1))
    for site in sites:
        own = site.station.breakdowns
        stops = 2 * (1 - availability(site.station)) * own.down.mean_time * _dispersion(own.down) if own else 0.0
        found.append(_dispersion(site.law) + stops / site.law.mean_time)
    return max(found)


def _dispersion(law: Distribution) -> float:
    """The variance over the mean of the number of times that end in a long while."""
    matrices = law.as_map()
    assert matrices is not None
    if len(matrices[0]) == 1:
        return 1.0
    d0, d1 = (each * law.mean_time for each in matrices)
    shares = stationary_phases(d0 + d1)
    ahead = np.linalg.lstsq(shares - d0 - d1, d1.sum(axis=1), rcond=None)[0]
    return float(2 * shares @ d1 @ ahead - 1)
