"""Networks for the comparison with Ciw and LINE.

`python -m tests.simulate.peer_models [NAME ..]` records their answers anew.
"""

import json
import sys
from pathlib import Path

import numpy as np

import psim
from benchmarks import peers
from tests.simulate.support import ERLANG, HYPEREXPONENTIAL, one_queue

RECORDED = Path(__file__).with_name("peer_figures.json")
BLOCK = {"when_full": "block_after_service"}
LOGNORMAL = {"dist": "lognormal", "mean": 0.8, "scv": 1.5}

FOR_CIW = {
    "chain_of_unblocking": {
        "stations": {
            "a": {"service": {"dist": "uniform", "low": 0.5, "high": 2.5}, "servers": 2, "capacity": 4},
            "b": {"service": {"dist": "deterministic", "value": 0.7}, "capacity": 1},
            "c": {"service": LOGNORMAL, "capacity": 2},
        },
        "arrivals": {"x": {"interarrival": ERLANG, "to": "a"}},
        "routes": [BLOCK | {"from": "a", "to": "b"}, BLOCK | {"from": "b", "to": "c"}],
    },
    "merge_and_split": {
        "stations": {
            "a": {"service": HYPEREXPONENTIAL, "servers": 3, "capacity": 5},
            "b": {"service": {"dist": "weibull", "shape": 2, "mean": 0.5}, "capacity": 3},
            "c": {"service": {"dist": "gamma", "shape": 0.7, "mean": 0.6}, "capacity": 2},
            "d": {"service": LOGNORMAL, "capacity": 1},
        },
        "arrivals": {"x": {"rate": 1.2, "to": "a"}, "y": {"rate": 0.9, "to": "b"}},
        "routes": [
            BLOCK | {"from": "a", "to": "c", "p": 0.7},
            BLOCK | {"from": "a", "to": "d", "p": 0.3},
            BLOCK | {"from": "b", "to": "c"},
            BLOCK | {"from": "c", "to": "d", "p": 0.3},
        ],
    },
}

PATIENCE = {"dist": "erlang", "phases": 4, "mean": 2.0}
UNIFORM = {"dist": "uniform", "low": 0.2, "high": 3.0}
SIZES = {"dist": "discrete", "values": [1, 2, 6], "probabilities": [0.5, 0.3, 0.2]}


def _three_priorities(**station):
    services = {"u": ERLANG, "v": LOGNORMAL, "w": UNIFORM}
    return {
        "classes": {"u": {"priority": -1}, "v": {"priority": 2}, "w": {"priority": 5}},
        "stations": {"q": {"service": services, "servers": 2, "answer_within": 0.5} | station},
        "arrivals": {
            name: {"rate": rate, "to": "q", "class": name} for name, rate in (("u", 0.7), ("v", 0.4), ("w", 0.3))
        },
    }


# Ciw's record of each job gives waits, shares and percentiles too.
FOR_CIW_JOBS = {
    "patience": one_queue(1.6, service=UNIFORM, servers=2, capacity=6, patience=PATIENCE, answer_within=0.5),
    "patience_and_blocking": {
        "stations": {
            "a": {"service": ERLANG, "servers": 2, "patience": UNIFORM, "answer_within": 0.3},
            "b": {"service": LOGNORMAL, "capacity": 3, "patience": PATIENCE, "answer_within": 1},
        },
        "arrivals": {"x": {"rate": 1.3, "to": "a"}},
        "routes": [BLOCK | {"from": "a", "to": "b", "p": 0.9}],
    },
    "patience_by_class": _three_priorities(
        discipline="priority", patience={"u": {"dist": "weibull", "shape": 0.7, "mean": 2}, "w": PATIENCE}
    ),
    "priority": _three_priorities(discipline="priority"),
    "priority_pr": _three_priorities(discipline="priority_pr"),
    "batches": {
        "stations": {"q": {"service": LOGNORMAL, "servers": 2, "capacity": 7, "answer_within": 0.5}},
        "arrivals": {"x": {"interarrival": ERLANG | {"mean": 1.4}, "batch": SIZES, "to": "q"}},
    },
    "lcfs": one_queue(1.1, service=ERLANG, discipline="lcfs", patience=PATIENCE | {"mean": 5}, answer_within=1),
    "random": one_queue(1.1, service=ERLANG, discipline="random", capacity=8, answer_within=1),
    "round_robin": {
        "stations": {"a": {"rate": 2}, "b": {"service": ERLANG, "answer_within": 0.2}, "c": {"service": LOGNORMAL}},
        "arrivals": {"x": {"rate": 1.2, "to": "a"}},
        "routes": [{"from": "a", "to": ["b", "c"], "choose": "round_robin"}],
    },
}

# Neither has a product form: their fcfs stations serve the classes at different rates.
FOR_LINE = {
    "closed_classes": {
        "classes": {"u": {"population": 3, "reference": "think"}, "v": {"population": 2, "reference": "think"}},
        "stations": {
            "think": {"rate": {"u": 0.5, "v": 0.3}, "servers": "inf"},
            "cpu": {"service": {"u": ERLANG, "v": LOGNORMAL}, "discipline": "ps"},
            "disk": {"service": {"u": HYPEREXPONENTIAL, "v": {"dist": "exponential", "rate": 0.4}}, "servers": 2},
        },
        "routes": [
            {"from": "think", "to": "cpu"},
            {"from": "cpu", "to": "disk", "p": 0.6},
            {"from": "cpu", "to": "think", "p": 0.4},
            {"from": "disk", "to": "think"},
        ],
    },
    "open_with_switching": {
        "classes": {"u": {}, "v": {}},
        "stations": {
            "front": {"service": {"u": ERLANG, "v": {"dist": "uniform", "low": 0.1, "high": 0.5}}},
            "back": {"service": {"u": LOGNORMAL, "v": ERLANG}, "discipline": "lcfs_pr"},
        },
        "arrivals": {"x": {"rate": 0.45, "to": "front", "class": "u"}, "y": {"rate": 0.2, "to": "back", "class": "v"}},
        "routes": [
            {"from": "front", "to": "back", "class": "u"},
            {"from": "back", "to": "front", "class": "u", "p": 0.4, "becomes": "v"},
            {"from": "back", "to": "front", "class": "v"},
        ],
    },
}

MODELS = FOR_CIW | FOR_CIW_JOBS | FOR_LINE


def ask_peer(name, runs, scale=1):
    """The mean and standard error of each metric over independent runs."""
    network = psim.Network.from_dict(MODELS[name])
    if name in FOR_CIW:
        found = [peers.run_ciw(network, 200, 2000 * scale, seed) for seed in range(runs)]
    elif name in FOR_CIW_JOBS:
        found = [peers.follow_ciw_jobs(network, 200, 1200 * scale, seed) for seed in range(runs)]
    else:
        model = peers.to_line(network)
        found = [peers.run_ldes(network, model, 100_000 * scale, seed) for seed in range(1, runs + 1)]
    columns = {key: np.array([each[key] for each in found]) for key in found[0]}
    return {key: [values.mean(), values.std(ddof=1) / np.sqrt(runs)] for key, values in columns.items()}


if __name__ == "__main__":
    from importlib.metadata import version

    source = f"Mean and standard error of 40 runs of Ciw {version('ciw')} or of LDES in LINE {version('line-solver')}"
    figures = json.loads(RECORDED.read_text()) | {"source": source}
    for name in sys.argv[1:] or MODELS:
        figures[name] = {key: [float(f"{x:.6g}") for x in pair] for key, pair in ask_peer(name, 40, 5).items()}
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in figures.items())
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
