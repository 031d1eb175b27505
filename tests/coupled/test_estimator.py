"""The estimator has no bias, whatever the plan, and a replicate depends on nothing but its number.

Each interval misses with a chance of 1e-6, and there are some hundreds.
"""

import math

import numpy as np
import pytest

import psim
from psim.contract import Tally
from psim.coupled import machine, pairs
from psim.coupled.method import COUPLED
from psim.errors import UnstableError
from psim.estimation.laws import Occupancy
from psim.estimation.sums import Sums
from psim.kernels.code import compiler
from sweeps.store import codec
from tests.coupled.support import every_metric, exact_values, line, queue, request_for, solved, with_settings
from tests.support.statistics import FALSE_ALARM, SIGMAS, misses

ERLANG = {"dist": "erlang", "phases": 2, "mean": 1.0}
SLOW_LINE = psim.Network.from_dict(line(3, source=0.6, capacity=8, service=ERLANG))
# It makes second choices, has an elastic clock, and needs wide rows.
BUSY = psim.Network.from_dict(
    {
        "stations": {
            "a": {"service": ERLANG, "discipline": "ps", "capacity": 5},
            "b": {"rate": 0.4, "capacity": "inf", "patience": {"dist": "exponential", "mean": 30}},
        },
        "arrivals": {"in": {"rate": 0.5, "batch": 2, "to": "a"}},
        "routes": [{"from": "a", "to": "b"}],
    }
)


def hasty(network):
    """No burn-in, and a lag of one reading: far less than the network takes to forget its start."""
    request = request_for(network, controls=False)
    return request, with_settings(COUPLED.plan(request), burn_in=0, lag=64, stride=64)


def test_without_burn_in_the_correction_removes_the_bias(monkeypatch):
    truth, (request, plan) = exact_values(SLOW_LINE), hasty(SLOW_LINE)
    corrected = solved(request, plan, 60_000)
    assert not misses(corrected, truth)
    monkeypatch.setattr(pairs.Pairs, "_correct", lambda *_: None)
    plain = solved(request, plan, 60_000)
    assert len(misses(plain, truth)) > len(truth) / 2
    bias = plain["network.mean_jobs"].estimate - truth["network.mean_jobs"]
    assert bias > 3 * SIGMAS * corrected["network.mean_jobs"].std_error


def test_replicates_out_of_range_are_kept_and_stored():
    request, plan = hasty(SLOW_LINE)
    draws, layout = COUPLED.draw(request, plan, 0, 3), COUPLED.layout(request, plan)
    assert (draws.values < layout.low).any() and (draws.values > layout.high).any()
    seen = draws.occupancy
    assert seen.count.min() < 0 and np.bincount(seen.station, seen.count).tolist() == [3] * 3
    tally = codec.unpack_tally(codec.pack_tally(Tally(Sums.of(draws.values, layout), seen)))
    assert tally.occupancy.count.tolist() == seen.count.tolist()
    solution = COUPLED.conclude(request, plan, tally, 0.95)
    assert all(math.isnan(x.estimate) or x.ci_low <= x.estimate <= x.ci_high for x in solution.estimates.values())
    laws = solution.laws
    assert (laws.low <= laws.probability).all() and (laws.probability <= laws.high).all()
    means = np.bincount(laws.station, laws.jobs * laws.probability)
    assert means.tolist() == pytest.approx([solution[f"m{i}.mean_jobs"].estimate for i in range(3)])


def test_queue_length_laws_hold_the_exact_ones():
    found = psim.solve(SLOW_LINE, "coupled", confidence=1 - FALSE_ALARM).laws
    truth = psim.solve(SLOW_LINE, "exact").laws
    assert (found.jobs.tolist(), found.station.tolist()) == (truth.jobs.tolist(), truth.station.tolist())
    assert (found.low <= truth.probability).all() and (truth.probability <= found.high).all()


@pytest.mark.parametrize("network", [SLOW_LINE, BUSY])
def test_any_split_gives_the_same_numbers(network):
    request, plan = hasty(network)
    plan = with_settings(plan, slots=[[min(each, 2) for each in own] for own in plan.settings["slots"]])
    cuts = [(0, 1), (1, 70), (70, 100)]
    whole, parts = COUPLED.draw(request, plan, 0, 100), [COUPLED.draw(request, plan, *cut) for cut in cuts]
    assert np.array_equal(whole.values, np.concatenate([part.values for part in parts]))
    merged = Occupancy.merge([part.occupancy for part in parts])
    assert all(map(np.array_equal, vars(whole.occupancy).values(), vars(merged).values()))
    times = [COUPLED.coupling_times(request, plan, *cut).steps for cut in [(0, 100), *cuts]]
    assert np.array_equal(times[0], np.concatenate(times[1:]))


