"""Control variates: the controls against the tests' own chain, what they gain, and when they stand aside."""

import numpy as np
import pytest

import psim
from psim.contract import Request
from psim.controls.basis import PRODUCTS, SQUASH
from psim.markov.events.lowering import dynamics_of
from psim.markov.windows import control_pilot
from psim.markov.windows.jumps import jumps_of, steps_per_time
from psim.markov.windows.options import SamplerOptions
from psim.markov.windows.replicate_layout import columns_of
from psim.markov.windows.window import measure_batches
from psim.perfect import controls
from psim.perfect.method import PERFECT
from tests.perfect.helpers import enriched, numbers, planned, seeds, solved, topology
from tests.perfect.oracle import Oracle
from tests.support.chain import solved_metrics
from tests.support.random_networks import random_monotone_network, random_open_network
from tests.support.statistics import misses


def tandem(load=0.9, capacity=10, length=3, when_full="reject"):
    return topology("line", length=length, arrival_rate=load, service_rate=1, capacity=capacity, when_full=when_full)


def random_network(seed):
    kinds = [(), ("nonmonotone",), ("bursty",), ("infinite",), ("bursty", "nonmonotone")][seed % 5]
    network = random_open_network(seed, *kinds) if kinds else random_monotone_network(seed)
    return enriched(network, seed) if seed % 2 else network


def functions(basis, scales, state):
    y = (np.array(state) - scales[:, 0]) * scales[:, 1]
    own = np.array([y, *(y**2 * (y / (1 + SQUASH * abs(y))) ** k for k in range(5))]).T
    return np.array([*own.ravel(), *(own[i, a - 1] * own[j, b - 1] for i, j in basis.pairs for a, b in PRODUCTS)])


