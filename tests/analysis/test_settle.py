"""One point under `auto`: which method goes on, what its rows say, and what becomes of a method that fails.

A verdict here is wrong with probability 1e-4 at most, and an estimate is five standard errors off far less often.
"""

from dataclasses import replace

import pytest

import sweeps
from benchmarks.questions import line
from psim.errors import ComputationError, UnstableError
from psim.exact.method import Exact
from psim.metrics import MetricKey
from psim.rare.splitting.method import Splitting
from sweeps.analysis.goals import RIVAL_SAMPLES
from sweeps.analysis.inquiry import advice
from sweeps.analysis.precision import evaluate
from sweeps.analysis.settle import inquire, opening, settle
from sweeps.execution.in_process import compute
from sweeps.results.verify import verify
from sweeps.store.journal import Journal
from sweeps.study.settings import Requirement
from sweeps.study.study import Study
from tests.support.sweeping import assert_same_results, queue_law

LOSS = "network.loss_probability"
ERROR = 1e-4


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path) as opened:
        yield opened


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr(Exact, "refusal", lambda *_: "it is too large")


def queue(capacity, **rest):
    return {"network": {"topology": "single_queue", "arrival_rate": 0.5, "capacity": capacity}, **rest}


def loss(capacity):
    return queue_law(0.5, capacity)[-1]


def ask(study, *require):
    point = Study(study).point(0)
    return point, Requirement.read_all(list(require), point.network)


def decide(journal, study, *require, **options):
    return compute(settle(journal, *ask(study, *require), ERROR, **options))


def failing(error):
    def fail(*_):
        raise error

    return fail


def test_a_first_look_that_settles_is_the_last(journal):
    feasible, outcome = decide(journal, queue(2), f"{LOSS} <= 0.5")
    assert (feasible, outcome.first, outcome.solution().method, outcome.work.samples) == (True, None, "perfect", 128)


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_a_near_limit_goes_to_the_solver(journal, factor):
    require = f"{LOSS} <= {factor * loss(5)}"
    assert decide(journal, queue(5), require, go_on=False).feasible is None
    feasible, outcome = decide(journal, queue(5), require)
    assert (feasible, outcome.solution().method, outcome.first_work.samples) == (factor > 1, "exact", 128)


def test_a_near_limit_that_is_not_rare_gets_more_samples(journal, no_solver):
    feasible, outcome = decide(journal, queue(3), f"{LOSS} <= {1.03 * loss(3)}")
    assert feasible and outcome.solution().method == "perfect" and outcome.work.samples > 128


def test_a_dear_solver_is_passed_over_for_a_few_more_samples(journal):
    network = line(5)["network"] | {"capacity": 12}  # 371,293 states, and a loss of about 0.004
    feasible, outcome = decide(journal, {"network": network, "stop": {"samples": 4}}, f"{LOSS} <= 0.006")
    assert feasible and outcome.first is None and outcome.work.samples > 4


@pytest.mark.parametrize("named", [{"method": "perfect"}, {"sampler": {"algorithm": "monotone"}}])
def test_a_named_method_is_not_replaced_and_gives_up_on_what_it_cannot_see(journal, named):
    feasible, outcome = decide(journal, queue(40, **named), f"{LOSS} <= 1e-9")
    assert (feasible, outcome.first, outcome.work.samples) == (None, None, 32_768)
    assert "too few for so rare an event" in outcome.message and outcome.message.endswith("Use method: exact.")


def test_a_named_method_goes_on_where_seeing_nothing_can_be_proof(journal):
    feasible, outcome = decide(journal, queue(40, method="perfect"), "queue.p_full <= 2e-4")
    assert feasible and outcome.work.samples > 32_768


