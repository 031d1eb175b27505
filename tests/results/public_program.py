"""A user's program that calls all that release f1f8dfb made public. It must run on every later release, unedited."""

import contextlib
import io
import math
import os
from pathlib import Path

import numpy as np

import psim
import sweeps
from sweeps.cli import main

COLUMNS = {
    "summary": "point_id station job_class metric estimate std_error ci_low ci_high samples method algorithm guarantee "
    "status message",
    "distribution": "point_id station jobs probability ci_low ci_high",
    "coupling": "point_id algorithm samples mean_steps std_error ci_low ci_high q10_steps median_steps q90_steps "
    "q99_steps max_steps mean_time steps_per_sample seconds_per_sample steps",
    "scaling": "parameter algorithm points exponent ci_low ci_high prefactor r_squared tail_exponent tail_ci_low "
    "tail_ci_high law next_value next_steps next_ci_low next_ci_high next_seconds_per_sample",
    "dimension": "find goal value status message confidence method guarantee probes total_samples "
    + " ".join(
        f"{side}_{name}"
        for side in ("feasible", "infeasible")
        for name in ("value", "point_id", "requirement", "estimate", "ci_low", "ci_high", "samples")
    ),
    "cheapest": "point_id cost status cheapest message requirement estimate ci_low ci_high",
}
QUEUE = {"topology": "single_queue", "arrival_rate": 0.5, "service_rate": 1, "servers": 1, "capacity": 3}
LAWS = [
    {"dist": "exponential", "rate": 2},
    {"dist": "exponential", "mean": 2},
    {"dist": "erlang", "phases": 2, "mean": 1},
    {"dist": "hyperexponential", "rates": [1, 3], "probabilities": [0.5, 0.5]},
    {"dist": "phase_type", "initial": [1, 0], "generator": [[-2, 1], [0, -3]]},
    {"dist": "map", "d0": [[-2, 1], [1, -4]], "d1": [[1, 0], [0, 3]]},
    {"dist": "map", "mean": 1, "scv": 4, "decay": 0.5},
    {"dist": "deterministic", "value": 1},
    {"dist": "discrete", "values": [1, 2], "probabilities": [0.5, 0.5]},
    {"dist": "uniform", "low": 0, "high": 1},
    *({"dist": name, "shape": 3, "mean": 1} for name in ("gamma", "weibull", "pareto")),
    {"dist": "lognormal", "mean": 1, "scv": 2},
]
FLOW = {"arrival_rate": 0.1, "service_rate": 1, "capacity": 3}
TOPOLOGIES = {
    "two_queues": FLOW | {"p": 0.4, "when_full": "repeat_service"},
    "overflow": FLOW | {"group_size": 2, "choose": "shortest"},
    "line": FLOW | {"length": 2, "servers": 1, "when_full": "block_after_service"},
    "ring": FLOW | {"length": 3, "servers": 1, "p": 0.5, "when_full": "reject"},
    "delta": FLOW | {"stages": 2, "radix": 2, "width": 4, "when_full": "reject"},
    "tree": FLOW | {"depth": 2, "branching": 2, "direction": "in", "when_full": "reject"},
    "random_jackson": {"size": 4, "load": 0.5, "capacity": 3, "degree": 2, "p": 0.5, "acyclic": True, "seed": 1},
}


@contextlib.contextmanager
def raises(kind):
    try:
        yield
    except kind as error:
        assert isinstance(error, psim.PsimError)
    else:
        raise AssertionError(f"no {kind.__name__}")


