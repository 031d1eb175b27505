"""Patience, breakdowns, disciplines, batches, sources, regions and forks against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import psim
from tests.simulate.support import ERLANG, SURE, assert_agrees, misses, one_queue


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def fixed(value):
    return {"dist": "deterministic", "value": value}


def solve(data, metrics, samples=30):
    return psim.solve(psim.Network.from_dict(data), "simulate", samples=samples, confidence=SURE, metrics=list(metrics))


def check(data, expected, wrong=1.06):
    """The values lie in their intervals, and the first would not if it were a little `wrong`."""
    solution, (key, value) = solve(data, expected), next(iter(expected.items()))
    assert_agrees(solution, expected)
    assert misses(solution, {key: value * wrong})
    return solution


def call_centre(servers, **more):
    return one_queue(100 / 1800, rate=1 / 180, servers=servers, answer_within=20, **more)


def test_erlang_c():
    expected = {"q.service_level": 0.88835, "q.p_wait": 0.174132, "q.waiting_time": 7.8359, "q.arrival_rate": 1 / 18}
    check(call_centre(14), expected | {"q.waiting_time_p95": 45 * math.log(0.174132 / 0.05), "q.waiting_time_p50": 0})


def test_erlang_a():
    share = 0.0249633
    expected = {"network.throughput": (1 - share) / 18, "q.abandon_probability": share, "q.waiting_time": 300 * share}
    check(
        call_centre(13, patience=exponential(300)), expected | {"network.abandon_probability": share, "q.loss_rate": 0}
    )


def test_those_that_abandon_in_a_later_class_are_a_share_of_the_jobs_that_enter_it():
    """With patience as long as a service, the queue is Poisson: the server is idle with probability 1/e."""
    data = {
        "classes": {"new": {}, "referred": {}},
        "stations": {"desk": {"rate": 1, "servers": "inf"}, "q": {"rate": 1, "patience": exponential(1)}},
        "arrivals": {"in": {"rate": 2, "to": "desk", "class": "new"}},
        "routes": [{"from": "desk", "to": "q", "p": 0.5, "becomes": "referred"}],
    }
    shares = {"network.referred": 1 / math.e, "network.new": 0, "network": 0.5 / math.e}
    check(data, {f"{name}.abandon_probability": share for name, share in shares.items()}, wrong=1.2)


@pytest.mark.parametrize("load", [0.8, 3])
def test_fixed_patience_at_any_load(load):
    """Barrer's M/M/1+D. Those that abandon are an atom of the waits."""
    growth = math.exp(2 * (load - 1))
    share = load * (1 - load) * growth / (1 - load**2 * growth)
    expected = {"q.service_level": 1 - share, "q.abandon_probability": share}
    solution = check(one_queue(load, rate=1, patience=fixed(2), answer_within=2), expected | {"q.waiting_time_p95": 2})
    assert (
        solution["q.waiting_time_p95"].estimate == pytest.approx(2, abs=1e-12) == solution["q.waiting_time_p95"].ci_high
    )


def two_classes(discipline, **station):
    laws = {"gold": ERLANG | {"mean": 0.5}, "plain": {"dist": "uniform", "low": 0, "high": 2}}
    return {
        "classes": {"plain": {"priority": 2}, "gold": {"priority": -1}},
        "stations": {"q": {"service": laws, "discipline": discipline} | station},
        "arrivals": {name: {"rate": rate, "to": "q", "class": name} for name, rate in (("gold", 0.6), ("plain", 0.4))},
    }


RESIDUALS = 0.6 * (1 / 3) / 2, 0.4 * (4 / 3) / 2


def test_cobhams_waits():
    waits = {"q.gold.waiting_time": sum(RESIDUALS) / 0.7, "q.plain.waiting_time": sum(RESIDUALS) / 0.7 / 0.3}
    check(two_classes("priority"), waits | {"q.gold.p_wait": 0.7})


def test_preemptive_priority():
    times = {"q.gold.waiting_time": RESIDUALS[0] / 0.7, "q.plain.response_time": (1 + sum(RESIDUALS) / 0.3) / 0.7}
    check(
        two_classes("priority_pr"),
        times | {"q.gold.p_wait": 0.3, "q.plain.waiting_time": times["q.plain.response_time"] - 1},
    )