def test_wider_rows_and_another_cpu_give_the_same_numbers(monkeypatch):
    request, plan = hasty(SLOW_LINE)
    expected = COUPLED.draw(request, plan, 0, 64).values
    monkeypatch.setattr(pairs, "model_of", machine.Model)
    monkeypatch.setattr(machine, "_bits", lambda *_: 16)
    assert np.array_equal(COUPLED.draw(request, plan, 0, 64).values, expected)
    monkeypatch.setattr(compiler, "compiled", compiler.compiled.__wrapped__)
    monkeypatch.setattr(compiler, "_cpu", lambda: ("generic", ""))
    assert np.array_equal(COUPLED.draw(request, plan, 0, 64).values, expected)


def test_a_queue_that_outgrows_its_rows_is_run_again(monkeypatch):
    request = request_for(queue({"rate": 0.9, "batch": 2}, rate=2.0))
    plan = COUPLED.plan(request)
    expected = COUPLED.draw(request, plan, 0, 64)
    assert expected.occupancy.jobs.max() > 40
    monkeypatch.setattr(pairs, "_CEILINGS", (20, 40, 1023))
    assert np.array_equal(COUPLED.draw(request, plan, 0, 64).values, expected.values)


@pytest.mark.parametrize(
    "network",
    [
        queue({"rate": 3.0}, rate=1.0, servers=2, patience={"dist": "exponential", "mean": 4}),
        queue({"interarrival": ERLANG}, service=ERLANG | {"mean": 3}, servers="inf"),
    ],
)
def test_slots_beyond_the_table_keep_their_rates(network):
    request = request_for(network, metrics=every_metric(network))
    plan = COUPLED.plan(request)
    plan = with_settings(plan, slots=[[min(each, 1) for each in own] for own in plan.settings["slots"]], lag=1024)
    assert not misses(solved(request, plan, 128), exact_values(network, every_metric(network)))


def test_the_pilot_finds_the_slots_of_a_large_call_centre():
    network = queue({"rate": 210.0}, rate=1.0, servers=200, patience={"dist": "exponential", "mean": 3})
    request = request_for(network, metrics=every_metric(network))
    plan = COUPLED.plan(request)
    (servers,), (patience,) = plan.settings["slots"]
    assert servers == 200 and 50 < patience < 300
    assert not misses(solved(request, plan, 64), exact_values(network, every_metric(network)))


@pytest.mark.parametrize("window", [0, 1000])
def test_a_short_window_gets_a_long_burn_in(window):
    usual, request = COUPLED.plan(request_for(SLOW_LINE)), request_for(SLOW_LINE, window=window)
    plan = COUPLED.plan(request)
    assert window <= plan.settings["lag"] <= window + plan.settings["stride"]
    assert plan.settings["burn_in"] > 2 * usual.settings["burn_in"]
    assert not misses(solved(request, plan, 1000), exact_values(SLOW_LINE))


def test_a_pair_that_is_late_fails_all_the_replicates():
    plan = hasty(SLOW_LINE)[1]
    with pytest.raises(psim.ComputationError, match=r"did not meet within sampler.max_horizon \(300 steps\)"):
        COUPLED.draw(request_for(SLOW_LINE, max_horizon=300), plan, 0, 200)


def test_a_chain_with_two_closed_classes_gives_no_number():
    """Each service flips its station's phase, and the one job passes the two stations in turn."""
    flipping = {"service": {"dist": "map", "d0": [[-1, 0], [0, -5]], "d1": [[0, 1], [5, 0]]}}
    routes = [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]
    network = psim.Network.from_dict({"stations": {"a": flipping, "b": flipping}, "routes": routes, "population": 1})
    with pytest.raises(psim.ComputationError, match="2 closed classes"):
        psim.solve(network, "exact")
    with pytest.raises(psim.ComputationError, match="did not meet"):
        psim.solve(network, "coupled", sampler={"max_horizon": 100_000})


def test_a_second_regime_gives_no_number():
    """The queue drifts down below 60 jobs, and up above."""
    network = queue({"rate": 1.0}, rates=[2.0] * 60 + [0.5], capacity=120)
    with pytest.raises(psim.ComputationError, match="did not meet"):
        psim.solve(network, "coupled", sampler={"max_horizon": 100_000})


def test_a_queue_that_blocking_makes_unstable_is_named():
    data = line(2, source=0.9, capacity=1)
    data["stations"]["m0"]["capacity"] = "inf"
    with pytest.raises(UnstableError, match='"m0" grew'):
        psim.solve(psim.Network.from_dict(data), "coupled")


def test_a_rare_cause_makes_the_point_imprecise():
    service = {"dist": "hyperexponential", "probabilities": [1 - 1e-11, 1e-11], "rates": [2, 1e-10]}
    network = queue({"rate": 1.0}, service=service, servers=2, capacity=20)
    solution = psim.solve(network, "coupled", samples=64)
    assert solution.status == "imprecise" and "too rare" in solution.message