def test_a_rare_and_an_ordinary_limit_each_get_their_method(journal, no_solver):
    feasible, outcome = decide(journal, queue(30), f"{LOSS} <= {3 * loss(30)}", "queue.response_time <= 2.03")
    solution = outcome.solution()
    assert feasible and (outcome.work.point.method.name, outcome.work.samples) == ("splitting", RIVAL_SAMPLES)
    assert MetricKey.parse("queue.response_time") in outcome.kept and outcome.first_work.samples > 128
    for key, truth in ((LOSS, loss(30)), ("queue.response_time", 2)):
        assert solution[key].ci_low < truth < solution[key].ci_high


@pytest.mark.slow
def test_a_percentile_that_splitting_lacks_comes_from_the_first_method(journal, no_solver):
    station = {"service": {"dist": "erlang", "phases": 2, "mean": 1}, "capacity": 20}
    network = {"stations": {"q": station}, "arrivals": {"jobs": {"rate": 0.5, "to": "q"}}}
    study = {"network": network, "report": {"metrics": ["q.waiting_time_p95"]}}
    feasible, outcome = decide(journal, study, f"{LOSS} <= 1e-7", "q.waiting_time_p95 <= 4")
    assert feasible and [part.method for part in outcome.parts()] == ["splitting", "simulate"]
    assert outcome.kept == {MetricKey.parse("q.waiting_time_p95")} and outcome.solution().guarantee == "approximate"


def test_after_a_failed_solver_comes_splitting(journal, monkeypatch):
    monkeypatch.setattr(Exact, "solve", failing(ComputationError("out of memory")))
    feasible, outcome = decide(journal, queue(30), f"{LOSS} <= {loss(30) / 3}")
    solution = outcome.solution()
    assert (feasible, solution.method, solution.status) == (False, "splitting", "ok")
    assert solution.message == "Method exact failed: out of memory."


@pytest.mark.slow
def test_splitting_in_doubt_proves_nothing_and_is_told_of(journal, no_solver, monkeypatch):
    review = Splitting.review
    monkeypatch.setattr(Splitting, "review", lambda *given: replace(review(*given), status="imprecise", message="Hm."))
    feasible, outcome = decide(journal, queue(30, stop={"max_samples": 64}), f"{LOSS} <= 1e-7")
    assert (feasible, outcome.solution().method) == (None, "perfect")
    assert "Method splitting doubts its numbers, so they are left out: Hm." in outcome.message


def test_a_first_method_that_fails_gives_way_only_under_auto(journal):
    study = queue(40, sampler={"max_horizon": 41})
    feasible, outcome = decide(journal, study, f"{LOSS} <= 1e-3")
    assert feasible and outcome.solution().method == "exact" and "Method perfect failed" in outcome.message
    feasible, outcome = decide(journal, study | {"method": "perfect"}, f"{LOSS} <= 1e-3")
    assert (feasible, outcome.status) == (None, "failed")


def test_a_solver_that_finds_the_network_unstable_is_believed(journal, monkeypatch):
    monkeypatch.setattr(Exact, "solve", failing(UnstableError("it grows")))
    feasible, outcome = decide(journal, queue(5), f"{LOSS} <= {loss(5)}")
    assert (feasible, outcome.status, outcome.message) == (False, "failed", "it grows")


def test_a_method_that_would_outlast_the_budget_is_named_but_not_run(journal, no_solver):
    feasible, outcome = decide(journal, queue(30, stop={"max_samples": 128, "max_seconds": 0.01}), f"{LOSS} <= 1e-9")
    assert (feasible, outcome.first) == (None, None)
    assert outcome.message.endswith("Method splitting may take longer than stop.max_seconds allows.")


@pytest.mark.parametrize("limit", [100, 128, 5000, 10**6])
def test_the_errors_of_all_possible_looks_add_up_to_no_more_than_was_allowed(journal, limit):
    point, require = ask(queue(5, stop={"max_samples": limit}), f"{LOSS} <= 0.1", "queue.mean_jobs <= 1")
    work = opening(journal, point)
    inquiry = inquire(work, require, 0.05)
    spent = 0
    for track, first, growth in ((inquiry.first, work.samples, 4), (inquiry._rivals[-1], RIVAL_SAMPLES, 2)):
        spent += len({min(first * growth**k, limit) for k in range(40)}) * len(require) * (1 - track.confidence)
    assert spent == pytest.approx(0.05)


