"""A result folder, opened for reading."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from psim import fields
from psim.errors import InputError, UnsupportedError, suggest
from psim.metrics import NETWORK, MetricKey
from psim.solution import Estimate
from sweeps import report
from sweeps.snapshot import File, Snapshot
from sweeps.store import folder as store
from sweeps.store import schemas
from sweeps.store.tables import read_rows
from sweeps.study.grid import cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sweeps.study.point import Point
    from sweeps.study.study import Study

PathLike = str | os.PathLike[str]
Selector = str | Mapping[str, Any] | None


def load(folder: PathLike) -> Results:
    """Open a result folder. For a running or interrupted sweep, the results are those of its finished points."""
    return Results(Path(folder).expanduser())


class Results:
    """The tables of a sweep as pandas frames, each read when first used. Later runs in the folder change none.

    A point is selected by its `point_id`, or by a mapping of enough grid values to tell it from the others.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._snapshot = Snapshot(folder)
        self.manifest = self._snapshot.manifest

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.manifest["counts"].items() if count)
        return f"<Results of {self.manifest['name']} in {self.folder}: {counts}>"

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._read("summary")

    @cached_property
    def distribution(self) -> pd.DataFrame:
        return self._read("distribution")

    @cached_property
    def coupling(self) -> pd.DataFrame:
        return self._read("coupling")

    @cached_property
    def scaling(self) -> pd.DataFrame:
        return self._read("scaling")

    @cached_property
    def dimension(self) -> pd.DataFrame:
        return self._read("dimension")

    @cached_property
    def cheapest(self) -> pd.DataFrame:
        return self._read("cheapest")

    @cached_property
    def points(self) -> pd.DataFrame:
        """One row for each finished point: its id, grid values, method, samples and status."""
        about = ("method", "algorithm", "guarantee", "samples", "status")
        columns = list(dict.fromkeys(["point_id", *self.manifest["columns"], *about]))
        with self._path("summary.parquet").open("rb") as file:
            batches = pq.ParquetFile(file).iter_batches(columns=columns, use_threads=False)
            parts = [batch.to_pandas().drop_duplicates() for batch in batches]
        return pd.concat(parts).drop_duplicates(ignore_index=True) if parts else pd.DataFrame(columns=columns)

    def metric(self, name: str) -> pd.DataFrame:
        """The summary's rows for one metric, such as `network.loss_probability`: one for each point."""
        key = MetricKey.parse(name)
        rows = self._read("summary", [("station", "==", key.station), ("metric", "==", key.metric)])
        rows = rows[rows["job_class"].isna() if key.job_class is None else rows["job_class"] == key.job_class]
        return rows.reset_index(drop=True)

    def samples(self, point: Selector = None) -> pd.DataFrame:
        """The stationary states of a point: one row for each sample, one column for each station."""
        point_id = self._select(point)
        path = self._path(store.STATES) if store.STATES in self.manifest["files"] else self._snapshot.dropped_states()
        states: Any = read_rows(path, [("point_id", "==", point_id)]) if path else []
        if len(states) == 0:
            raise InputError("no states are stored for this point: save_samples is off, or its method draws none")
        named = self._read("summary", [("point_id", "==", point_id), ("station", "!=", NETWORK)])["station"]
        values = states["state"].combine_chunks().flatten().to_numpy().reshape(len(states), -1)
        return pd.DataFrame(values, index=pd.Index(states["sample"].to_numpy(), name="sample"), columns=named.unique())

    def difference(self, metric: str, first: Selector, second: Selector) -> Estimate:
        """The metric at `first` minus the metric at `second`, with an interval that uses the common random numbers.

        The two points' replicates are drawn again here, as many as the point with fewer has. If another version of
        the method drew them, that cannot be done, and the interval is one that holds without the pairing.
        """
        from sweeps.analysis.difference import paired_difference, unpaired_difference

        table = self.metric(metric).drop_duplicates("point_id").set_index("point_id")
        ids = [self._select(first), self._select(second)]
        if not set(ids) <= set(table.index[table["status"] != "failed"]):
            raise InputError(f'one of the two points has failed, or has no "{metric}"')
        rows: list[Any] = [table.loc[point_id] for point_id in ids]
        stored = [Estimate._make(row[key] for key in Estimate._fields) for row in rows]
        doubt = next((row["message"] for row in rows if row["status"] != "ok"), "")
        if min(row["samples"] for row in rows) == 0:
            return unpaired_difference(*stored)._replace(message=doubt)
        one, other = (self._rebuild(point_id, row) for point_id, row in zip(ids, rows, strict=True))
        if one is None or other is None:
            cause = "This psim samples these points differently, so they are not paired and the interval is wider."
            message = f"{cause} Run the study again to pair them. {doubt}".strip()
            return unpaired_difference(*stored)._replace(message=message)
        return paired_difference(one, other, MetricKey.parse(metric), int(min(row["samples"] for row in rows)))

    def predict_steps(self, parameter: str, value: float, where: Mapping[str, Any] | None = None) -> Estimate:
        """The mean coupling time at a larger value of a grid key. `where` fixes the other keys."""
        from sweeps.analysis.scaling import Fit

        fields.choice(parameter, list(self.scaling["parameter"].unique()), "parameter")
        rows = self._matching(self.coupling, where or {}).sort_values(parameter)
        rows = rows[(rows[parameter] > 0) & np.isfinite(rows[parameter])]
        if len(rows) < 2 or rows[parameter].duplicated().any():
            raise InputError(f"give values for the other grid keys that leave one curve along {parameter}", "where")
        fit = Fit(rows[parameter].tolist(), rows["steps"].tolist(), self.manifest["confidence"])
        steps, low, high = fit.predict(fields.positive(value, "value"))
        return Estimate(steps, float("nan"), low, high, "No simple law fits." if fit.law() == "none" else "")

    def write_report(self, path: PathLike | None = None, metrics: Sequence[str] | None = None) -> Path:
        """Write the self-contained HTML report, by default to `report.html` in the result folder."""
        target = Path(path or self._home() / store.REPORT)
        report.write_html(self, target, metrics)
        return target

    def figures(self, metrics: Sequence[str] | None = None) -> dict[str, Figure]:
        """The report's figures as matplotlib figures, by name."""
        return report.figures(self, metrics)

    def save_figures(
        self, folder: PathLike | None = None, format: str = "pdf", metrics: Sequence[str] | None = None
    ) -> list[Path]:
        """Save each figure as pdf, svg or png, by default under `figures/` in the result folder."""
        return report.save_figures(self, Path(folder or self._home() / store.FIGURES), format, metrics)

    def to_csv(self, folder: PathLike | None = None) -> list[Path]:
        """Save each table as CSV, by default under `csv/` in the result folder."""
        return report.write_csv(self, Path(folder or self._home() / store.CSV))

    @property
    def _study(self) -> Study:
        return self._snapshot.study

    @property
    def _study_text(self) -> str:
        return self._snapshot.study_text

    def _home(self) -> Path:
        return self._snapshot.home(self.folder)

    def _path(self, name: str) -> File:
        return File(self._snapshot, name)

    def _read(self, table: str, filters: Sequence[tuple[str, str, Any]] = ()) -> pd.DataFrame:
        name = f"{table}.parquet"
        found = (
            read_rows(self._path(name), filters)
            if name in self.manifest["files"]
            else schemas.schema(table, {}).empty_table()
        )
        frame: pd.DataFrame = found.to_pandas()
        return frame

    def _matching(self, rows: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
        for key, value in values.items():
            column = rows[fields.choice(key, self.manifest["columns"])]
            rows = rows[(column == cell(value)) | (column == str(cell(value)))]
            if rows.empty:
                raise InputError(f"no point has {key}={value}. {suggest(str(value), map(str, column.unique()))}")
        return rows

    def _select(self, point: Selector) -> str:
        rows = self.points
        found = (rows[rows["point_id"] == point] if isinstance(point, str) else self._matching(rows, point or {}))[
            "point_id"
        ]
        if found.nunique() != 1:
            keys = ", ".join(self.manifest["columns"])
            raise InputError(f"{point} selects {found.nunique()} points, not one; give a point_id or values for {keys}")
        return str(found.iloc[0])

    def _rebuild(self, point_id: str, row: Any) -> Point | None:
        study = self._study
        found = row[study.find].item() if study.find else None
        for index in range(len(study)):
            with suppress(UnsupportedError):  # in a search, the value may overload another network of the grid
                point = study.point(index, found)
                if point.id(int(row["samples"]) if study.find else None) == point_id:
                    return point
        return None
