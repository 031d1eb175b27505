"""Other ways to say the same network.

Each takes a network's plain data and changes it in place. It returns None if it does not apply, and otherwise a
function from a metric of the original to that of the new network and their ratio, or to None if it has none.
"""

import copy
import dataclasses
import math

import psim
from psim.solution import Estimate, Solution

_FIXED = ("deterministic", "discrete")
_TIMES = ("mean", "value", "values", "low", "high", "mode", "sd", "answer_within")
_RATES = ("rate", "rates", "generator", "d0", "d1")


def reworded(network, rewording, seed):
    """The new network, and a function that turns an answer for it into one for the original; or None."""
    data = copy.deepcopy(network.to_dict())
    data = {"arrivals": {}, "routes": [], "classes": {}, "regions": {}} | data
    if (counterpart := rewording(data, seed)) is None:
        return None

    def translate(answer, keys):
        if not isinstance(answer, Solution):
            return answer
        pairs = {key: pair for key in keys if (pair := counterpart(key)) and pair[0] in answer.estimates}
        found = {key: Estimate(*(x / ratio for x in answer[new][:4])) for key, (new, ratio) in pairs.items()}
        return dataclasses.replace(answer, estimates=found)

    return psim.Network.from_dict(data), translate


def same(key):
    return key, 1


def flows(data):
    return [*data["arrivals"].values(), *data["routes"]]


def has_forks(data):
    return any(flow.get("choose") == "all" for flow in flows(data))


def has_fixed_times(data):
    return any(law["dist"] in _FIXED for law in _laws(data))


def is_saturated(arrival):
    return arrival.get("rate") == math.inf


def _takes_turns(data):
    """Each flow has turns of its own, so it cannot be split."""
    return any(flow.get("choose") == "round_robin" for flow in flows(data))


def _laws(data):
    for station in data["stations"].values():
        for laws in filter(None, map(station.get, ("service", "patience"))):
            yield from [laws] if "dist" in laws else laws.values()
        yield from (station["breakdowns"][key] for key in ("up", "down") if "breakdowns" in station)
    yield from (arrival["interarrival"] for arrival in data["arrivals"].values() if "interarrival" in arrival)


def rates_for_servers(data, seed):
    """Not where servers block or fail one by one, spare a job its wait, or let one class or task overtake another."""
    blocking = {route["from"] for route in data["routes"] if route["when_full"] == "block_after_service"}
    changed = set()
    for name, station in data["stations"].items():
        servers = min(station["servers"], station["capacity"])
        is_alike = servers == 1 or (
            name not in blocking
            and (len(data["classes"]) < 2 or station["discipline"] == "ps")
            and not ("patience" in station or has_forks(data))
        )
        is_alike &= station["servers"] == 1 or "breakdowns" not in station
        if isinstance(station.get("rate"), float) and max(servers, station["rate"]) < math.inf and is_alike:
            rate = station.pop("rate")
            changed |= {name} if station["servers"] > 1 else set()
            station |= {"rates": [rate * busy for busy in range(1, servers + 1)], "servers": 1}
    if not any("rates" in station for station in data["stations"].values()):
        return None

    def counterpart(key):
        is_own = key.station in changed and (key.metric == "utilization" or key.declaration.on_request)
        return None if is_own or (changed and key.declaration.tail) else same(key)

    return counterpart


def rescaled_clock(data, seed):
    unit = (10, 1e-3, 60, 1e-7, 1e5)[seed % 5]

    def scaled(value, factor):
        if isinstance(value, dict):
            return {key: scaled(item, factor) for key, item in value.items()}
        return [scaled(item, factor) for item in value] if isinstance(value, list) else float(f"{value * factor:.15g}")

    for part in [*data["stations"].values(), *data["arrivals"].values(), *_laws(data)]:
        part |= {
            key: scaled(part[key], unit if key in _TIMES else 1 / unit) for key in part.keys() & {*_TIMES, *_RATES}
        }
    ratios = {"time": unit, "jobs per unit time": 1 / unit}
    return lambda key: (key, ratios.get(key.declaration.unit, 1))


