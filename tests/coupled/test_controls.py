"""Control variates of lagged pairs: exact drifts, equal numbers for any split, and honest intervals."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import psim
from psim.coupled import pairs
from psim.coupled.columns import columns_of
from psim.coupled.controls.drifts import Drifts
from psim.coupled.controls.features import features_of
from psim.coupled.method import COUPLED, Options
from psim.coupled.step.network_step import Slots
from psim.markov.windows.length_counts import LengthCounts
from sweeps.study.point import digest
from tests.coupled.support import FAMILIES, exact_values, line, queue, request_for, solved, with_settings
from tests.support.statistics import FALSE_ALARM, misses

FAILING = {"up": {"dist": "exponential", "mean": 20}, "down": {"dist": "exponential", "mean": 4}}
BURSTY = {"dist": "map", "mean": 1, "scv": 4, "decay": 0.5}
LINE = psim.Network.from_dict(line(4, math.inf, capacity=5))
UNRELIABLE = psim.Network.from_dict(line(3, math.inf, capacity=5, breakdowns=FAILING))


def signed_sums(network, tiles, steps):
    """[control, replicate] with no burn-in, and each count less its expected rate. None if events leave the table."""
    plan, columns = COUPLED.plan(request_for(network, controls=False)), columns_of(network, ())

    def run(model):
        if model.step.loads or not features_of(model).basis.rows:
            return None
        drifts, found = Drifts(model, np.tile([1.0, 0.5], (features_of(model).basis.rows, 1))), []
        for first in range(0, 64 * tiles, 64):
            means = pairs.Pairs(model, 1, 0, first, first + 64, 10**8).estimate(0, steps, 64, LengthCounts(), drifts)
            controls, expected = drifts.take_means(steps // 64)
            found.append(np.concatenate([controls, means[: len(expected)] - expected]))
        return np.hstack(found)

    return pairs.with_room(network, Slots(*map(tuple, plan.settings["slots"])), columns, run)


def off_zero(sums):
    """The rows whose mean is not 0. One that few replicates move may have its mean in states that none met."""
    moves = sums - np.median(sums, axis=1, keepdims=True)
    is_common = (moves**2).sum(axis=1) ** 2 > 50 * (moves**4).sum(axis=1)
    assert is_common.any()
    error = sums.std(axis=1) / math.sqrt(sums.shape[1])
    return np.flatnonzero(is_common & (np.abs(sums.mean(axis=1)) > 1e-12 + stats.norm.isf(1e-6 / len(sums)) * error))


def test_drifts_have_mean_zero_but_not_with_a_wrong_rate(monkeypatch):
    assert not len(off_zero(signed_sums(UNRELIABLE, 16, 2048)))
    honest = Drifts.add

    def add(self, *arguments):
        trial = self._features.trial
        with monkeypatch.context() as patch:
            patch.setattr(self._features, "trial", trial._replace(chances=trial.chances * [1.05, *[1] * 8]))
            honest(self, *arguments)

    monkeypatch.setattr(Drifts, "add", add)
    assert len(off_zero(signed_sums(UNRELIABLE, 16, 2048)))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_drifts_of_random_networks_have_mean_zero(family):
    tried = 0
    for seed in range(16):
        network = FAMILIES[family].network(seed)
        if COUPLED.refusal(network, None) or COUPLED.is_last_resort(network, None):
            continue
        try:
            sums = signed_sums(network, 32, 8192)
        except psim.ComputationError:
            continue
        if sums is not None and np.ptp(sums, axis=1).any():
            tried += 1
            assert not len(off_zero(sums)), seed
    assert tried >= 4


def test_controls_narrow_the_intervals_around_the_exact_values():
    plain, found = (
        psim.solve(UNRELIABLE, "coupled", confidence=1 - FALSE_ALARM, sampler={"controls": each})
        for each in (False, True)
    )
    assert not misses(found, exact_values(UNRELIABLE))
    for name in ("network.throughput", "m1.mean_jobs"):
        assert found[name].std_error < plain[name].std_error / 2


def test_a_rare_metric_that_the_correction_takes_below_0_is_cut():
    request = request_for(psim.Network.from_dict(line(2, 0.7, capacity=25)))
    plan, negative = with_settings(COUPLED.plan(request), burn_in=0), 0
    for index in range(20):
        ((tally, _),) = COUPLED.tally([(request, plan)], index, index + 1)
        negative += (tally.sums.smallest[COUPLED.layout(request, plan).unseen == 0] < 0).any()
        for key, found in COUPLED.conclude(request, plan, tally, 0.95).estimates.items():
            top = 1 if key.declaration.unit == "probability" else math.inf
            assert math.isnan(found.estimate) or 0 <= found.ci_low <= found.estimate <= found.ci_high <= top, key
    assert negative


def test_the_correction_covers_the_controls_too():
    request = request_for(UNRELIABLE, metrics=[f"{name}.p_down" for name in UNRELIABLE.index])
    plan = with_settings(COUPLED.plan(request), burn_in=0, lag=64, stride=64)
    assert "controls" in plan.settings and not misses(solved(request, plan, 20_000), exact_values(UNRELIABLE))


def test_numbers_depend_neither_on_the_split_nor_on_the_changes_met_before(monkeypatch):
    request = request_for(UNRELIABLE)
    plan = with_settings(COUPLED.plan(request), burn_in=64, lag=256)
    whole = COUPLED.draw(request, plan, 0, 100).values
    features_of.cache_clear()
    monkeypatch.setattr(pairs, "_TRAIL_ROWS", 0)
    parts = [COUPLED.draw(request, plan, *cut).values for cut in [(0, 1), (1, 70), (70, 100)]]
    assert "controls" in plan.settings and np.array_equal(whole, np.concatenate(parts))


@pytest.mark.parametrize(
    ("network", "sampler"),
    [
        (queue({"rate": 20}, rate=1, servers="inf"), {}),
        (UNRELIABLE, {"window": 64}),
        (psim.Network.from_dict(line(20, capacity=1)), {}),
    ],
)
def test_no_fit_is_tried_for_events_beyond_the_table_a_short_window_or_a_long_line(network, sampler):
    plans = [COUPLED.plan(request_for(network, controls=each, **sampler)) for each in (False, True)]
    assert plans[0] == plans[1]


def test_work_without_controls_keeps_its_id():
    before = dataclasses.make_dataclass("Options", ["window", "extras"])(None, ())
    assert digest([Options(controls=False)]) == digest([before]) != digest([Options()])


COVERED = {
    "saturated": LINE,
    "unreliable": UNRELIABLE,
    "light": psim.Network.from_dict(line(3, 0.3, capacity=8)),
    "rare_boundary": psim.Network.from_dict(line(2, 0.7, capacity=25)),
    "bursty": psim.Network.from_dict(line(3, 0.6, capacity=6, service=BURSTY)),
    "perfect_control": queue({"rate": 0.7}, rate=1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COVERED)
def test_intervals_cover(name):
    """With so many replicates, the allowance for unseen states is a small part. False alarms: 1e-6 at a true 95%."""
    truth, seeds = exact_values(COVERED[name]), 300
    missed = [
        key
        for seed in range(seeds)
        for key in misses(psim.solve(COVERED[name], "coupled", samples=1024, seed=seed), truth)
    ]
    assert max(map(missed.count, truth)) <= stats.binom.isf(1e-6 / len(truth), seeds, 0.05)
    assert len(missed) <= 0.07 * seeds * len(truth)