def test_a_verdict_builds_on_the_looks_of_a_precision_target(journal, no_solver):
    study = queue(30, stop={"rel_error": 0.2, "metrics": [LOSS]})
    start = compute(evaluate(journal, Study(study).point(0), False))
    before = len(list(journal))
    feasible, outcome = decide(journal, study, f"{LOSS} <= 1e-7", start=start)
    assert feasible and outcome.work.samples == start.work.samples and len(list(journal)) == before


def test_advice_names_the_method_that_suits_the_size():
    key = MetricKey.parse(LOSS)
    for length, sentence in ((2, "Use method: exact."), (8, "Use method: splitting.")):
        point = Study({"network": {"topology": "line", "length": length, "capacity": 30}}).point(0)
        assert advice(point, [key]) == sentence
    assert advice(point, [MetricKey.parse("network.mean_jobs")]) == ""


def test_a_target_that_the_solver_meets_keeps_states_and_coupling_times(sweep, psim_command):
    study = queue(1, stop={"rel_error": 0.001}, grid={"network.capacity": [2, 4, 8]})
    results, plain = sweep(study), sweep(study | {"stop": {"samples": 128}}, folder="plain")
    assert results.metric(LOSS)["estimate"].tolist() == pytest.approx([loss(2), loss(4), loss(8)])
    assert set(results.summary["method"]) == {"exact"}
    assert set(results.coupling["algorithm"]) == {"monotone"} and len(results.scaling) == len(plain.scaling) > 0
    assert results.coupling["mean_steps"].equals(plain.coupling["mean_steps"])
    assert results.samples({"network.capacity": 4}).equals(plain.samples({"network.capacity": 4}))
    assert results.points["point_id"].tolist() == [Study(study).point(index).id() for index in range(3)]
    assert set(results.manifest["methods"]) == {"perfect", "exact"} and not verify(results.folder, 3).problems
    assert psim_command("show", results.folder)[0] == 0


@pytest.mark.slow
def test_each_row_names_its_method_on_any_cluster(sweep, no_solver, tmp_path):
    study = queue(1, stop={"rel_error": 0.2, "metrics": [LOSS]}, grid={"network.capacity": [2, 30, 31]})
    results = sweep(study)
    rows = results.metric(LOSS)
    assert rows["method"].tolist() == results.points["method"].tolist() == ["perfect", "splitting", "splitting"]
    assert set(results.metric("queue.mean_jobs")["method"]) == {"perfect"}
    assert (abs(rows["estimate"] - [loss(2), loss(30), loss(31)]) < 5 * rows["std_error"]).all()
    assert set(rows["status"]) == {"ok"} and (rows["ci_high"] <= 1.2 * rows["estimate"]).all()
    found = results.difference(LOSS, {"network.capacity": 30}, {"network.capacity": 31})
    assert abs(found.estimate - (loss(30) - loss(31))) < 5 * found.std_error < loss(30) and not found.message
    assert_same_results(results, sweep(study, "cluster.batch_size=700", folder="other"))
    assert sweep(study).manifest["runs"][-1]["tasks"] == 0
    assert (
        "At 2 points, some metrics come from method perfect"
        in sweeps.load(results.folder).write_report(tmp_path / "page.html").read_text()
    )


def test_auto_beside_its_first_method_is_another_point(sweep):
    results = sweep(queue(5, stop={"rel_error": 0.001, "max_samples": 256}, grid={"method": ["auto", "perfect"]}))
    assert results.points["method"].tolist() == ["exact", "perfect"] and results.points["point_id"].is_unique
    assert results.metric(LOSS)["message"][1].count("Use method: exact.") == 1
