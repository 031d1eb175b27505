"""Patience, batches and saturated sources, against the tests' own chain. Comparisons allow 5 standard errors."""

import pytest

import psim
from psim.errors import UnsupportedError
from tests.perfect.oracle import Oracle
from tests.rare.splitting.test_splitting import assert_agrees, slow_unless, solve
from tests.support.random_networks import MAPS

LOSS = "network.loss_probability"
PATIENCE = {"dist": "exponential", "mean": 4}
SIZES = {"dist": "discrete", "values": [1, 4], "probabilities": [0.8, 0.2]}


def line(arrival, first, second=None):
    stations, routes = {"a": first} | ({"b": second} if second else {}), [{"from": "a", "to": "b"}] * bool(second)
    return psim.Network.from_dict({"stations": stations, "arrivals": {"in": arrival | {"to": "a"}}, "routes": routes})


NETWORKS = {
    "patience": line({"rate": 2}, {"rate": 1, "servers": 2, "capacity": 30, "patience": PATIENCE}),
    "batches": line({"rate": 0.2, "batch": SIZES}, {"rate": 1, "capacity": 50}),
    "saturated": line({"rate": "inf"}, {"rate": 1, "capacity": 3, "patience": PATIENCE}, {"rate": 3, "capacity": 18}),
    "bursts of batches": line({"interarrival": MAPS[1], "batch": 2}, {"rate": 5, "capacity": 36}),
    "unlimited impatient feeder": line({"rate": 2}, {"rate": 1, "patience": PATIENCE}, {"rate": 3, "capacity": 16}),
}


@pytest.mark.parametrize("name", [slow_unless(place < 3, name) for place, name in enumerate(NETWORKS)])
def test_a_small_loss_matches_the_chain(name):
    expected, solution = Oracle(NETWORKS[name], longest=50).metric(LOSS), solve(NETWORKS[name], LOSS)
    assert expected < 1e-6
    assert_agrees(solution, LOSS, expected)
    assert solution.status == "ok"


def test_metrics_on_request_come_from_the_plain_windows():
    network, metrics = NETWORKS["patience"], ["a.abandon_probability", "a.p_wait", "a.waiting_time_p95"]
    solution, oracle = solve(network, *metrics), Oracle(network)
    for name in metrics:
        assert_agrees(solution, name, oracle.metric(name))


def test_a_station_that_is_always_full_is_not_split_for():
    assert solve(NETWORKS["saturated"], "a.p_full", samples=4)["a.p_full"][:4] == (1, 0, 1, 1)


def test_other_patience_is_refused():
    station = {"rate": 1, "capacity": 3, "patience": {"dist": "erlang", "phases": 2, "mean": 1}}
    with pytest.raises(UnsupportedError, match='patience at "a" is not exponential'):
        solve(line({"rate": 1}, station))


@pytest.mark.parametrize("to", ["a", ["open", "u"]])
def test_stations_that_no_job_reaches_raise_no_doubt(to):
    stations = {"a": {"rate": 1, "capacity": 20}, "open": {"rate": 9}} | {k: {"rate": 1, "capacity": 2} for k in "uv"}
    routes = [{"from": "u", "to": "v"}, {"from": "open", "to": "a"}]
    data = {"stations": stations, "arrivals": {"in": {"rate": 0.5, "to": to}}, "routes": routes}
    solution = solve(psim.Network.from_dict(data), LOSS, "v.p_full", "v.loss_rate")
    assert solution.status == "ok"
    assert_agrees(solution, LOSS, 1 / (2**21 - 1))
    assert solution["v.p_full"][:4] == solution["v.loss_rate"][:4] == (0, 0, 0, 0)


@pytest.mark.slow
def test_a_rare_batch_of_a_stream_with_phases_puts_a_loss_further_on_in_doubt():
    """The batch holds all but 1e-8 of the loss, and no run meets it."""
    batch = {"dist": "discrete", "values": [1, 9], "probabilities": [1 - 1e-8, 1e-8]}
    arrival = {"interarrival": {"dist": "erlang", "phases": 2, "mean": 20}, "batch": batch}
    solution = solve(line(arrival, {"rate": 5, "capacity": 30}, {"rate": 1, "capacity": 8}), LOSS)
    assert solution.status == "imprecise"
    assert solution[LOSS].ci_low <= 2.527e-9 <= solution[LOSS].ci_high
