"""Rare breakdowns, batches and starved jobs, against `exact`. A check of an interval has a false-alarm rate of 1e-6."""

import math
import random
from collections import Counter

import pytest

import psim
from psim.causes.cause import Exposure
from psim.causes.finding import causes_of, survey
from psim.causes.review import allow_for
from psim.simulate import method
from psim.solution import Estimate, Solution
from tests.exact.networks import build, values
from tests.support.answers import on_request
from tests.support.statistics import FALSE_ALARM, misses

HOLD = {"when_full": "block_after_service"}


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def lognormal(mean, scv):
    return {"dist": "lognormal", "mean": mean, "scv": scv}


def queue(arrival=None, **keys):
    station = {"rate": 1, "capacity": 30, "answer_within": 8} | keys
    return build({"q": station}, [], {"x": {"rate": 0.5, "to": "q"} | (arrival or {})})


def outage(up, down, **keys):
    return queue(breakdowns={"up": exponential(up), "down": exponential(down), "when": "always"}, **keys)


def flood(chance, size, **keys):
    return queue({"batch": {"dist": "discrete", "values": [1, size], "probabilities": [1 - chance, chance]}}, **keys)


def heavy(network):
    return [cause for cause in causes_of(network) if cause.size >= 1]


def asked(network):
    return [str(key) for key in on_request(network) if key.station == "q" or not key.declaration.tail]


def test_an_outage_and_a_batch_have_their_rates_and_sizes():
    (down,), (batch,) = heavy(outage(1e6, 1e3)), heavy(flood(1e-6, 500))
    assert (down.rate, down.duration, down.jobs) == pytest.approx((1e-6, 1e3, 500), rel=2e-3)
    assert (batch.rate, batch.duration, batch.jobs) == pytest.approx((5e-7, 30, 500))


@pytest.mark.parametrize(
    ("network", "words"), [(outage(1e6, 300), 'a breakdown at station "q"'), (flood(1e-6, 500), "a batch of 500")]
)
def test_short_runs_name_the_cause_that_they_miss_and_still_cover(network, words):
    metrics = asked(network)
    exact = values(psim.solve(network, "exact", metrics=metrics))
    options = {"samples": 16, "metrics": metrics, "confidence": 1 - FALSE_ALARM, "simulation": {"duration": 5000}}
    solution = psim.solve(network, "simulate", **options)
    assert solution.status == "imprecise" and words in solution.message and not misses(solution, exact)


def test_a_cause_moves_only_the_percentiles_whose_tail_it_can_fill():
    """The outages hold a thousandth of the jobs. The draft is the truth without them, to within 1%."""
    names = ["q.service_level", *(f"q.waiting_time_p{level}" for level in (25, 90, 9999))]
    draft = psim.solve(queue(), "exact", metrics=names).estimates
    draft = {key: Estimate(x, x / 200, 0.99 * x, 1.01 * x) for key, (x, *_) in draft.items()}
    network = outage(1e5, 50)
    found = allow_for(Solution(draft, "", "", "", samples=2), survey(network), Exposure(5e3, warmup=1e3), "")
    exact = values(psim.solve(network, "exact", metrics=names))
    assert not misses(found, {name: exact[name] for name in names})
    assert found["q.waiting_time_p25"].ci_high == 0
    assert found["q.waiting_time_p90"].ci_high < 1.1 * exact["q.waiting_time_p90"]
    assert found["q.service_level"].ci_low > 0.98 * exact["q.service_level"]


@pytest.mark.parametrize(("discipline", "starves"), [("fcfs", False), ("priority", True), ("priority_pr", True)])
def test_a_rare_class_of_low_priority_stays_long(discipline, starves):
    arrivals = {name: {"rate": rate, "to": "q", "class": name} for name, rate in (("high", 0.99), ("low", 1e-6))}
    classes = {"high": {}, "low": {"priority": 1}}
    found = heavy(build({"q": {"rate": 1, "discipline": discipline}}, [], arrivals, classes=classes))
    assert [cause.duration for cause in found] == pytest.approx([0.99 / 0.01**2] * starves, rel=0.05)  # Cobham


