"""Rewordings that say with batches, routers, regions or priorities what can be said without. See `rewordings`."""

import math

from tests.support.rewordings import flows, has_fixed_times, has_forks, is_saturated, same


def _holding(data):
    """Whether some job waits for a place, and so takes it in the very moment in which it is freed."""
    return (
        any(route["when_full"] == "block_after_service" for route in data["routes"])
        or any(region["when_full"] == "wait" for region in data["regions"].values())
        or any(map(is_saturated, data["arrivals"].values()))
    )


def _pick(choices, seed):
    return choices[seed % len(choices)]


def batch_as_a_law(data, seed):
    """A fixed size, 1 above all, as two outcomes that are alike."""
    fixed = [a for a in data["arrivals"].values() if not is_saturated(a) and isinstance(a.get("batch", 1), int)]
    for arrival in fixed:
        arrival["batch"] = {"dist": "discrete", "values": [arrival.get("batch", 1)] * 2, "probabilities": [0.4, 0.6]}
    return same if fixed else None


def instant_router(data, seed):
    """A station sends all its jobs to a router, which has its routes."""

    def is_free(route):
        return route["when_full"] == "reject" and route["from"] not in route["to"]

    names = {route["from"] for route in data["routes"]} - {r["from"] for r in data["routes"] if not is_free(r)}
    if not names or _holding(data) or has_fixed_times(data):
        return None
    name = _pick(sorted(names), seed)
    data["stations"]["router"] = {"rate": math.inf}
    data["routes"] = [route | {"from": "router"} if route["from"] == name else route for route in data["routes"]]
    data["routes"].append({"from": name, "to": "router"})
    for region in data["regions"].values():
        region["stations"] += ["router"] * (name in region["stations"])
    return same


def region_for_a_capacity(data, seed):
    """Not with forks, since a region counts jobs and a station tasks."""
    finite = [name for name, station in data["stations"].items() if station["capacity"] < math.inf]
    if not finite or has_forks(data) or any(region["when_full"] == "wait" for region in data["regions"].values()):
        return None
    name = _pick(finite, seed)
    data["regions"]["own"] = {"stations": [name], "capacity": data["stations"][name].pop("capacity")}
    return lambda key: None if (key.station, key.metric) == (name, "p_full") else same(key)


def region_that_never_binds(data, seed):
    finite = {name: each["capacity"] for name, each in data["stations"].items() if each["capacity"] < math.inf}
    if len(finite) < 2 or has_forks(data):
        return None
    data["regions"]["roomy"] = {"stations": list(finite), "capacity": sum(finite.values()) + seed % 2}
    return same


def line_outside_a_region(data, seed):
    """The jobs that would wait at a first-come station wait in front of a region with a place for each server."""
    taken = {name for region in data["regions"].values() for name in region["stations"]}
    taken |= {route["from"] for route in data["routes"] if route["from"] == route["to"]}
    for flow in flows(data):
        taken |= set(flow["to"]) if isinstance(flow["to"], list) else {flow["to"]} if flow.get("negative") else set()
    plain = [
        name
        for name, station in data["stations"].items()
        if (station["capacity"], station["discipline"]) == (math.inf, "fcfs")
        and station["servers"] < math.inf
        and not (name in taken or station.keys() & {"rates", "patience", "breakdowns"})
    ]
    is_closed = "population" in data or any("population" in each for each in data["classes"].values())
    if not plain or has_forks(data) or is_closed:
        return None
    name = _pick(plain, seed)
    data["regions"]["pool"] = {"stations": [name], "capacity": data["stations"][name]["servers"], "when_full": "wait"}
    kept = ("utilization", "throughput", "p_empty", "p_blocked", "arrival_rate")
    return lambda key: same(key) if key.station != name or key.metric in kept else None


def equal_priorities(data, seed):
    """For first come, first served."""
    disciplines = [station["discipline"] for station in data["stations"].values()]
    if "fcfs" not in disciplines or {"priority", "priority_pr"}.intersection(disciplines):
        return None
    for station in data["stations"].values():
        if station["discipline"] == "fcfs":
            station["discipline"] = "priority" if "breakdowns" in station else _pick(["priority", "priority_pr"], seed)
    for job_class in data["classes"].values():
        job_class["priority"] = 3
    return same


EQUIVALENTS = (
    batch_as_a_law,
    instant_router,
    region_for_a_capacity,
    region_that_never_binds,
    line_outside_a_region,
    equal_priorities,
)
