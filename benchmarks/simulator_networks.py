"""The networks on which the simulator is timed: five plain ones, and one for each further feature that LINE has."""

from typing import Any

Data = dict[str, Any]

_ERLANG = {"dist": "erlang", "phases": 3, "mean": 1.0}


def _one_queue(arrival: Data, **station: object) -> Data:
    return {"stations": {"q": station}, "arrivals": {"in": arrival | {"to": "q"}}}


def _two_priorities(discipline: str) -> Data:
    return {
        "classes": {"high": {"priority": 0}, "low": {"priority": 1}},
        "stations": {"q": {"service": {"high": _ERLANG, "low": _ERLANG | {"mean": 4}}, "discipline": discipline}},
        "arrivals": {
            "high": {"rate": 0.4, "to": "q", "class": "high"},
            "low": {"rate": 0.1, "to": "q", "class": "low"},
        },
    }


def _two_branches(choose: str, rate: float) -> Data:
    return {
        "stations": {"a": {"rate": 1}, "b": {"rate": 1}, "c": {"rate": 2, "join": choose == "all"}},
        "arrivals": {"in": {"rate": rate, "to": ["a", "b"], "choose": choose}},
        "routes": [{"from": "a", "to": "c"}, {"from": "b", "to": "c"}],
    }


def _pool(when_full: str) -> Data:
    return {
        "stations": {"a": {"rate": 1}, "b": {"rate": 1.2}},
        "arrivals": {"in": {"rate": 0.7, "to": "a"}},
        "routes": [{"from": "a", "to": "b"}],
        "regions": {"pool": {"stations": ["a", "b"], "capacity": 5, "when_full": when_full}},
    }


PLAIN: dict[str, Data] = {
    "M/M/1": {"topology": "single_queue", "capacity": "inf"},
    "tandem of 3 with losses": {"topology": "line", "length": 3, "arrival_rate": 0.9, "service_rate": 1, "capacity": 10}
    | {"when_full": "reject"},
    "general tandem, several servers": {
        "stations": {
            "a": {"service": {"dist": "erlang", "phases": 3, "mean": 3.0}, "servers": 4},
            "b": {"service": {"dist": "lognormal", "mean": 0.7, "scv": 2}},
            "c": {"service": {"dist": "deterministic", "value": 0.8}},
        },
        "arrivals": {"in": {"rate": 1, "to": "a"}},
        "routes": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}],
    },
    "closed, 2 classes, ps and delay": {
        "classes": {"a": {"population": 10, "reference": "think"}, "b": {"population": 5, "reference": "think"}},
        "stations": {
            "think": {"rate": {"a": 0.2, "b": 0.1}, "servers": "inf"},
            "cpu": {"rate": {"a": 6, "b": 3}, "discipline": "ps"},
            "disk": {"rate": 3},
        },
        "routes": [
            {"from": "think", "to": "cpu"},
            {"from": "cpu", "to": "disk", "p": 0.5},
            {"from": "cpu", "to": "think", "p": 0.5},
            {"from": "disk", "to": "cpu"},
        ],
    },
    "delta, 64 queues": {"topology": "delta"},
}

# The two classes of `lcfs` feel the order of service. `random` has one, since LDES gets two wrong.
FEATURES: dict[str, Data] = {
    "patience": _one_queue({"rate": 10}, rate=1, servers=10, patience=_ERLANG),
    "breakdowns": _one_queue(
        {"rate": 0.6},
        rate=1,
        breakdowns={
            "up": {"dist": "exponential", "mean": 20},
            "down": {"dist": "exponential", "mean": 4},
            "when": "always",
        },
    ),
    "priority": _two_priorities("priority"),
    "priority_pr": _two_priorities("priority_pr"),
    "lcfs": {
        "classes": {"a": {"population": 3, "reference": "think"}, "b": {"population": 3, "reference": "think"}},
        "stations": {
            "think": {"rate": {"a": 4, "b": 0.2}, "servers": "inf"},
            "q": {"service": _ERLANG, "discipline": "lcfs"},
        },
        "routes": [{"from": "think", "to": "q"}, {"from": "q", "to": "think"}],
    },
    "random": _one_queue({"rate": 0.8}, service=_ERLANG, discipline="random"),
    "batches": _one_queue(
        {"rate": 0.3, "batch": {"dist": "discrete", "values": [1, 2, 3, 4], "probabilities": [0.25] * 4}}, rate=1
    ),
    "fork-join": _two_branches("all", 0.7),
    "rejecting region": _pool("reject"),
    "waiting region": _pool("wait"),
    "round robin": _two_branches("round_robin", 1.4),
    "percentiles": PLAIN["general tandem, several servers"],
}