@pytest.mark.parametrize(("discipline", "is_passed"), [("fcfs", False), ("lcfs", True)])
def test_a_very_patient_job_stays_long_where_others_pass_it(discipline, is_passed):
    patience = {"dist": "hyperexponential", "rates": [0.05, 1e-5], "probabilities": [1 - 1e-6, 1e-6]}
    found = heavy(queue({"rate": 3}, patience=patience, discipline=discipline, capacity=math.inf))
    assert ["patience" in cause.text for cause in found] == [True] * is_passed


def test_bell_shaped_times_need_no_survey():
    bells = {"dist": "normal", "mean": 1, "sd": 2}, {"dist": "triangular", "low": 0, "mode": 1, "high": 3}
    assert survey(queue(rate=None, service=bells[0], patience=bells[1])) is None


def line(up, down):
    machine = {"service": {"dist": "normal", "mean": 1, "sd": 0.1}, "capacity": 5}
    machine["breakdowns"] = {"up": exponential(up), "down": lognormal(down, 1)}
    return build(dict.fromkeys("abc", machine), [("a", "b", HOLD), ("b", "c", HOLD)], {"a": math.inf})


ORDINARY = {
    "call_centre": build(
        {"agents": {"service": lognormal(180, 1.5), "servers": 13, "patience": lognormal(300, 2), "answer_within": 20}},
        arrivals={"agents": 1 / 18},
    ),
    "line_90": line(90, 10),
    "line_99": line(990, 10),
    "pool": build(
        {name: {"service": lognormal(0.02, 2), "servers": 4} for name in "ab"}
        | {"j": {"rate": math.inf, "join": True}},
        [("a", "j"), ("b", "j")],
        {"x": {"rate": 120, "to": ["a", "b"], "choose": "all"}},
        regions={"threads": {"stations": ["a", "b", "j"], "capacity": 16, "when_full": "wait"}},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_model_keeps_its_intervals(name, monkeypatch):
    def compare(draft, *rest):
        widened = allow_for(draft, *rest)
        for key, found in draft.estimates.items():
            assert not widened[key].ci_high - widened[key].ci_low > 1.2 * (found.ci_high - found.ci_low), key
        return widened

    monkeypatch.setattr(method, "allow_for", compare)
    metrics = [*map(str, on_request(ORDINARY[name])), "network.response_time_p99"]
    assert psim.solve(ORDINARY[name], "simulate", metrics=metrics).status == "ok"


@pytest.mark.slow
def test_at_most_seven_percent_of_the_intervals_marked_ok_miss():
    """The runs span from a tenth of a meeting with the cause to a thousand."""
    counts = Counter()
    for seed in range(48):
        draw = random.Random(seed).uniform
        wait, size = 1e5 / 10 ** draw(-1, 3), 10 ** draw(0.7, 2.3)
        keys = {"patience": exponential(10)} if seed % 4 > 1 else {}
        network = outage(wait, size, **keys) if seed % 2 else flood(2 / wait, round(size), **keys)
        metrics = [*asked(network), "q.waiting_time_p999"]
        exact = values(psim.solve(network, "exact", metrics=metrics))
        solution = psim.solve(network, "simulate", seed=seed, samples=25, metrics=metrics, simulation={"duration": 4e3})
        judged = {key: value for key, value in exact.items() if solution[key].ci_low < solution[key].ci_high}
        counts.update({solution.status: 1, f"{solution.status} intervals": len(judged)})
        counts[f"{solution.status} missed"] += len(misses(solution, judged))
    print(dict(counts))
    assert counts["ok"] >= 16 and counts["ok missed"] <= 0.07 * counts["ok intervals"]
