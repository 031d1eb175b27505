"""What lagged pairs will cost, to within an order of magnitude, from the description of the network alone."""

from __future__ import annotations

import functools

from psim.causes.refining import sketch_of
from psim.causes.sketch import Sketch
from psim.contract import Forecast
from psim.coupled.blocked_lines import lines_of
from psim.coupled.meeting_time import settling_time, turning_time
from psim.coupled.sites import Site, sites_of
from psim.markov.transitions import arrivals_of, transitions_of
from psim.model.distributions import Distribution
from psim.model.network import Network

# On a nominal core, in each lane: drawing an event, and one small part of the step.
_DRAW_SECONDS, _PART_SECONDS = 5e-10, 1.5e-11
_STEPS_IN_MEETING_TIMES = 4000  # of a default run
_REPLICATE_MEETINGS, _PILOT_MEETINGS = 8, 256
_FIT_REPLICATES = 200  # the pilot of the controls costs about as much as so many
_COMPILING_STEPS = 2e8  # as many steps take as long as compiling one
_MOST_MEETING_STEPS = 1e7
_MOST_STEP_SECONDS = 3e-8  # of about 400 stations, whose step also takes some ten seconds to compile
# A run of more than the first is too slow if a service costs more than the second, which is several of the simulator's.
_QUICK_SECONDS, _SERVICE_SECONDS = 3.0, 3e-7


@functools.lru_cache(maxsize=64)
def step_seconds(network: Network) -> float:
    """Every step goes through all the rows and routes, for the few lanes that each of them concerns."""
    sites = sites_of(network)
    parts = sum(1 + len(each.to) for each in transitions_of(network)) + sum(map(_parts, sites))
    parts += sum(3 * sites[each.origin].servers for line in lines_of(network) for each in line.listed)
    return _DRAW_SECONDS + _PART_SECONDS * parts


@functools.lru_cache(maxsize=64)
def is_too_slow(network: Network) -> bool:
    """Rates far apart make most steps idle, and so do many phases and a very large network."""
    if step_seconds(network) > _MOST_STEP_SECONDS:
        return True
    sketch = sketch_of(network)
    settling = settling_time(network, sketch)
    steps = _meeting_steps(network, sketch, settling)
    is_long = steps * _STEPS_IN_MEETING_TIMES * step_seconds(network) > _QUICK_SECONDS
    is_wasteful = steps * step_seconds(network) > _SERVICE_SECONDS * settling * float(sketch.flow.sum())
    return bool(not steps <= _MOST_MEETING_STEPS or (is_long and is_wasteful))


def nominal_cost(network: Network, window: int | None, has_controls: bool) -> Forecast:
    sketch, seconds = sketch_of(network), step_seconds(network)
    steps = _meeting_steps(network, sketch, settling_time(network, sketch))
    meetings = _PILOT_MEETINGS + has_controls * _FIT_REPLICATES * _REPLICATE_MEETINGS
    return Forecast(
        (_COMPILING_STEPS + meetings * steps) * seconds, (_REPLICATE_MEETINGS * steps + (window or 0)) * seconds
    )


def _meeting_steps(network: Network, sketch: Sketch, settling: float) -> float:
    return _event_rate(network, sketch) * (settling + turning_time(network))


def _event_rate(network: Network, sketch: Sketch) -> float:
    streams = (each for each in arrivals_of(network) if each.trigger != "saturated")
    rate = sum(_top_rate(each.law) if each.law else each.weight for each in streams)
    for site in (each for each in sites_of(network) if each.bound):
        station, offered = site.station, float(sketch.queues.offered[site.number])
        present = 12 + 2 * offered * site.law.mean_time
        rate += max(station.rates) if station.rates else min(site.servers, present) * _top_rate(site.law)
        if site.patience and site.is_impatient:
            rate += min(site.most_impatient / site.patience.mean_time, 12 / site.patience.mean_time + 2 * offered)
        if station.breakdowns:
            rate += station.servers * (_top_rate(station.breakdowns.up) + _top_rate(station.breakdowns.down))
    return rate


def _parts(site: Site) -> float:
    own = {"count": 0, "single": 2, "pool": 10, "stack": 4 * site.bound, "crew": 12 * site.station.servers}[site.form]
    return 1 + own + 2 * bool(site.blocking) + 4 * bool(site.station.breakdowns) + 2 * site.is_impatient


def _top_rate(law: Distribution) -> float:
    matrices = law.as_map()
    assert matrices is not None
    return float(-matrices[0].diagonal().min())
