"""Which queues can grow without limit, and which networks have no long run to simulate."""

from __future__ import annotations

import math
from collections.abc import Iterator

from psim.model.distributions import Distribution, Pareto
from psim.model.features import features_of
from psim.model.flows import Arrival, Route
from psim.model.limits import STARTING_AT_ONCE, priority_at, sheds, stations_behind_a_line, turns_away
from psim.model.network import Network
from psim.model.stability import sure_instability
from psim.model.station import Station
from psim.model.structure import Node, can_be_refused, open_nodes, visited_nodes
from psim.model.traffic import unstable_stations


def service_laws(network: Network) -> dict[Node, Distribution]:
    """The law at each node that jobs can reach, in the order of the nodes."""
    visited = visited_nodes(network)
    nodes = ((name, job_class) for name in network.index for job_class in network.class_names)
    return {node: network.station(node[0]).service_time(node[1]) for node in nodes if node in visited}


def unbounded_stations(network: Network) -> set[str]:
    """Those at which, or in front of whose region, jobs can pile up without limit."""
    lined = stations_behind_a_line(network)
    return {
        name
        for name, job_class in open_nodes(network)
        if name in lined or not (network.room(name) < math.inf or sheds(network.station(name), job_class))
    }


def no_steady_state(network: Network) -> str | None:
    """Why a queue has no finite mean, where the rates alone show it.

    Losses and removals upstream can leave a queue stable under an offered load above 1, so the pilot judges those.
    It cannot judge a station that slows down as it fills, which may run well for ages before it collapses.
    """
    if not unbounded_stations(network) and "saturated" not in features_of(network):
        return None
    if reason := sure_instability(network):
        return reason
    for name, load in unstable_stations(network).items():
        if (rates := network.station(name).rates) and max(rates) > rates[-1] and network.room(name) == math.inf:
            return f'station "{name}" slows down as it fills, to an offered load of {load:.6g}, and may collapse'
    for name, times, law in _times_that_stop_a_line(network):
        if isinstance(law, Pareto) and law.shape <= 2:
            return f'the mean queue at "{name}" is infinite: its pareto {times} of shape {law.shape:g} have no variance'
    return None


def _times_that_stop_a_line(network: Network) -> Iterator[tuple[str, str, Distribution]]:
    """The laws of the times for which jobs keep coming to a station with one server, and none of them leaves."""
    features, has_limit = features_of(network), any(network.room(name) < math.inf for name in network.index)
    if "saturated" in features or ("fork" in features and has_limit):  # these can stop the jobs from coming
        return
    fed = {name for flow in network.flows if flow.choose != "shortest" or not flow.to[1:] for name in flow.to}
    fed -= {flow.to[0] for flow in network.flows if flow.negative}
    arriving = open_nodes(network)
    for (name, job_class), law in service_laws(network).items():
        station = network.station(name)
        staying = [each for each in network.class_names if (name, each) in arriving and not station.patience_of(each)]
        if not (staying and name in fed and station.servers == 1 and network.room(name) == math.inf):
            continue
        if station.breakdowns and (station.breakdowns.when == "always" or law.mean_time):
            yield name, "repairs", station.breakdowns.down
        last = max(priority_at(network, station, each) for each in staying)
        is_overtaken = station.discipline == "priority_pr" and last < priority_at(network, station, job_class)
        if station.discipline not in STARTING_AT_ONCE and not is_overtaken:
            yield name, "times", law


def is_surely_stable(network: Network) -> bool:
    """Loads below 1 prove it for one class on fixed routes, if no job is ever held back or removed.

    Forks are fixed routes, and so are turns among stations that always have room.
    """

    def is_fixed(flow: Arrival | Route) -> bool:
        in_turn = flow.choose == "round_robin" and not any(turns_away(network, name) for name in flow.to)
        return not flow.negative and (len(flow.to) == 1 or flow.forks or in_turn)

    return (
        len(network.classes) <= 1
        and not features_of(network).keys() & {"saturated", "waiting_region"}
        and all(map(is_fixed, network.flows))
        and all(route.when_full == "reject" or not can_be_refused(network, route) for route in network.routes)
        and not unstable_stations(network)
    )


def is_struck_by_rank(network: Network, station: Station) -> bool:
    """Whether negative customers choose by rank among the jobs in service, though none is ever preempted."""
    is_ranked = station.discipline in ("lcfs_pr", "priority_pr") and station.servers >= station.capacity > 1
    return is_ranked and any(flow.negative and flow.to[0] == station.name for flow in network.flows)
