"""Random small networks with every Markovian feature, against the tests' own chain of jobs and servers."""

import contextlib
import itertools
import math
import random

import pytest

import psim
from psim.markov.chain.space import Space
from psim.model import structure
from tests.support.chain_times import JobChain, TooManyStatesError
from tests.support.random_networks import MAPS, RENEWAL_LAWS

EXPONENTIAL = {"dist": "exponential", "rate": 0.7}
TWO_PHASES = [law for law in RENEWAL_LAWS if law.get("phases") != 3]
SIZES = {"dist": "discrete", "values": [0, 1, 3], "probabilities": [0.1, 0.5, 0.4]}


def random_data(key):
    uniform = random.Random(key).random

    def pick(*choices):
        return choices[int(uniform() * len(choices))]

    def time():
        return pick(EXPONENTIAL, EXPONENTIAL, pick(*TWO_PHASES))

    def destinations(origin=""):
        among = [name for name in names if name > origin] if is_line else names
        return {"to": sorted(among, key=lambda _: uniform())[: pick(1, 1, 2)], "choose": pick("first_free", "shortest")}

    names, is_open = ["a", "b", "c"][: pick(1, 2, 2, 3)], uniform() < 0.8
    is_line = is_open and uniform() < 0.3
    data = {"stations": {}, "routes": []}
    for name in names:
        station = {"service": time(), "servers": pick(1, 1, 2), "discipline": pick("fcfs", "fcfs", "ps", "lcfs_pr")}
        station = pick(*[station] * 6, {"rates": [2, 0.7], "discipline": station["discipline"]}, {"service": MAPS[1]})
        station |= {"capacity": pick(1, 2, 2, 3), "answer_within": pick(0, 0.4, 1.5)}
        if is_open and uniform() < 0.4:
            station["patience"] = time()
        if uniform() < 0.4:
            station["breakdowns"] = {"up": time(), "down": time(), "when": pick("busy", "always")}
        data["stations"][name] = station
        for share in (0.4, 0.3) if is_open else (0.6, 0.4):
            way = destinations(name) | {
                "when_full": pick("repeat_service", *["block_after_service"] * 2, *["reject"] * is_open)
            }
            way = {"to": pick(*names), "negative": True} if is_open and uniform() < 0.08 else way
            data["routes"] += [{"from": name, "p": share} | way] * bool(way["to"] and (not is_open or uniform() < 0.7))
    if names[1:] and uniform() < 0.4:
        members = (sorted(names, key=lambda _: uniform())[: pick(1, 2, 2, 3)] for _ in range(pick(1, 1, 2)))
        data["regions"] = {f"r{k}": {"stations": each, "capacity": pick(1, 2, 3)} for k, each in enumerate(members)}
    if not is_open:
        return data | {"population": pick(1, 2, 3)}
    timings = [{"rate": 1.1}, {"rate": math.inf}, {"rate": 0.5, "batch": pick(2, SIZES)}]
    timings.append({"interarrival": MAPS[0], "batch": pick(1, 2)})
    data["arrivals"] = {f"in{k}": pick(*timings) | destinations() for k in range(pick(1, 1, 1, 2))}
    if uniform() < 0.2:
        data["arrivals"]["out"] = {"rate": 0.4, "to": pick(*names), "negative": True, "batch": pick(1, 2)}
    return data


def random_case(seed, most):
    for attempt in itertools.count():
        with contextlib.suppress(psim.InputError, TooManyStatesError):
            network = psim.Network.from_dict(random_data(f"{seed} {attempt}"))
            returns = not network.population or ("a", None) in structure.populations(network)
            if returns and Space(network).size <= most:
                try:
                    psim.solve(network, "exact", metrics=["network.response_time_p50"])
                except psim.ComputationError as error:
                    assert any(cause in str(error) for cause in ("deadlock", "closed classes", "do not fit"))
                    continue
                return network, JobChain(network, most)
    return None


def check(seed, most):
    network, own = random_case(seed, most)
    expected = own.metrics()
    assert len(Space(network).states()) <= Space(network).size

    def solved(metrics):
        found = {
            str(key): each.estimate for key, each in psim.solve(network, "exact", metrics=metrics).estimates.items()
        }
        assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=1e-13, nan_ok=True)
        return found

    name = random.Random(seed).choice([*network.index, *network.index, "network"])
    kinds = ["waiting", "response"][name == "network" :]
    found = solved([*expected, *(f"{name}.{kind}_time_p{level}" for kind in kinds for level in (50, 99))])
    with contextlib.suppress(TooManyStatesError):
        if name != "network":
            assert found[f"{name}.service_level"] == pytest.approx(own.service_level(name), abs=1e-11, nan_ok=True)
        if not math.isnan(found[f"{name}.response_time"]):
            survivals = own.survivals(name)[name == "network" :]
            for (kind, longer), level in itertools.product(zip(kinds, survivals, strict=True), (50, 99)):
                time, tail = found[f"{name}.{kind}_time_p{level}"], 1 - level / 100
                assert longer(time) == pytest.approx(tail, rel=1e-9) if time else longer(0) <= tail + 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_small_networks(seed):
    check(seed, 60)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 320))
def test_larger_networks(seed):
    check(seed, 250)


def test_a_negative_customer_takes_the_oldest_job_under_lcfs_pr_even_if_each_has_a_server():
    station = {"service": RENEWAL_LAWS[1], "servers": 3, "capacity": 3, "discipline": "lcfs_pr"}
    arrivals = {"in": {"rate": 4, "to": "q"}, "out": {"rate": 2, "to": "q", "negative": True}}
    network = psim.Network.from_dict({"stations": {"q": station}, "arrivals": arrivals})
    expected = JobChain(network).metrics()["q.throughput"]
    assert psim.solve(network, "exact")["q.throughput"].estimate == pytest.approx(expected, rel=1e-11)
    simulated = psim.solve(network, "simulate")["q.throughput"]
    assert abs(simulated.estimate - expected) < 4 * simulated.std_error