def command(line, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(line.split()) == status, line
    return printed.getvalue()


def networks():
    mixed = psim.Network(
        stations=[
            psim.Station("a", rate={"open": 2, "late": 2, "closed": 1}, servers=1, capacity="inf", discipline="ps"),
            psim.Station("b", rates=[1, 2], discipline="lcfs_pr"),
            psim.Station("c", service=LAWS[2], servers="inf"),
        ],
        arrivals=[psim.Arrival("x", to="a", rate=0.1, job_class="open", choose="first_free", negative=False)],
        routes=[
            psim.Route(origin="a", to="b", p=1, job_class="open", becomes="late", when_full="reject"),
            psim.Route("a", to="c", job_class="closed"),
            psim.Route("c", to="a", job_class="closed"),
        ],
        population=None,
        classes=[psim.JobClass("open"), psim.JobClass("late"), psim.JobClass("closed", population=2, reference="c")],
    )
    assert psim.Network.from_dict(mixed.to_dict()) == mixed
    assert math.isclose(psim.solve(mixed, method="exact")["b.throughput"].estimate, 0.1)
    for law in LAWS:
        station, arrival = {"service": law, "capacity": 2}, {"interarrival": law, "to": ["a"]}
        psim.Network.from_dict({"stations": {"a": station}, "arrivals": {"x": arrival}})
    for name, arguments in TOPOLOGIES.items():
        psim.Network.from_dict({"topology": name, **arguments})


def one_network():
    queue = psim.Network.from_dict(QUEUE)
    drawn = psim.sample(queue, samples=20, seed=1)
    assert isinstance(drawn, psim.Samples) and drawn.states.shape == (20, 1) and list(drawn.stations) == ["queue"]
    exact = psim.solve(queue, method="exact")
    assert np.allclose(exact.distribution("queue"), np.array([8, 4, 2, 1]) / 15)
    assert (exact.method, exact.guarantee, exact.status, exact.message) == ("exact", "exact", "ok", "")
    sampler = {"algorithm": "auto", "window": 0, "coupling_samples": 0, "max_horizon": 10**6}
    found = psim.solve(queue, "auto", samples=500, seed=2, confidence=0.99, metrics=["queue.p_full"], sampler=sampler)
    assert isinstance(found, psim.Solution) and (found.algorithm, found.samples) == ("monotone", 500)
    estimate, std_error, ci_low, ci_high, message = found["queue.mean_jobs"]
    assert ci_low < estimate < ci_high and abs(estimate - 11 / 15) < 5 * std_error and isinstance(message, str)
    assert all(isinstance(each, psim.Estimate) for each in found.estimates.values())
    assert math.isclose(psim.state_probability(psim.Network.from_dict(QUEUE | {"capacity": "inf"}), [1]), 0.25)
    with raises(psim.InputError):
        psim.Network.from_dict({"topology": "none"})
    with raises(psim.UnsupportedError):
        psim.solve(queue, method="bounds")
    with raises(psim.ComputationError):
        slow = psim.Network.from_dict(QUEUE | {"arrival_rate": 1, "capacity": 400})
        psim.solve(slow, method="perfect", sampler={"max_horizon": 5000})


def many_networks():
    study = {
        "name": "sizes",
        "output": "sizes",
        "seed": 3,
        "params": {"room": 1},
        "network": QUEUE | {"capacity": "${add:${params.room},1}"},
        "grid": {"params.room": [1, "range(3, 8, 4)"]},
        "method": "auto",
        "stop": {"samples": 64, "rel_error": 0.5, "abs_error": 1, "metrics": ["queue.mean_jobs"], "max_samples": 999},
        "confidence": 0.9,
        "cheapest": {"cost": {"params.room": 2}, "require": ["queue.p_full <= 0.09"]},
        "report": {"metrics": ["queue.mean_jobs"], "html": False},
        "simulation": {"warmup": 10, "duration": "auto"},
        "overflow": {"level": 5, "twist": "theta", "b": "auto"},
        "save_samples": True,
        "fail_fast": False,
        "cluster": {"workers": 1, "task_seconds": 1, "batch_size": 64, "processes": False, "dashboard": False},
    }
    ran = sweeps.run(study, overrides=["stop.max_seconds=1000"], client=None, progress=False)
    results = sweeps.load(ran.folder)
    assert isinstance(results, sweeps.Results) and results.folder == Path("sizes")
    assert results.manifest["state"] == "complete" and results.manifest["counts"] == {"ok": 3}
    assert {"format_version", "versions", "code_hash", "files", "runs"} <= set(results.manifest)
    for table, columns in COLUMNS.items():
        assert set(columns.split()) <= set(getattr(results, table).columns), table
    assert results.points["params.room"].tolist() == results.metric("queue.p_full")["params.room"].tolist() == [1, 3, 7]
    assert results.cheapest.query("cheapest")["cost"].tolist() == [6]
    first = results.points["point_id"][0]
    assert results.samples(point=first).equals(results.samples({"params.room": 1}))
    assert results.difference(metric="queue.mean_jobs", first={"params.room": 7}, second=first).ci_low > 0
    assert results.predict_steps(parameter="params.room", value=20, where={}).estimate > 0
    assert results.write_report(path="page.html", metrics=["queue.p_full"]).is_file()
    assert all(hasattr(figure, "savefig") for figure in results.figures(metrics=["queue.p_full"]).values())
    saved = results.save_figures(folder="pictures", format="svg", metrics=None) + results.to_csv(folder="sheets")
    assert Path("sheets/summary.csv") in saved and all(path.is_file() for path in saved)
    for name in ("summary.parquet", "samples", "study.yaml", "manifest.json", "work"):
        assert (results.folder / name).exists()
    question = {"find": "network.capacity", "between": [1, 9], "require": ["queue.p_full <= 0.05"], "goal": "smallest"}
    search = {"network": QUEUE, "method": "exact", "dimension": question | {"tolerance": 0.01}, "output": "sizes"}
    assert sweeps.run(search, ["report.html=false"]).dimension["value"].tolist() == [4]
    (earlier,) = Path("sizes/history").iterdir()
    assert len(sweeps.load(earlier).points) == 3


def commands():
    assert "erlang_overflow" in command("list")
    command("init")
    command("init router -o mine.yaml")
    command("check mine.yaml --no-pilot seed=3 network.routes[0].p=0.2 +params.x=1 ~grid.params.buffer")
    command("check network=line,ring network.capacity=range(2,6,2) network.arrival_rate=0.1 --no-pilot")
    command("check network=single_queue network.capacity,seed=[[5,1],[10,2]] grid.cases=[{confidence:0.9}]")
    command("run network=single_queue network.capacity=2,3 stop.samples=32 output=out -m -v --fail-fast")
    assert Path("out/report.html").is_file()
    assert "p_full" in command("show out --metric queue.p_full --all")
    command("report out --metric queue.p_full --figures png --csv")
    assert list(Path("out/figures").glob("*.png")) and Path("out/csv/summary.csv").is_file()
    command("verify out --tasks 2")
    command("run network=single_queue network.capacity=-1", status=2)
    failing = "network.arrival_rate=1 network.capacity=400 sampler.max_horizon=5000 method=perfect report.html=false"
    command(f"run network=single_queue {failing}", status=1)


if __name__ == "__main__":
    assert Path(psim.__file__).is_relative_to(os.environ["PYTHONPATH"]) and psim.__version__
    networks()
    one_network()
    many_networks()
    commands()