def relabelled(data, seed):
    """The new names sort in the opposite order."""
    names = {name: f"n{99 - place}" for place, name in enumerate(sorted([*data["stations"], *data["classes"]]))}

    def renamed(value):
        if isinstance(value, dict):
            return {names.get(key, key): renamed(item) for key, item in value.items()}
        return [renamed(item) for item in value] if isinstance(value, list) else names.get(value, value)

    def new(name):
        return names.get(name, name)

    data |= renamed(data)
    return lambda key: (key._replace(station=new(key.station), job_class=new(key.job_class)), 1)


def reordered(data, seed):
    """Not where ties go by the order. Without classes, a closed network's first station stays."""
    if has_fixed_times(data) or sum(map(is_saturated, data["arrivals"].values())) > 1:
        return None
    stations, kept = list(data["stations"].items()), "population" in data
    data |= {key: dict(reversed(data[key].items())) for key in ("arrivals", "classes")}
    data |= {"stations": dict(stations[:kept] + stations[kept:][::-1]), "routes": data["routes"][::-1]}
    return same


def class_split_in_two(data, seed):
    """On every route into the class, a third of the jobs turn into its twin. A MAP would get a phase for each."""
    if not data["routes"] or any(law["dist"] == "map" for law in _laws(data | {"arrivals": {}})):
        return None
    if has_forks(data) or _takes_turns(data):
        return None
    if not data["classes"]:
        closed = (
            {"population": data.pop("population"), "reference": next(iter(data["stations"]))}
            if "population" in data
            else {}
        )
        data["classes"] = {"only": closed}
    classes = list(data["classes"])
    split, routes = classes[seed % len(classes)], []
    if sum("population" in each for each in data["classes"].values()) > 1 and "population" in data["classes"][split]:
        return None  # the twin would have no reference of its own
    data["classes"]["twin"] = {"priority": data["classes"][split].get("priority", 0)}
    for arrival in data["arrivals"].values():
        arrival |= {} if arrival.get("negative") else {"class": arrival.get("class", classes[0])}
    for station in data["stations"].values():
        for by_class in map(station.get, ("rate", "service", "patience")):
            if isinstance(by_class, dict) and split in by_class:
                by_class["twin"] = by_class[split]
    for route in data["routes"]:
        for own in [route["class"]] if "class" in route else classes:
            after = route.get("becomes", own)
            shares = (
                {None: 1} if route.get("negative") else {split: 2 / 3, "twin": 1 / 3} if after == split else {after: 1}
            )
            for taker in [own, "twin"][: 1 + (own == split)]:
                routes += [route | {"class": taker, "becomes": to, "p": route["p"] * p} for to, p in shares.items()]
    data["routes"] = routes
    return lambda key: None if key.job_class == split else same(key)


def exponential_by_another_name(data, seed):
    def law(rate, choice):
        return [
            {"dist": "erlang", "phases": 1, "mean": 1 / rate},
            {"dist": "phase_type", "initial": [1], "generator": [[-rate]]},
            {"dist": "hyperexponential", "rates": [rate, rate], "probabilities": [0.3, 0.7]},
            {"dist": "map", "d0": [[-rate]], "d1": [[rate]]},
            {"dist": "phase_type", "initial": [1, 0], "generator": [[-3 * rate, 2 * rate], [0, -rate]]},
            {"dist": "gamma", "shape": 1, "mean": 1 / rate},
            {"dist": "weibull", "shape": 1, "mean": 1 / rate},
        ][choice % 7]

    parts = [
        (part, key)
        for key, block in (("service", "stations"), ("interarrival", "arrivals"))
        for part in data[block].values()
    ]
    parts = [(part, key) for part, key in parts if isinstance(part.get("rate"), float) and part["rate"] < math.inf]
    if not parts:
        return None
    part, key = parts[seed // 7 % len(parts)]
    part[key] = law(part.pop("rate"), seed)
    return same


def flows_split_in_two(data, seed):
    """Every route, and every Poisson stream."""
    if _takes_turns(data):
        return None
    data["routes"] = [route | {"p": route["p"] * share} for share in (0.25, 0.75) for route in data["routes"]]
    for name, arrival in list(data["arrivals"].items()):
        if "rate" in arrival and not is_saturated(arrival):
            data["arrivals"] |= {name + end: arrival | {"rate": arrival["rate"] / 2} for end in ("", "_too")}
    return same


REWORDINGS = (
    rates_for_servers,
    rescaled_clock,
    relabelled,
    reordered,
    class_split_in_two,
    exponential_by_another_name,
    flows_split_in_two,
)
