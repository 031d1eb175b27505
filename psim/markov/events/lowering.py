"""A network's transitions as `Dynamics`, from which the coupling samplers and the windows take their events."""

from __future__ import annotations

import functools
import math

from psim.errors import UnsupportedError
from psim.markov.events.arrival_clocks import clocks_of
from psim.markov.events.dominating import COUNTLESS, enough_servers, enough_waiters
from psim.markov.events.dynamics import Dynamics, Flow, Speed
from psim.markov.transitions import OUTSIDE, Transition, arrivals_of, steady_from, transitions_of, unknown_kind
from psim.model.distributions import Exponential
from psim.model.network import Network
from psim.model.station import Station

KINDS = (
    *("poisson", "phases", "service", "saturated", "patience", "batch"),
    *("exit", "remove", "reject", "repeat_service", "first_free", "shortest"),
)


def refilled_stations(network: Network) -> set[int]:
    """Those that a saturated source keeps full."""
    return {station for each in arrivals_of(network) if each.trigger == "saturated" for station in each.to}


def lowering_obstacle(network: Network) -> str | None:
    """Why the transitions have no `Dynamics`."""
    if reason := unknown_kind(network, KINDS):
        return reason
    refilled = refilled_stations(network)
    for each in transitions_of(network):
        if each.trigger == "patience" and not isinstance(each.law, Exponential):
            return f'the patience at "{each.name}" is not exponential'
        if each.origin in refilled and each.origin in each.to and each.choice == "shortest" and each.to[1:]:
            return f'a saturated source refills "{each.name}", whose own jobs compare its length with others'
    return None


@functools.lru_cache(maxsize=64)
def dynamics_of(network: Network) -> Dynamics:
    """For an open network without classes whose services are exponential."""
    dynamics = _unsized(network)
    speeds = list(dynamics.speeds)
    for station, speed in enumerate(speeds):
        if speed.endless:
            speeds[station] = speed._replace(levels=enough_servers(dynamics, station))
        elif speed.waiters:
            speeds[station] = speed._replace(waiters=enough_waiters(dynamics, station))
    return dynamics._replace(speeds=tuple(speeds))


@functools.lru_cache(maxsize=64)
def impatient_places(network: Network, exponent: float) -> list[range]:
    """For each station, the places in its queue that jobs abandon from, but for a probability under exp(-exponent).

    A station that is always full has none, since it stays so whoever abandons.
    """
    dynamics, found = _unsized(network), []
    for station, speed in enumerate(dynamics.speeds):
        waiters = speed.waiters and enough_waiters(dynamics, station, exponent)
        found.append(range(speed.seats + 1, speed.seats + waiters + 1))
    return found


def _unsized(network: Network) -> Dynamics:
    """With as many servers and impatient jobs as the capacities allow."""
    if reason := lowering_obstacle(network):
        raise UnsupportedError(reason, "network")
    removals, patience = [0.0] * len(network.stations), [0.0] * len(network.stations)
    flows, phases = list[Flow](), list[int]()
    for each in transitions_of(network):
        flow = _flow(network, each)
        if each.trigger == "patience":
            patience[each.origin] = each.weight
        elif each.law is not None:
            bringing, *others = clocks_of(each.law)
            for jobs, share in each.sizes:
                clock = bringing._replace(rate=bringing.rate * share)
                own = flow._replace(jobs=jobs) if jobs else Flow(OUTSIDE, 0.0)
                flows.append(own._replace(weight=clock.rate, clock=clock, phase_row=each.row))
            flows += [Flow(each.origin, clock.rate, clock=clock, phase_row=each.row) for clock in others]
            phases.append(len(bringing.law))
        elif each.trigger == "poisson" and each.effect == "remove" and each.sizes == ((1, 1.0),):
            removals[each.to[0]] += each.weight
        elif each.trigger != "saturated":
            flows += [flow._replace(weight=each.weight * share, jobs=jobs) for jobs, share in each.sizes if jobs]
    speeds = list(map(_speed, network.stations, removals, patience))
    for station in (refilled := refilled_stations(network)):
        speeds[station] = speeds[station]._replace(held=int(network.stations[station].capacity))
    found = _dynamics(speeds, flows, tuple(phases))
    return _without_refills(found) if refilled else found


def _dynamics(speeds: list[Speed], flows: list[Flow], phases: tuple[int, ...]) -> Dynamics:
    has_negative_route = any(flow.negative and flow.origin != OUTSIDE for flow in flows)
    is_monotone = not has_negative_route and not any(speed.rates and speed.bands() for speed in speeds)
    return Dynamics(tuple(speeds), tuple(flows), phases, is_monotone)


def _without_refills(given: Dynamics) -> Dynamics:
    """A station that is always full serves at a constant rate, and has no room for the jobs of others."""
    speeds, flows = given.speeds, []
    for flow in given.flows:
        others = tuple(station for station in flow.destinations if not speeds[station].held)
        if flow.origin != OUTSIDE and speeds[flow.origin].held:
            flow = flow._replace(origin=OUTSIDE, weight=flow.weight * speeds[flow.origin].final_rate, blocks=False)
        elif flow.blocks and not others:
            flow, others = flow._replace(blocks=False), (flow.origin,)
        shortest, negative = flow.shortest and len(others) > 1, flow.negative and bool(others)
        flows.append(flow._replace(destinations=others, shortest=shortest, negative=negative))
    constant = [Speed(1, s.final_rate, (), 1, 0.0, True, held=s.held) if s.held else s for s in speeds]
    return _dynamics(constant, flows, given.phases)._replace(given=given)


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


def _speed(station: Station, removal_rate: float, patience: float) -> Speed:
    """Under ps and lcfs_pr every job starts at once, and so never abandons."""
    most = steady_from(station)
    levels = 0 if most == math.inf else int(most)
    rates, servers = (station.rates or ())[:levels], station.counted_servers
    speed = Speed(levels, station.total_rate(1), rates, servers, removal_rate, station.is_finite, most == math.inf)
    if patience and station.discipline == "fcfs" and station.capacity > station.servers:
        return speed._replace(patience=patience, waiters=int(min(station.capacity - station.servers, COUNTLESS)))
    return speed
