"""What a random network may have beyond plain queues and routes. Each is added to a finished draft."""

import math

# The share of the networks that may use each, in the families that allow it.
ADDITIONS = {
    "patience": 0.3,
    "breakdowns": 0.25,
    "orders": 0.2,  # lcfs and random
    "priorities": 0.25,
    "instant": 0.12,
    "answer_within": 0.5,
    "batch": 0.25,
    "saturated": 0.15,
    "fork": 0.15,
    "round_robin": 0.3,
    "random_ties": 0.3,
    "rejecting_region": 0.2,
    "waiting_region": 0.12,
    "bell_times": 0.1,  # normal and triangular
}


def add_forks(draft):
    """Put new stations side by side on some ways, or let a list fork. Many of the latter are not valid."""
    ways = [way for way in (*draft.arrivals.values(), *draft.routes) if not way.get("negative")]
    for _ in range(draft.pick([1, 1, 2]) if draft.has("fork") and ways else 0):
        way = draft.pick(ways)
        if isinstance(way["to"], list):
            way["choose"] = "all"
            draft.joins.update(name for name in draft.names if draft.random() < 0.3)
            continue
        branches = [f"q{len(draft.names) + place}" for place in range(draft.pick([2, 2, 3]))]
        onward = [{"from": name, "to": way["to"]} | draft.when_full(draft.has("closed")) for name in branches]
        draft.names += branches
        draft.joins.add(way["to"])
        draft.routes += onward
        ways += onward
        way |= {"to": branches, "choose": "all"}


def add_to_flows(draft, data):
    for way in (*draft.arrivals.values(), *draft.routes):
        if way.get("choose") == "first_free":
            way["choose"] = draft.option("first_free", round_robin="round_robin")
        elif way.get("choose") == "shortest" and draft.has("random_ties"):
            way["ties"] = "random"
    for kind, feature in (("reject", "rejecting_region"), ("wait", "waiting_region")):
        for number in range(draft.pick([1, 1, 2]) if draft.has(feature) else 0):
            inside = draft.shuffled(draft.names)[: draft.pick([1, 2, 2, 3])]
            region = {"stations": inside, "capacity": draft.pick(range(1, draft.family.jobs + 2)), "when_full": kind}
            data.setdefault("regions", {})[f"{kind}{number}"] = region
    limited = {name for name, station in data["stations"].items() if station["capacity"] < math.inf}
    limited.update(*(region["stations"] for region in data.get("regions", {}).values()))
    for arrival in draft.arrivals.values():
        stations = {arrival["to"]} if isinstance(arrival["to"], str) else set(arrival["to"])
        if draft.has("saturated") and stations <= limited and not arrival.get("negative") and draft.random() < 0.7:
            arrival.pop("interarrival", None)
            arrival["rate"] = math.inf
        elif draft.has("batch") and draft.random() < 0.7:
            sizes = {"dist": "discrete", "values": [1, draft.pick([2, 3, 7])], "probabilities": draft.shares(2)}
            arrival["batch"] = draft.pick([2, 3, sizes, sizes])
    for name, job_class in draft.classes.items():
        job_class |= {"priority": draft.pick([0, 1, 2])} if name and draft.has("priorities") else {}


def add_to_station(draft, station, mean):
    """`mean` is about the time of its service."""

    def law(time):
        while (found := draft.law(time * draft.size(), draft.has("service_laws")))["dist"] == "map":
            pass
        return found

    def draws(feature, chance=0.6):
        return draft.random() < chance and draft.has(feature)

    if draws("orders"):
        station["discipline"] = draft.pick(["lcfs", "random"])
    if draws("priorities"):
        station["discipline"] = draft.pick(["priority", "priority_pr"])
    if draws("patience") and draft.open_classes:
        if draft.is_named and (draft.has("mixed") or draft.random() < 0.5):
            names = draft.shuffled(draft.open_classes)[: draft.pick([1, 2])]
            station["patience"] = {name: law(2 * mean) for name in names}
        else:
            station["patience"] = law(2 * mean)
    if draws("breakdowns") and station.get("servers") != math.inf:
        station["breakdowns"] = {"up": law(6 * mean), "down": law(mean), "when": draft.pick(["busy", "always"])}
    if draws("answer_within", 0.8):
        station["answer_within"] = draft.pick([0, 1, 1, 1]) * mean * draft.size()
    if draws("instant", 0.35):
        station = {key: value for key, value in station.items() if key not in ("rates", "service")}
        station["rate"] = math.inf
    return station