def test_the_order_of_service_changes_the_tail_and_not_the_mean():
    """A wait under lcfs is a busy period. In random order it is the life of a chain that counts the others in line."""
    load, time = 0.6, 6.0

    def busy_period(t):
        return special.ive(1, 2 * t * load**0.5) * math.exp(-t * (1 - load**0.5) ** 2) / (t * load**0.5)

    others = np.arange(150)  # in line beside the tagged job
    rates = np.diag(np.full(149, load), 1) + np.diag(others[1:] / (others[1:] + 1), -1) - (1 + load) * np.eye(150)
    late = {
        "fcfs": load * math.exp(-(1 - load) * time),
        "lcfs": load * (1 - integrate.quad(busy_period, 0, time)[0]),
        "random": (1 - load) * load ** (others + 1.0) @ linalg.expm(rates * time).sum(axis=1),
    }
    for discipline, share in late.items():
        data = one_queue(load, rate=1, discipline=discipline, answer_within=time)
        check(data, {"q.service_level": 1 - share, "q.waiting_time": load / (1 - load)}, wrong=1.02)


def test_batches():
    sizes = {"dist": "discrete", "values": [1, 4], "probabilities": [0.5, 0.5]}
    data = {"stations": {"q": {"rate": 1}}, "arrivals": {"in": {"rate": 0.2, "batch": sizes, "to": "q"}}}
    check(data, {"q.p_wait": 1 - 0.5 / 2.5, "q.mean_jobs": 0.5 / 0.5 * (8.5 / 2.5 + 1) / 2, "q.arrival_rate": 0.5})


def test_those_of_a_batch_that_fit_enter_and_a_router_holds_up_none():
    data = {
        "stations": {"q": {"rate": 1, "capacity": 1}, "router": {"rate": "inf", "capacity": 1}},
        "arrivals": {"in": {"rate": 1, "batch": 3, "to": "router"}},
        "routes": [{"from": "router", "to": "q"}],
    }
    check(
        data, {"network.loss_probability": 5 / 6, "router.loss_rate": 0, "router.mean_jobs": 0, "router.throughput": 3}
    )


@pytest.mark.parametrize("when", ["busy", "always"])
@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs_pr"])
def test_an_unreliable_server(when, discipline):
    """Pollaczek-Khinchine for a service with its repairs, and the rest of a repair that a job finds."""
    rate, failures, repair, square = 0.5, 0.1, 2.0, 4 * 4 / 3
    mean = 1 + failures * repair
    down = failures * repair * (rate if when == "busy" else 1 / mean)
    wait = (
        rate * (2 * mean**2 + failures * square) / 2 / (1 - rate * mean)
        + (when == "always") * down * square / 2 / repair
    )
    breakdowns = {"up": exponential(1 / failures), "down": ERLANG | {"mean": repair}, "when": when}
    expected = {"q.utilization": rate, "q.response_time": wait + mean, "q.p_down": down}
    data = one_queue(rate, rate=1, discipline=discipline, breakdowns=breakdowns)
    check(data, expected | ({} if discipline == "ps" else {"q.waiting_time": wait + mean - 1}))


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "priority_pr", "random"])
def test_each_of_several_saturated_servers_fails_on_its_own(discipline):
    breakdowns = {"up": {"dist": "weibull", "shape": 2, "mean": 6}, "down": fixed(2)}
    data = one_queue("inf", service=ERLANG, servers=3, capacity=4, breakdowns=breakdowns, discipline=discipline)
    solution = check(data, {"q.throughput": 2.25, "q.p_down": 0.25, "q.utilization": 0.75, "q.loss_rate": 0})
    assert solution["q.mean_jobs"][:4] == (4, 0, 4, 4)
    assert solution["network.loss_probability"][:4] == (0, 0, 0, 0)


def test_a_machine_that_wears_out_with_a_job_fails_after_it():
    breakdowns = {"up": fixed(0.3), "down": fixed(5)}
    data = one_queue(1e-3, service=fixed(0.1), capacity=1, breakdowns=breakdowns)
    assert solve(data, ["q.response_time_p90"])["q.response_time_p90"].estimate == pytest.approx(0.1)


def test_a_saturated_line_that_blocks():
    """Two equal machines with n places between and at the second make (n + 1) / (n + 2)."""
    data = {
        "stations": {"a": {"rate": 1, "capacity": 1}, "b": {"rate": 1, "capacity": 3}},
        "arrivals": {"stock": {"rate": "inf", "to": "a"}},
        "routes": [{"from": "a", "to": "b", "when_full": "block_after_service"}],
    }
    check(data, {"network.throughput": 0.8, "a.p_blocked": 0.2, "a.waiting_time": 0, "a.arrival_rate": 0.8})