@pytest.mark.parametrize("seed", seeds(40, 600))
def test_each_control_is_the_drift_of_its_function(seed):
    network, random = random_network(seed), np.random.default_rng(seed)
    dynamics, oracle = dynamics_of(network), Oracle(network)
    if jumps_of(dynamics) is None:
        is_still = all(speed.held for speed in dynamics.speeds)
        assert is_still or any(each.batch and len(each.to) > 1 for each in network.arrivals)
        return
    basis, states = jumps_of(dynamics)[0], PERFECT.draw(*planned(network, window=0), 0, 37)
    streams = [place for place, each in enumerate(network.arrivals) if each.interarrival]
    states = np.hstack([states.states, states.phases[:, streams]]) if streams else states.states
    scales = random.uniform(0.3, 1.5, (basis.rows, 2))
    found = measure_batches(network, columns_of(dynamics), states, scales, (0, 8), 1, 0).controls[:, 0].T
    for state, own in zip(map(tuple, states.tolist()), found, strict=True):
        here = functions(basis, scales, state)
        drift = sum(rate * (functions(basis, scales, after) - here) for rate, after, _ in oracle.jumps(state))
        assert own * steps_per_time(dynamics) == pytest.approx(drift, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", seeds(10, 400))
def test_random_networks_get_their_exact_values(seed):
    network = random_network(2 * seed)
    assert not misses(solved(network, 1000, seed, window=20_000), solved_metrics(network))


def test_they_narrow_the_intervals_and_keep_sums_true():
    plain, found = (solved(tandem(), 2000, controls=each) for each in (False, "auto"))
    for name in ("network.mean_jobs", "network.loss_probability", "network.response_time", "q2.throughput"):
        assert found[name].std_error < plain[name].std_error / 3
    assert not misses(found, solved_metrics(tandem()))
    for metric in ("mean_jobs", "loss_rate"):
        total = sum(found[f"q{k}.{metric}"].estimate for k in (1, 2, 3))
        assert found[f"network.{metric}"].estimate == pytest.approx(total, rel=1e-12)
    assert found["q2.utilization"].estimate + found["q2.p_empty"].estimate == pytest.approx(1, abs=1e-9)


def test_a_rare_metric_is_left_alone():
    layout = PERFECT.layout(*planned(tandem(0.7, [8, 8, 40])))
    corrected = {str(each.key) for each in layout.estimands if layout.unseen[each.column]}
    assert {"q3.mean_jobs", "q1.loss_rate", "q2.p_full"} <= corrected
    assert not {"q3.p_full", "q3.loss_rate"} & corrected


RARE_ROUTE = {
    "stations": {"a": {"rate": 1, "capacity": 30}, "b": {"rate": 1e-3, "capacity": 2}},
    "arrivals": {"in": {"rate": 0.8, "to": "a"}},
    "routes": [{"from": "a", "to": "b", "p": 1e-7, "when_full": "repeat_service"}],
}


@pytest.mark.parametrize(
    ("network", "sampler"),
    [
        (topology("single_queue", capacity=5), {}),
        (tandem(), {"window": 0}),
        (tandem(), {"window": 48}),
        (tandem(capacity="inf"), {}),
        (psim.Network.from_dict(RARE_ROUTE), {}),
    ],
    ids=["cheap", "no window", "short window", "product form", "rare cause"],
)
def test_where_they_stand_aside_nothing_changes(network, sampler):
    found, plain = (PERFECT.draw(*planned(network, controls=each, **sampler), 0, 9) for each in ("auto", False))
    assert numbers(found) == numbers(plain)


def test_a_pilot_that_is_cut_short_still_gives_the_exact_values(monkeypatch):
    network = tandem(1, 40, 2)
    monkeypatch.setattr(control_pilot, "_LONGEST", 2048)
    monkeypatch.setattr(controls, "_STEPS_FOR_STARTS", 0)
    plans = [planned(network, controls=each)[1].settings for each in ("auto", False)]
    assert "controls" in plans[0] and plans[0]["window"] == plans[1]["window"] > 2048
    assert not misses(solved(network, 2000), solved_metrics(network))


def test_a_chosen_window_is_kept():
    plans = [planned(tandem(), window=5000, controls=each)[1].settings for each in ("auto", False)]
    assert plans[0]["window"] == plans[1]["window"] and "controls" in plans[0]


def test_a_family_and_any_split_give_the_same_numbers(every_leg):
    """The last member has no controls, and the others differ in their windows."""
    requests = [Request(tandem(capacity=each), SamplerOptions(controls=each > 2), 7) for each in (9, 30, 14, 200, 2)]
    members = list(zip(requests, PERFECT.plan_together(requests), strict=True))
    assert ["controls" in plan.settings for _, plan in members] == [True] * 4 + [False]
    for (request, plan), together in zip(members, PERFECT.draw_together(members, 0, 45), strict=True):
        assert plan == PERFECT.plan(request)
        pieces = [PERFECT.draw(request, plan, *each).values for each in ((0, 1), (1, 12), (12, 45))]
        assert np.array_equal(np.concatenate(pieces), together.values)


def test_metrics_on_request_change_no_other_row():
    asked, usual = (solved(tandem(), 100, metrics=each) for each in (["q2.waiting_time", "q1.waiting_time_p90"], []))
    assert {key: asked[key] for key in usual.estimates} == usual.estimates


@pytest.mark.parametrize("network", [tandem(1.3, 12), tandem(0.02, 2), tandem(40, 6, when_full="repeat_service")])
def test_probabilities_stay_in_their_range_with_one_sample(network):
    request, plan = planned(network)
    assert "controls" in plan.settings
    for index in range(60):
        ((tally, _),) = PERFECT.tally([(request, plan)], index, index + 1)
        for key, found in PERFECT.conclude(request, plan, tally, 0.95).estimates.items():
            top = 1 if key.declaration.unit == "probability" else np.inf
            assert np.isnan(found.estimate) or 0 <= found.ci_low <= found.estimate <= found.ci_high <= top, key


@pytest.mark.parametrize("value", ["always", 2])
def test_a_bad_value_is_named(value):
    with pytest.raises(psim.InputError, match=r"sampler\.controls: expected auto or false"):
        planned(tandem(), controls=value)
