"""Agreement with LINE (`line-solver`) on multi-class networks: its recorded figures, and live if installed."""

import math

import numpy as np
import pytest

import psim
from benchmarks import peers
from tests.exact.networks import bcmp, build

THINK = {"rate": {"a": 0.2, "b": 0.5}, "servers": "inf"}
NETWORKS = {
    "closed, two chains, three servers": build(
        {"think": THINK, "cpu": {"rate": {"a": 2, "b": 5}, "discipline": "ps"}, "disk": {"rate": 0.9, "servers": 3}},
        [("think", "cpu"), ("cpu", "disk", {"p": 0.6}), ("cpu", "think", {"p": 0.4}), ("disk", "cpu")],
        classes={"a": {"population": 6, "reference": "think"}, "b": {"population": 4, "reference": "think"}},
    ),
    "closed, class switching": build(
        {"think": THINK, "cpu": {"rate": {"a": 2, "b": 0.7}, "discipline": "lcfs_pr"}},
        [("think", "cpu"), ("cpu", "think", {"p": 0.7, "becomes": "a"}), ("cpu", "think", {"p": 0.3, "becomes": "b"})],
        classes={"a": {"population": 7, "reference": "think"}, "b": {}},
    ),
    "mixed": build(
        {"cpu": {"rate": {"a": 2, "b": 8}, "discipline": "ps"}, "disk": {"rate": 3}},
        [("cpu", "disk", {"class": "a"}), ("cpu", "disk", {"class": "b", "p": 0.4}), ("disk", "cpu")],
        {"web": {"rate": 1.5, "to": "cpu", "class": "b"}},
        classes={"a": {"population": 5, "reference": "cpu"}, "b": {}},
    ),
    "open, class switching": build(
        {"cpu": {"rate": {"a": 4, "b": 2}, "discipline": "ps"}, "disk": {"rate": 3}},
        [("cpu", "disk", {"p": 0.5}), ("disk", "cpu", {"becomes": "b"})],
        {"web": {"rate": 0.9, "to": "cpu", "class": "a"}},
        classes={"a": {}, "b": {}},
    ),
}

# Mean jobs, then throughputs, by station and class, from LINE 3.0.8's SolverMVA with method="exact".
RECORDED = {
    "closed, two chains, three servers": [
        [2.441340359, 1.299450621, 2.55232411, 1.418670769, 1.006335531, 1.281878609],
        [0.4882680718, 0.6497253107, 1.220670179, 1.624313277, 0.7324021076, 0.9745879661],
    ],
    "closed, class switching": [
        [3.877705216, 0.6647494656, 1.104768079, 1.35277724],
        [0.7755410431, 0.3323747328, 0.7755410431, 0.3323747328],
    ],
    "mixed": [[3.508357349, 2.049253341, 1.491642651, 1.245821325], [1.301212776, 2.5, 1.301212776, 1.0]],
    "open, class switching": [[0.6923076923, 1.384615385, 0.2142857143, 0.2142857143], [0.9, 0.9, 0.45, 0.45]],
}


def by_psim(network):
    solution = psim.solve(network, "exact")
    rows = [f"{name}.{each.name}" for name in network.index for each in network.classes]
    return [[solution[f"{row}.{metric}"].estimate for row in rows] for metric in ("mean_jobs", "throughput")]


def by_line(network):
    pytest.importorskip("line_solver")
    model = peers.to_line(network)
    if longest := max(len(station.rates or ()) for station in network.stations):
        # Once one station is load-dependent, LINE 3.0.8 gives the others a single server unless they are so too,
        # and pads a shorter list of rates with ones.
        for station in network.stations:
            if 1 < station.servers < math.inf:
                queue = model.get_node_by_name(station.name)
                queue.set_number_of_servers(1)
                queue.set_load_dependence(np.minimum(np.arange(1.0, longest + 1), station.servers))
    solver = peers.import_line().SolverMVA(model, method="exact", verbose=False)
    return [np.array(table)[bool(network.arrivals) :].ravel() for table in (solver.getAvgQLen(), solver.getAvgTput())]


def with_exponential_times(network):
    """The same means, which are all that matters, for LINE's MVA takes no general phase-type law."""
    data = network.to_dict()
    for name, station in data["stations"].items():
        if station.pop("service", None):
            laws = network.station(name).service
            station["rate"] = {job_class: 1 / law.mean_time for job_class, law in laws.items()}
    return psim.Network.from_dict(data)


@pytest.mark.parametrize("name", NETWORKS)
def test_recorded_figures(name):
    np.testing.assert_allclose(by_psim(NETWORKS[name]), RECORDED[name], rtol=1e-9)


@pytest.mark.parametrize("name", NETWORKS)
def test_line_still_gives_the_recorded_figures(name):
    np.testing.assert_allclose(by_line(NETWORKS[name]), RECORDED[name], rtol=1e-9)


@pytest.mark.parametrize("seed", range(18))
def test_random_networks(seed):
    network = bcmp(seed)
    np.testing.assert_allclose(by_psim(network), by_line(with_exponential_times(network)), rtol=1e-9, atol=1e-14)
