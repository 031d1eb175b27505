"""The one list of rows, and metrics that are only declared. Each interval has the false-alarm rate `FALSE_ALARM`."""

import math

import pytest

import psim
from psim.exact.method import EXACT
from psim.markov.windows.replicate_layout import _columns, layout_of
from psim.metrics import NETWORK_METRICS, STATION_METRICS, MetricKey
from psim.metrics.definitions import Metric
from psim.metrics.rows import rows, rows_by_names
from psim.perfect.product_form.features import sheet_of
from psim.simulate import method as simulate
from tests.exact.networks import build, cycle, values
from tests.support.statistics import FALSE_ALARM, misses

FINITE = {"a": {"rate": 1.5, "capacity": 3}, "b": {"rate": 1, "servers": 2, "capacity": 3}}
ROUTES = [("a", "b"), ("b", "a", {"p": 0.25})]
LOSSY = build(FINITE, ROUTES, {"a": 0.8})
CLOSED = cycle({"a": {"rate": 1.5, "capacity": 3}, "b": {"rate": 1, "capacity": 3}}, 4, when_full="repeat_service")
CLASSES = build(
    {"a": {"rate": 2}, "b": {"rate": 1, "servers": 2}},
    ROUTES,
    {name: {"to": "a", "rate": rate, "class": name} for name, rate in (("web", 0.5), ("batch", 0.2))},
    classes={"web": {}, "batch": {}},
)


def forget_layouts():
    for cached in (rows_by_names, _columns, layout_of, sheet_of, simulate._columns):
        cached.cache_clear()


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setitem(STATION_METRICS, "time_here", Metric("time", "jobs", "", per="entries"))
    monkeypatch.setitem(STATION_METRICS, "idle_for_each_job", Metric("time", "empty", "", per="departures"))
    monkeypatch.setitem(STATION_METRICS, "share_of_jobs", Metric("share", "jobs", "", per="population"))
    monkeypatch.setitem(NETWORK_METRICS, "p_finish", Metric("probability", "completions", "", per="offered"))
    forget_layouts()
    yield
    forget_layouts()


def from_the_usual_metrics(network):
    """What the declared metrics must be, by arithmetic on the exact values of the others."""
    known, expected = values(psim.solve(network, "exact")), {}
    for group in ("", *(f"{each.name}." for each in network.classes)):
        jobs, time, finished = (
            known[f"network.{group}{each}"] for each in ("mean_jobs", "response_time", "throughput")
        )
        offered = sum(each.mean_rate for each in network.arrivals if group in ("", f"{each.job_class}."))
        expected[f"network.{group}p_finish"] = finished / offered if offered else 0.0
        for name in network.index:
            share = expected[f"{name}.{group}share_of_jobs"] = known[f"{name}.{group}mean_jobs"] / jobs
            expected[f"{name}.{group}time_here"] = share * time
            expected[f"{name}.idle_for_each_job"] = known[f"{name}.p_empty"] / known[f"{name}.throughput"]
    return expected


@pytest.mark.usefixtures("declared")
@pytest.mark.parametrize(
    ("network", "method", "algorithm"),
    [
        *((network, method, None) for network in (LOSSY, CLOSED, CLASSES) for method in ("exact", "simulate")),
        *((LOSSY, "perfect", algorithm) for algorithm in ("monotone", "envelope", "all_states")),
        (CLOSED, "perfect", "all_states"),
        (CLASSES, "perfect", "product_form"),
        (LOSSY, "splitting", None),
        (CLOSED, "bounds", None),
    ],
)
def test_a_declared_ratio_appears_in_every_method(network, method, algorithm):
    blocks = {"sampler": {"algorithm": algorithm}} if algorithm else {}
    samples = {"perfect": 2000, "simulate": 300}.get(method, 40)
    solution = psim.solve(network, method, samples=samples, confidence=1 - FALSE_ALARM, **blocks)
    expected = from_the_usual_metrics(network)
    assert list(solution.estimates) == list(rows(network))
    assert not misses(solution, expected)
    assert misses(solution, {name: 2 * value + 0.1 for name, value in expected.items()}).keys() == expected.keys()


@pytest.mark.usefixtures("declared")
def test_a_declared_ratio_appears_in_an_approximation():
    found = values(psim.solve(CLOSED, "max_entropy"))
    assert found["b.time_here"] == pytest.approx(found["b.mean_jobs"] / found["network.throughput"])


def test_rows_go_by_station_then_class_and_a_class_has_no_share_of_the_time():
    of_a_class = ["mean_jobs", "utilization", "throughput", "response_time", "loss_rate"]
    spelt = [str(key) for key in rows(CLASSES)]
    assert spelt[:13] == [f"a.{name}" for name in list(STATION_METRICS)[:8]] + [f"a.web.{name}" for name in of_a_class]
    assert list(dict.fromkeys(key.station for key in rows(CLASSES))) == ["a", "b", "network"]


def test_a_method_gives_just_the_rows_of_what_it_measures():
    tables = {"a": STATION_METRICS, "b": STATION_METRICS, "network": NETWORK_METRICS}
    keys = [MetricKey(s, name, c) for s in tables for c in (None, "web", "batch") for name in tables[s]]
    assert [key for key in keys if EXACT.gives(key, None) and not key.declaration.on_request] == list(rows(CLASSES))
    assert list(map(str, rows(CLASSES, frozenset({"overflow"})))) == ["network.overflow_probability"]


def test_without_arrivals_nothing_is_lost_and_without_visits_there_is_no_time():
    assert psim.solve(CLOSED, "exact")["network.loss_probability"].estimate == 0
    assert math.isnan(psim.solve(build(FINITE, (), {"a": 1}), "exact")["b.response_time"].estimate)


@pytest.mark.parametrize("method", ["exact", "perfect", "simulate", "splitting"])
def test_a_metric_of_a_quantity_that_is_not_measured_is_refused(method, monkeypatch):
    monkeypatch.setitem(STATION_METRICS, "p_rest", Metric("probability", "resting", ""))
    forget_layouts()
    with pytest.raises(psim.UnsupportedError, match=r'does not give "a\.p_rest"'):
        psim.solve(LOSSY, method, metrics=["a.p_rest"])
    assert MetricKey("a", "p_rest") not in psim.solve(LOSSY, method, samples=4).estimates
