"""Batches, breakdowns, patience, saturated sources and regions in the Markov chain, against closed forms."""

import itertools
import math

import pytest

import psim
from psim.errors import UnsupportedError
from psim.markov.chain.space import Space
from tests.exact.test_waits import exponential, queue, solve
from tests.support.random_networks import MAPS, RENEWAL_LAWS


def failing(up, down, when="busy"):
    return {"up": exponential(up), "down": exponential(down), "when": when}


def test_batches_at_one_server():
    sizes = {"dist": "discrete", "values": [1, 2, 40], "probabilities": [0.5, 0.49, 0.01]}
    mean, square = 1.88, 18.46
    found, load = solve(queue({"rate": 0.3, "batch": sizes}, rate=1), "q.p_wait"), 0.3 * mean
    assert found["q.mean_jobs"] == pytest.approx(load / (1 - load) * (square + mean) / (2 * mean), rel=1e-10)
    assert found["q.p_wait"] == pytest.approx(1 - (1 - load) / mean, rel=1e-10)


def test_a_huge_batch_fills_the_station_and_the_rest_is_lost():
    found = solve(queue({"rate": 1, "batch": 10**6}, service=RENEWAL_LAWS[2], servers=30, capacity=30))
    assert found["q.loss_rate"] + found["q.throughput"] == pytest.approx(1e6, rel=1e-13)


def test_a_server_that_fails_at_work_is_one_with_longer_services():
    """Pollaczek and Khinchine, with the repairs as part of the service."""
    arriving, rate, up, down = 0.5, 1.2, 5.0, 2.0
    found = solve(queue(arriving, rate=rate, breakdowns=failing(up, down)), "q.waiting_time")
    mean = (1 + down / up) / rate
    square = 2 * mean**2 + 2 * down**2 / (up * rate)
    stay = mean + arriving * square / (2 * (1 - arriving * mean))
    assert found["q.response_time"] == pytest.approx(stay, rel=1e-10)
    assert found["q.waiting_time"] == pytest.approx(stay - 1 / rate, rel=1e-10)
    assert found["q.p_down"] == pytest.approx(arriving / rate * down / up, rel=1e-10)


def test_a_server_that_fails_at_any_time():
    """White and Christie; Avi-Itzhak and Naor."""
    arriving, rate, up, down = 0.5, 1.2, 5.0, 2.0
    found, is_up = solve(queue(arriving, rate=rate, breakdowns=failing(up, down, "always"))), up / (up + down)
    jobs = arriving * (1 + rate * down * is_up * (1 - is_up)) / (rate * is_up - arriving)
    assert (found["q.mean_jobs"], found["q.p_down"]) == pytest.approx((jobs, 1 - is_up), rel=1e-10)


def line(*machines, **more):
    names = [f"m{k}" for k in range(len(machines))]
    routes = [{"from": a, "to": b, "when_full": "block_after_service"} for a, b in itertools.pairwise(names)]
    stations, arrivals = dict(zip(names, machines, strict=True)), {"raw": {"rate": math.inf, "to": "m0"}}
    return psim.Network.from_dict({"stations": stations, "arrivals": arrivals, "routes": routes} | more)


def test_a_line_of_two_machines_is_a_queue_with_one_more_place():
    found = solve(line({"rate": 0.8, "capacity": 1}, {"rate": 1, "capacity": 4}))
    assert found["network.throughput"] == pytest.approx(1 - 0.2 / (1 - 0.8**6), rel=1e-12)
    assert (found["network.loss_probability"], found["m0.p_full"]) == pytest.approx((0, 1))


def test_a_line_of_unreliable_machines_is_as_fast_backwards():
    speeds = [{"rate": 1 + k / 5, "breakdowns": failing(10 + 7 * k, 3 - k)} for k in range(3)]
    forward = line(*(each | {"capacity": room} for each, room in zip(speeds, (1, 3, 6), strict=True)))
    backward = line(*(each | {"capacity": room} for each, room in zip(speeds[::-1], (1, 6, 3), strict=True)))
    assert solve(forward)["network.throughput"] == pytest.approx(solve(backward)["network.throughput"], rel=1e-11)


def test_a_cap_on_the_work_in_process_closes_the_line():
    network = line(*[{"rate": 1}] * 5, regions={"wip": {"stations": [f"m{k}" for k in range(5)], "capacity": 12}})
    assert solve(network)["network.throughput"] == pytest.approx(12 / 16, rel=1e-12)
    assert Space(network).size == math.comb(17, 5)
    assert psim.state_probability(network, [12, 0, 0, 0, 0]) == pytest.approx(1 / math.comb(16, 4), rel=1e-11)
    assert psim.state_probability(network, [13, 0, 0, 0, 0]) == psim.state_probability(network, [1, 0, 0, 0, 0]) == 0


@pytest.mark.parametrize("timing", [{"rate": 40, "batch": 3}, {"interarrival": MAPS[0], "batch": 20}])
def test_impatient_jobs_are_stable_at_any_load(timing):
    """With the patience of a service, every job stays for an exponential time."""
    network = queue(timing, rate=1, servers=2, patience=exponential(1))
    found = solve(network, "q.response_time_p90")
    assert found["q.mean_jobs"] == pytest.approx(network.arrival_rate, rel=1e-10)
    assert found["q.response_time_p90"] == pytest.approx(math.log(10), rel=1e-10)


def test_the_probability_of_a_state_of_erlang_a():
    network = queue(3, rate=1, servers=2, patience=exponential(1))
    assert psim.state_probability(network, [25]) == pytest.approx(math.exp(-3) * 3**25 / math.factorial(25), rel=1e-9)


def test_patience_does_not_save_a_station_at_which_every_job_starts():
    with pytest.raises(psim.PsimError, match="unstable"):
        solve(queue(2, rate=1, discipline="ps", patience=exponential(1)))


@pytest.mark.slow
def test_an_infinite_queue_with_phases_of_patience():
    """One server idles as the offered wait of Baccelli and Hebuterne says."""
    from scipy import integrate

    found = solve(queue(0.25, rate=1, patience={"dist": "erlang", "phases": 2, "mean": 1}))
    busy = 0.25 * integrate.quad(lambda x: math.exp(0.25 * (1 - (1 + x) * math.exp(-2 * x)) - x), 0, math.inf)[0]
    assert found["q.p_empty"] == pytest.approx(1 / (1 + busy), rel=1e-9)


@pytest.mark.parametrize(
    ("station", "reason"),
    [
        ({"rate": 1, "patience": {"dist": "deterministic", "value": 1}}, "deterministic patience times"),
        ({"rate": 1, "breakdowns": failing(1, 1) | {"up": {"dist": "weibull", "shape": 2, "mean": 9}}}, "weibull up"),
        ({"service": MAPS[0], "servers": 2, "breakdowns": failing(9, 1)}, "from one MAP to another"),
        ({"rate": 1, "patience": RENEWAL_LAWS[0]}, "too many combinations of phases"),
    ],
)
def test_refusals(station, reason):
    with pytest.raises(UnsupportedError, match=reason):
        solve(queue(0.1, capacity=50, **station))
