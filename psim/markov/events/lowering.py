"""A network's transitions as `Dynamics`, from which the coupling samplers and the windows take their events."""

from __future__ import annotations

import functools
import math

from psim.markov.events.arrival_clocks import clocks_of
from psim.markov.events.dominating import enough_servers
from psim.markov.events.dynamics import Dynamics, Flow, Speed
from psim.markov.transitions import Transition, known_transitions, steady_from
from psim.model.network import Network
from psim.model.station import Station

KINDS = ("poisson", "phases", "service", "exit", "remove", "reject", "repeat_service", "first_free", "shortest")


@functools.lru_cache(maxsize=64)
def dynamics_of(network: Network) -> Dynamics:
    """For an open network without classes whose services are exponential."""
    removals = [0.0] * len(network.stations)
    flows, phases, is_monotone = [], list[int](), True
    for each in known_transitions(network, KINDS):
        if each.law is not None:
            bringing, *others = clocks_of(each.law)
            flows.append(_flow(network, each)._replace(weight=bringing.rate, clock=bringing, phase_row=each.row))
            flows += [Flow(each.origin, clock.rate, clock=clock, phase_row=each.row) for clock in others]
            phases.append(len(bringing.law))
        elif each.trigger == "poisson" and each.effect == "remove":
            removals[each.to[0]] += each.weight
        else:
            flows.append(_flow(network, each))
            is_monotone &= each.effect != "remove"
    speeds = tuple(map(_speed, network.stations, removals))
    is_monotone &= not any(speed.rates and speed.bands() for speed in speeds)
    found = Dynamics(speeds, tuple(flows), tuple(phases), is_monotone)
    if any(speed.endless for speed in speeds):
        sized = (s._replace(levels=enough_servers(found, i)) if s.endless else s for i, s in enumerate(speeds))
        return found._replace(speeds=tuple(sized))
    return found


def _flow(network: Network, given: Transition) -> Flow:
    """A list in order of preference ends at its first station that always has room."""
    origin, to = given.origin, given.to
    shortest = given.choice == "shortest" and len(to) > 1
    if len(to) > 1 and not shortest:
        ends = (end for end, each in enumerate(to, 1) if each == origin or not network.stations[each].is_finite)
        to = to[: next(ends, None)]
    return Flow(
        origin,
        given.weight,
        to,
        shortest,
        given.effect == "repeat_service" and origin not in to,
        given.effect == "remove",
    )


def _speed(station: Station, removal_rate: float) -> Speed:
    most = steady_from(station)
    levels = 0 if most == math.inf else int(most)
    rates = (station.rates or ())[:levels]
    return Speed(
        levels, station.total_rate(1), rates, station.counted_servers, removal_rate, station.is_finite, most == math.inf
    )
