"""Derive the result tables from the journal, in the order of the grid."""

from __future__ import annotations

import math
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psim.errors import ComputationError
from psim.interrupt import checkpoint
from psim.metrics import NETWORK, NETWORK_METRICS, STATION_METRICS, MetricKey
from psim.solution import Estimate, Solution
from sweeps.analysis import cheapest
from sweeps.analysis.dimension import Answer
from sweeps.analysis.precision import Outcome
from sweeps.analysis.scaling import Observed, scaling_rows, student
from sweeps.execution.driver import replay
from sweeps.jobs import jobs
from sweeps.store import codec, schemas
from sweeps.store.files import writing
from sweeps.store.folder import SAMPLES, STATES
from sweeps.store.journal import Journal
from sweeps.store.tables import TableWriter, table_writer
from sweeps.study.study import Study, Survey


def export(study: Study, survey: Survey, journal: Journal, folder: Path) -> tuple[list[str], Counter[str]]:
    """Write the tables for all finished points. Return the files' names and the number of points by status."""
    grid = {key: schemas.grid_type(kinds) for key, kinds in survey.kinds.items()}
    names = ["summary", "distribution", "coupling", "scaling"]
    names += [name for name in ("dimension", "cheapest") if study.config.get(name)]
    layout = {f"{name}.parquet": schemas.schema(name, grid) for name in names}
    if study.find:
        layout["dimension.parquet"] = schemas.schema("dimension", {key: grid[key] for key in study.grid.keys})
    if study.save_samples:
        layout[f"{SAMPLES}/{STATES}"] = schemas.SAMPLES
        with writing(folder / SAMPLES):
            (folder / SAMPLES).mkdir(exist_ok=True)
    counts: Counter[str] = Counter()
    with ExitStack() as stack:
        tables = _Tables({Path(n).stem: stack.enter_context(table_writer(folder / n, s)) for n, s in layout.items()})
        candidates = []
        for job in jobs(study, journal):
            checkpoint()
            finding = replay(job)
            if isinstance(finding, Answer):
                tables.writers["dimension"].add(finding.row)
                for outcome in finding.outcomes:
                    tables.add(outcome)
                counts[finding.row["status"]] += 1
            elif finding is not None:
                finding = tables.add(finding)
                counts[finding.status] += 1
                if finding.work.point.cheapest:
                    candidates.append(cheapest.candidate(finding, len(study)))
            else:
                counts["unfinished"] += 1
        for row in scaling_rows(study.grid, tables.observed):
            checkpoint()
            tables.writers["scaling"].add(row)
        for row in cheapest.rank(candidates) if not counts["unfinished"] else ():
            tables.writers["cheapest"].add(row)
    return list(layout), counts


class _Tables:
    def __init__(self, writers: dict[str, TableWriter]) -> None:
        self.writers = writers
        self.observed: list[Observed] = []
        self._with_states: set[str] = set()

    def add(self, outcome: Outcome) -> Outcome:
        """Add a point's rows, and return the outcome with the status that they have."""
        solution = _solution(outcome)
        point = outcome.work.point
        shared = {"point_id": outcome.point_id, **point.values}
        self._add_summary(shared, solution)
        if (laws := solution.laws) is not None:
            columns = {"station": [laws.stations[k] for k in laws.station.tolist()], "jobs": laws.jobs}
            columns |= {"probability": laws.probability, "ci_low": laws.low, "ci_high": laws.high}
            self.writers["distribution"].add(shared, columns)
        if solution.status != "failed":
            if outcome.work.couplings:
                self._add_coupling(shared, outcome, solution.algorithm)
            if outcome.point_id not in self._with_states:
                self._with_states.add(outcome.point_id)
                for first, states in outcome.work.states():
                    columns = {"sample": np.arange(first, first + len(states)), "state": states}
                    self.writers["states"].add(shared, columns, values=states.size)
        return replace(outcome, status=solution.status, message=solution.message)

    def _add_summary(self, shared: dict[str, Any], solution: Solution) -> None:
        columns: dict[str, Any] = dict(zip(MetricKey._fields, zip(*solution.estimates, strict=True), strict=True))
        columns.update(zip(Estimate._fields, zip(*solution.estimates.values(), strict=True), strict=True))
        if solution.message:
            columns["message"] = [f"{solution.message} {note}".strip() for note in columns["message"]]
        about = {key: getattr(solution, key) for key in ("samples", "method", "algorithm", "guarantee", "status")}
        self.writers["summary"].add(shared | about, columns)

    def _add_coupling(self, shared: dict[str, Any], outcome: Outcome, algorithm: str) -> None:
        work, point = outcome.work, outcome.work.point
        times = work.coupling_times()
        count, mean, ordered = len(times.steps), float(times.steps.mean()), np.sort(times.steps)
        error = float(times.steps.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
        margin, seconds = error * student(count, point.confidence), work.sample_seconds() / work.samples
        row = shared | {"algorithm": algorithm, "samples": count, "mean_steps": mean, "std_error": error}
        row |= {"ci_low": max(mean - margin, 0.0), "ci_high": mean + margin, "mean_time": mean / times.event_rate}
        row |= {name: int(ordered[math.ceil(round(share * count, 9)) - 1]) for name, share in schemas.QUANTILES.items()}
        row |= {"steps_per_sample": work.plan().steps, "seconds_per_sample": seconds}
        self.writers["coupling"].add(row | {"method": point.method.name}, {"steps": times.steps[None]}, values=count)
        self.observed.append(Observed(point.values, algorithm, codec.narrow(times.steps), seconds, point.confidence))


def _solution(outcome: Outcome) -> Solution:
    """A failed point has all its rows too, without numbers, so that no selection of rows can hide it."""
    message, point = outcome.message, outcome.work.point
    if outcome.status != "failed":
        try:
            return outcome.solution()
        except ComputationError as error:
            message = str(error)
    keys = [MetricKey(station, metric) for station in point.network.index for metric in STATION_METRICS]
    keys += [MetricKey(NETWORK, metric) for metric in NETWORK_METRICS]
    blank = Estimate(math.nan, math.nan, math.nan, math.nan)
    estimates = {key: blank for key in keys if point.method.gives(key, point.request.options)}
    return Solution(estimates, point.method.name, point.algorithm, point.method.guarantee, None, 0, "failed", message)
