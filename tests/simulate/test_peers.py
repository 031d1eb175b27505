"""Against Ciw and LINE: their recorded figures always, and the tools themselves where they are installed.

A difference fails beyond 6 standard errors. With 29 degrees of freedom or more, that is a false-alarm rate under 2e-6
for each of some 130 comparisons.
"""

import json
import math

import pytest

import psim
from benchmarks import peers
from tests.simulate.peer_models import FOR_CIW, MODELS, RECORDED, ask_peer
from tests.simulate.support import assert_agrees, simulate


def disagreements(data, figures):
    solution = simulate(data, samples=100)
    assert solution.status == "ok" and figures
    return {
        key: (mean, error, solution[key])
        for key, (mean, error) in figures.items()
        if abs(solution[key].estimate - mean) > 6 * math.hypot(error, solution[key].std_error) + 1e-5 * mean
    }


@pytest.mark.parametrize("name", MODELS)
def test_recorded_figures(name):
    assert disagreements(MODELS[name], json.loads(RECORDED.read_text())[name]) == {}


def test_the_other_kind_of_blocking_would_show():
    data = json.loads(json.dumps(MODELS["merge_and_split"]).replace("block_after_service", "repeat_service"))
    assert disagreements(data, json.loads(RECORDED.read_text())["merge_and_split"])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_live_simulators(name):
    pytest.importorskip("ciw" if name in FOR_CIW else "line_solver")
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


def test_a_network_that_a_peer_would_read_otherwise_is_refused():
    pytest.importorskip("ciw")
    with pytest.raises(ValueError, match="repeat_service"):
        peers.to_ciw(psim.Network.from_dict({"topology": "line"}))