def fork_join(load, **join):
    return {
        "stations": {"a": {"rate": 1}, "b": {"rate": 1}, "join": {"rate": "inf", "join": True} | join},
        "arrivals": {"in": {"rate": load, "to": ["a", "b"], "choose": "all"}},
        "routes": [{"from": name, "to": "join"} for name in "ab"],
    }


def test_two_branches():
    """Nelson and Tantawi (1988). The first task waits for twice what the last is later than either."""
    time = (12 - 0.5) / 8 * 2
    expected = {"network.response_time": time, "network.throughput": 0.5, "a.mean_jobs": 1, "join.throughput": 0.5}
    check(fork_join(0.5), expected | {"join.waiting_time": 2 * (time - 2)})
    check(fork_join(0.5) | {"routes": []}, expected | {"join.throughput": 0})


def test_forks_within_forks_of_a_closed_job():
    delay, join = {"rate": 1, "servers": "inf"}, {"rate": "inf", "join": True}
    routes = [("think", ["a", "split", "outer"]), ("split", ["b", "c"]), ("b", "inner"), ("c", "inner")]
    routes += [("inner", "outer"), ("a", "outer"), ("outer", "think")]
    data = {
        "stations": dict.fromkeys(("think", "a", "b", "c"), delay)
        | {"split": {"rate": "inf"}, "inner": join, "outer": join},
        "routes": [{"from": origin, "to": to, "choose": "all"} for origin, to in routes],
        "population": 3,
    }
    cycle = 1 + 11 / 6  # and its law is that of the longest of three times, after a fourth

    def law(time):
        return integrate.quad(lambda t: math.exp(t - time) * (1 - math.exp(-t)) ** 3, 0, time)[0]

    solution = check(data, {"network.response_time": cycle, "network.mean_jobs": 3, "a.throughput": 3 / cycle})
    found = solve(data, ["network.response_time_p90"])["network.response_time_p90"]
    assert law(found.ci_low) < 0.9 < law(found.ci_high) < 0.91
    assert solution["think.mean_jobs"].estimate == pytest.approx(3 / cycle, rel=0.02)


def test_a_job_is_lost_once_however_many_of_its_tasks_are():
    stations = {name: {"rate": "inf"} for name in "ab"} | {"join": {"rate": 9, "join": True}}
    stations |= {name: {"service": fixed(1), "capacity": 1} for name in "cd"}
    routes = [{"from": origin, "to": to} for origin, to in (("a", "c"), ("b", "d"), ("c", "join"), ("d", "join"))]
    expected = {"network.loss_probability": 0.5, "c.loss_rate": 0.5, "d.loss_rate": 0.5, "join.throughput": 0.5}
    check(fork_join(1) | {"stations": stations, "routes": routes}, expected)


def tandem(arrivals, **more):
    return {
        "stations": {name: {"rate": 1} for name in "abc"},
        "arrivals": {"in": {"rate": arrivals, "to": "a"}},
        "routes": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}],
    } | more


def test_the_time_through_a_tandem_is_erlang():
    law = stats.gamma(3, scale=2)
    expected = {f"network.response_time_p{name}": law.ppf(float(f"0.{name}")) for name in ("50", "99", "05", "999")}
    check(tandem(0.5), expected | {"b.response_time_p90": 2 * math.log(10), "b.residence_time": 2})


def test_a_region_that_rejects_truncates_the_product_form():
    weights = np.array([(jobs + 1) * (jobs + 2) / 2 * 0.8**jobs for jobs in range(5)])
    regions = {"pool": {"stations": ["a", "b", "c"], "capacity": 4}}
    expected = {
        "network.mean_jobs": weights @ range(5) / weights.sum(),
        "network.loss_probability": weights[-1] / weights.sum(),
    }
    check(tandem(0.8, regions=regions), expected)
    check(tandem("inf", regions=regions), {"network.throughput": 4 / 6, "network.mean_jobs": 4})


def test_a_region_of_one_place_that_waits_is_one_server():
    regions = {"thread": {"stations": ["a", "b", "c"], "capacity": 1, "when_full": "wait"}}
    expected = {"a.mean_jobs": 0.2, "network.response_time": 3 + 0.2 * 12 / 2 / 0.4, "network.loss_rate": 0}
    check(tandem(0.2, regions=regions), expected)
    with pytest.raises(psim.PsimError, match="unstable"):
        solve(tandem(0.5, regions=regions), [])


