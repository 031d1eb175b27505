"""Against Ciw and LINE: their recorded figures always, and the tools themselves where they are installed.

A difference fails beyond 6 standard errors. With 29 degrees of freedom or more, that is a false-alarm rate under 2e-6
for each of some 450 comparisons.
"""

import copy
import json
import math

import pytest

import psim
from benchmarks import peers
from tests.simulate.peer_models import FOR_CIW_JOBS, FOR_LINE, MODELS, PATIENCE, RECORDED, SIZES, ask_peer
from tests.simulate.support import assert_agrees, one_queue, simulate

MEMORYLESS = {"dist": "exponential", "mean": PATIENCE["mean"]}
ALWAYS = {"up": MEMORYLESS, "down": MEMORYLESS, "when": "always"}

# A model, the part of it to change, the change, and figures that must then disagree.
MISREADINGS = [
    ("patience", "stations.q", {"patience": MEMORYLESS}, "q.abandon_probability q.service_level q.waiting_time_p90"),
    ("patience_and_blocking", "routes.0", {"when_full": "reject"}, "a.p_wait a.waiting_time b.loss_rate"),
    ("patience_by_class", "stations.q.patience", {"v": PATIENCE}, "q.v.abandon_probability q.v.throughput"),
    ("priority", "stations.q", {"discipline": "priority_pr"}, "q.u.p_wait q.u.waiting_time q.u.service_level"),
    ("priority_pr", "classes.v", {"priority": 5}, "q.v.mean_jobs q.v.response_time network.v.response_time_p95"),
    ("batches", "arrivals.x", {"batch": SIZES | {"values": [2, 2, 3]}}, "q.loss_rate q.utilization"),
    ("lcfs", "stations.q", {"discipline": "random"}, "q.service_level q.response_time_p50"),
    ("random", "stations.q", {"discipline": "fcfs"}, "q.service_level q.response_time_p95"),
    ("round_robin", "routes.0", {"choose": "shortest", "ties": "random"}, "c.waiting_time c.p_wait"),
]


def disagreements(data, figures, samples=100):
    solution = psim.solve(psim.Network.from_dict(data), "simulate", samples=samples, metrics=list(figures))
    assert solution.status == "ok" and figures
    return {
        key: (mean, error, solution[key])
        for key, (mean, error) in figures.items()
        if abs(solution[key].estimate - mean) > 6 * math.hypot(error, solution[key].std_error) + 1e-5 * mean
    }


@pytest.mark.parametrize("name", MODELS)
def test_recorded_figures(name):
    samples = 30 if name in FOR_CIW_JOBS else 100
    assert disagreements(MODELS[name], json.loads(RECORDED.read_text())[name], samples) == {}


@pytest.mark.parametrize(("name", "path", "change", "keys"), MISREADINGS, ids=[each[0] for each in MISREADINGS])
def test_a_misreading_would_show(name, path, change, keys):
    part = data = copy.deepcopy(MODELS[name])
    for step in path.split("."):
        part = part[int(step) if step.isdigit() else step]
    part.update(change)
    figures = json.loads(RECORDED.read_text())[name]
    assert list(disagreements(data, {key: figures[key] for key in keys.split()}, samples=30)) == keys.split()


def test_the_other_kind_of_blocking_would_show():
    data = json.loads(json.dumps(MODELS["merge_and_split"]).replace("block_after_service", "repeat_service"))
    assert disagreements(data, json.loads(RECORDED.read_text())["merge_and_split"])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_live_simulators(name):
    pytest.importorskip("line_solver" if name in FOR_LINE else "ciw")
    assert disagreements(MODELS[name], ask_peer(name, runs=30)) == {}


def test_live_mean_value_analysis():
    pytest.importorskip("line_solver")
    data = MODELS["closed_classes"] | {"stations": MODELS["closed_classes"]["stations"] | {"disk": {"rate": 0.8}}}
    network = psim.Network.from_dict(data)
    jobs = peers.import_line().SolverMVA(peers.to_line(network), method="exact").getAvgQLen()
    expected = {
        f"{name}.{each}.mean_jobs": jobs[i][r] for name, i in network.index.items() for r, each in enumerate("uv")
    }
    assert_agrees(simulate(network), expected)


@pytest.mark.parametrize(
    ("convert", "data", "cause"),
    [
        (peers.to_ciw, {"topology": "line"}, "repeat_service"),
        (peers.to_ciw, one_queue(0.2, rate=1, breakdowns=ALWAYS), "has breakdowns"),
        (peers.to_ciw, one_queue(1, rate=1, discipline="priority_pr", patience=PATIENCE), "priority_pr with patience"),
        (peers.to_ciw, MODELS["priority"] | {"stations": {"q": {"rate": 2}}}, "ignores priorities"),
        (peers.to_line, one_queue(0.2, rate=1, servers=2, breakdowns=ALWAYS), "several servers"),
        (peers.to_line, one_queue(math.inf, rate=1, capacity=2), "saturated"),
    ],
)
def test_a_network_that_a_peer_would_read_otherwise_is_refused(convert, data, cause):
    with pytest.raises(ValueError, match=cause):
        convert(psim.Network.from_dict(data))
