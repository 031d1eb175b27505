"""The most that a station can do, and what keeps its queue from growing."""

from __future__ import annotations

import math

from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.region import Region
from psim.model.station import Station

# Under these a job starts as it comes, so patience counts only while no server can work.
STARTING_AT_ONCE = ("ps", "lcfs_pr")


def peak_rate(station: Station, job_class: str | None = None, room: float = math.inf) -> float:
    """The rate at which the station serves one class when its queue is as long as can be, breakdowns included."""
    room = min(room, station.capacity)
    if station.rates is not None:
        return station.rates[int(min(len(station.rates), room)) - 1] * availability(station)
    law = station.service_time(job_class)
    rate = vars(law).get("rate") or (1 / law.mean_time if law.mean_time else math.inf)
    return min(station.servers * availability(station), room) * float(rate)


def availability(station: Station) -> float:
    return station.breakdowns.availability if station.breakdowns else 1.0


def least_time(station: Station, job_class: str | None) -> float:
    """The least mean time of a visit that ends with a service, whatever the queue."""
    if station.rates is not None:
        return min(jobs / rate for jobs, rate in enumerate(station.rates, start=1))
    return station.service_time(job_class).mean_time


def priority_at(network: Network, station: Station, job_class: str | None) -> int:
    """0 for all, unless the station serves by priority."""
    ranked = network.classes if station.discipline in ("priority", "priority_pr") else ()
    return next((each.priority for each in ranked if each.name == job_class), 0)


def sheds(station: Station, job_class: str | None) -> bool:
    """Whether those of a class whom the station cannot serve abandon, so that they never pile up."""
    return station.patience_of(job_class) is not None and station.discipline not in STARTING_AT_ONCE


def may_abandon(network: Network, name: str, job_class: str | None) -> bool:
    station = network.station(name)
    if station.patience_of(job_class) is None:
        return False
    routes = (route for each in network.class_names for route in network.routes_from(name, each))
    can_stop = station.breakdowns is not None or any(route.when_full == "block_after_service" for route in routes)
    return can_stop or (sheds(station, job_class) and station.servers < math.inf)


def regions_with_a_line(network: Network) -> list[Region]:
    """Those in front of which jobs can wait. A saturated source never does."""

    def enters(flow: Arrival | Route, region: Region) -> bool:
        is_outside = flow.origin not in region.stations if isinstance(flow, Route) else not flow.is_saturated
        return is_outside and not flow.negative and any(name in region.stations for name in flow.to)

    waiting = (region for region in network.limiting_regions if region.waits)
    return [region for region in waiting if any(enters(flow, region) for flow in network.flows)]


def turns_away(network: Network, name: str) -> bool:
    """Whether its own capacity, or that of a region with no line outside, bounds the jobs that are at a station."""
    return network.station(name).is_finite or any(not each.waits for each in network.regions_entered(name))


def stations_behind_a_line(network: Network) -> set[str]:
    return {name for region in regions_with_a_line(network) for name in region.stations}