def test_a_forked_job_takes_one_place_in_a_region():
    regions = {"thread": {"stations": ["a", "b", "join"], "capacity": 1, "when_full": "wait"}}
    check(
        fork_join(0.4) | {"regions": regions}, {"a.mean_jobs": 0.4, "network.response_time": 1.5 + 0.4 * 3.5 / 2 / 0.4}
    )


def test_a_job_keeps_its_outer_place_while_it_waits_for_an_inner_one():
    delay = {"rate": 1, "servers": "inf"}
    regions = {
        "inner": {"stations": "b", "capacity": 1, "when_full": "wait"},
        "outer": {"stations": ["a", "b"], "capacity": 3},
    }
    data = tandem(1, regions=regions, stations=dict.fromkeys("abc", delay))
    weights = [sum(1 / math.factorial(k) for k in range(jobs + 1)) for jobs in range(4)]
    check(data, {"network.loss_probability": weights[-1] / sum(weights)})


def test_a_job_gives_up_its_place_in_an_overlapping_region_while_it_waits():
    """A round takes three services. Those that leave a while c works find the pool refilled when their turn comes."""
    regions = {
        "pool": {"stations": ["a", "b"], "capacity": 1},
        "line": {"stations": ["b", "c"], "capacity": 1, "when_full": "wait"},
    }
    check(tandem("inf", regions=regions), {"b.loss_rate": 1 / 3, "network.loss_probability": 0.5}, wrong=1.2)


def test_round_robin_makes_erlang_arrivals_and_random_ties_are_fair():
    stations = {"a": {"rate": 1}, "b": {"rate": 1}}
    root = (3.4 - math.sqrt(3.4**2 - 4 * 1.44)) / 2  # of s = (1.2 / (2.2 - s)) ** 2
    arrival = {"rate": 1.2, "to": ["a", "b"]}
    data = {"stations": stations, "arrivals": {"in": arrival | {"choose": "round_robin"}}}
    check(data, {"a.p_wait": root, "b.response_time": 1 / (1 - root)})
    data = {"stations": stations, "arrivals": {"in": arrival | {"choose": "shortest", "ties": "random"}}}
    check(data, {"a.throughput": 0.6, "b.throughput": 0.6})


def test_a_join_that_is_full_of_halves_can_deadlock():
    data = fork_join(0.5, capacity=1)
    data["stations"]["a"] = {"rate": 1, "discipline": "lcfs"}
    data["routes"] = [route | {"when_full": "block_after_service"} for route in data["routes"]]
    with pytest.raises(psim.ComputationError, match=r'deadlocked: .*"join"'):
        solve(data, [])
    data["stations"]["a"] = {"rate": 1}
    check(data | {"arrivals": fork_join(0.2)["arrivals"]}, {"network.throughput": 0.2})


def test_a_job_waits_for_a_region_wherever_that_stands_in_its_list():
    stations, regions = (
        {"a": {"rate": 1, "capacity": 1}, "b": {"rate": 2}},
        {"stations": "b", "capacity": 1, "when_full": "wait"},
    )
    data = {"stations": stations, "arrivals": {"in": {"rate": 1.5, "to": ["b", "a"]}}, "regions": {"pool": regions}}
    check(data, {"network.throughput": 1.5, "network.loss_rate": 0})


def ring(population, **capacities):
    names = list(capacities)
    return {
        "stations": {name: {"rate": 1, "capacity": capacity} for name, capacity in capacities.items()},
        "routes": [
            {"from": a, "to": b, "when_full": "block_after_service"}
            for a, b in zip(names, names[1:] + names[:1], strict=True)
        ],
        "population": population,
    }


def test_closed_jobs_may_start_in_the_line_outside_a_region():
    """One job at a time passes b and c, and is held there while a works: a cycle is the longer of two and one."""
    regions = {"pool": {"stations": ["b", "c"], "capacity": 1, "when_full": "wait"}}
    check(ring(9, a=1, b=1, c=1) | {"regions": regions}, {"network.throughput": 1 / 2.25, "network.mean_jobs": 9})


def test_a_server_that_comes_free_at_the_same_instant_makes_no_job_wait():
    """The job from a finds b busy, blocked by it, or empty, and waits only in the first case."""
    check(ring(2, a=1, b=2), {"b.p_wait": 0.5})
