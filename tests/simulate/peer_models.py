"""Networks for the comparison with Ciw and LINE. `python -m tests.simulate.peer_models` records their answers anew."""

import json
from pathlib import Path

import numpy as np

import psim
from benchmarks import peers
from tests.simulate.support import ERLANG, HYPEREXPONENTIAL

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

MODELS = FOR_CIW | FOR_LINE


def ask_peer(name, runs, scale=1):
    """The mean and standard error of each metric over independent runs."""
    network = psim.Network.from_dict(MODELS[name])
    if name in FOR_CIW:
        found = [peers.run_ciw(network, 200, 2000 * scale, seed) for seed in range(runs)]
    else:
        model = peers.to_line(network)
        found = [peers.run_ldes(network, model, 100_000 * scale, seed) for seed in range(1, runs + 1)]
    columns = {key: np.array([each[key] for each in found]) for key in found[0]}
    return {key: [values.mean(), values.std(ddof=1) / np.sqrt(runs)] for key, values in columns.items()}


if __name__ == "__main__":
    from importlib.metadata import version

    source = f"Mean and standard error of 40 runs of Ciw {version('ciw')} or of LDES in LINE {version('line-solver')}"
    figures = {name: {k: [float(f"{x:.6g}") for x in v] for k, v in ask_peer(name, 40, 5).items()} for name in MODELS}
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in ({"source": source} | figures).items())
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
