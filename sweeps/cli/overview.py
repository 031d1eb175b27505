"""The results of a sweep, for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from psim.errors import InputError
from psim.metrics import MetricKey
from sweeps.api.results import Results
from sweeps.cli.optimum import print_optimum
from sweeps.cli.printing import abridged, ends, fits, print_table, say
from sweeps.report import attribution
from sweeps.report.formatting import duration, grid_value, is_missing, reading
from sweeps.report.hints import hint, is_rare
from sweeps.report.standings import Standings
from sweeps.report.words import sentences, spell_absence, spell_counts, spell_state, when, without_numbers
from sweeps.study.point import spell

Row = dict[Any, Any]


def print_results(results: Results, metrics: Sequence[str] | None = None, everything: bool = False) -> None:
    manifest = results.manifest
    most = manifest["points"] * 2 if everything else 60
    tables = {name: results.metric(name) for name in metrics or manifest["metrics"]}
    finished = manifest["points"] - manifest["counts"].get("unfinished", 0)
    for name, table in tables.items():
        if metrics and finished and table.empty:
            stations = results.summary["station"].unique()
            raise InputError(spell_absence(MetricKey.parse(name), stations), "--metric")
    if finished:
        say("")
        if (results.dimension.empty and results.optimum.empty) or metrics:
            _print_points(results, tables, most)
        _print_dimension(results, most)
        print_optimum(results, most)
        _print_cheapest(results)
        _print_scaling(results)
    say(f"{manifest['name']}: {spell_counts(manifest['counts'].items())}. {spell_state(manifest['state'])}".rstrip())
    if manifest["state"] == "complete":
        say(f"Files in {results.folder}: {', '.join(manifest['files'])}")


def _selected(table: pd.DataFrame, most: int) -> list[Row | None]:
    places = ends(len(table), most)
    rows = iter(table.iloc[[place for place in places if place is not None]].to_dict("records"))
    return [None if place is None else next(rows) for place in places]


def _values(row: Row, keys: Sequence[str]) -> list[str]:
    return [grid_value(row[key]) for key in keys]


def _place(row: Row, keys: Sequence[str]) -> str:
    return spell({key: grid_value(row[key]) or None for key in keys})


def _print_points(results: Results, tables: dict[str, pd.DataFrame], most: int) -> None:
    keys, points = results.manifest["columns"], results.points
    shown = _selected(points, most)
    ids = [point["point_id"] for point in shown if point]
    found = {
        name: {row["point_id"]: row for row in table[table["point_id"].isin(ids)].to_dict("records")}
        for name, table in tables.items()
    }
    solved = points[points["status"] != "failed"]
    varied = {"method": solved["method"], "samples": solved["samples"], "status": points["status"]}
    extras = [key for key, values in varied.items() if key not in keys and values.nunique() > 1]

    def cells(point: Row) -> list[str]:
        values = [reading(found[name].get(point["point_id"])) for name in tables]
        return [*_values(point, keys), *values, *_values(point, extras)]

    print_table([*keys, *tables, *extras], abridged(shown, cells))
    about = f"{attribution.of_points(points, attribution.level(results))} {attribution.of_shared_rows(results)}".strip()
    say(sentences(about, when(None in shown, f"{len(points):,} points; `psim show --all` prints them all.")))
    better = hint(results, tables)
    for name, table in tables.items():
        is_told = is_rare(table) & (table["status"] == "ok") & bool(better)
        noted = table[(table["message"] != "") & ~is_told].drop_duplicates("point_id")
        noted = noted.assign(
            cause=noted["message"].mask(noted["status"] == "failed", noted["message"].map(without_numbers))
        )
        for row in noted.drop_duplicates("cause").head(2).to_dict("records") if not noted.empty else ():
            others = int((noted["cause"] == row["cause"]).sum()) - 1
            place = _place(row, keys) + when(others, f" and {others:,} more")
            if row["status"] == "ok" or name == next(iter(tables)):
                say(f"{name if row['status'] == 'ok' else row['status'].capitalize()} at {place}: {row['message']}")
    say(better + when(better, "\n"))


def _print_dimension(results: Results, most: int) -> None:
    if results.dimension.empty:
        return
    table = attribution.searches(results)
    extras = ["methods"] if table["methods"][table["methods"] != ""].nunique() > 1 else []
    keys = [key for axis in results.manifest["axes"] for key in axis]

    def evidence(row: Row, side: str) -> str:
        if is_missing(row[f"{side}_value"]):
            return ""
        metric = row[f"{side}_requirement"].rsplit(" ", 2)[0]
        found = "unstable" if metric == "stability" else f"{metric} {reading(row, f'{side}_')}"
        return f"{grid_value(row[f'{side}_value'])}: {found}"

    def cells(row: Row) -> list[str]:
        sides = [evidence(row, side) for side in ("feasible", "infeasible")]
        return [*_values(row, [*keys, "value"]), row["status"], *sides, *(row[key] for key in extras)]

    shown, question = _selected(table, most), f"{table['goal'][0]} {table['find'][0]}"
    header = [*keys, question, "status", "met at", "missed at", *["evidence by"] * len(extras)]
    print_table(header, abridged(shown, cells))
    for row in [row for row in shown if row and row["message"]][:5]:
        say(f"At {_place(row, keys)}: {row['message']}")
    if about := attribution.of_searches(table):
        say(f"{about}\n")


def _print_cheapest(results: Results) -> None:
    if results.cheapest.empty:
        return
    standings = Standings(results)
    keys, winners = [*standings.unpriced, *standings.priced], standings.winners
    say(standings.lead("every requirement"))
    if not winners.empty:
        if used := attribution.method_by_point(results):
            keys, winners = list(dict.fromkeys([*keys, "method"])), winners.assign(method=winners["point_id"].map(used))
        shown = _selected(winners, 30)
        rows = abridged(shown, lambda row: [*_values(row, [*keys, "cost"]), row["requirement"], reading(row)])
        header = [*keys, "cost", "tightest requirement", "value"]
        for part in [slice(None)] if fits(header, rows) else [slice(-2), slice(-3, None)]:
            print_table(header[part], [row and row[part] for row in rows])
    for line in (*standings.losers(), *attribution.doubts_of_cheapest(standings.table)):
        say(line)
    is_sampled = (standings.table["ci_high"] > standings.table["ci_low"]).any()
    say(sentences(standings.tally(), when(is_sampled, "These verdicts and intervals hold all together.")) + "\n")


def _print_scaling(results: Results) -> None:
    """The first few fits along a size, such as a capacity; the table on disk has them all."""
    table = results.scaling
    table = table[table["parameter"].isin(results.points.select_dtypes("integer").columns) & (table["points"] > 2)]
    if table.empty:
        return
    keys = results.manifest["columns"]
    rows = [
        [
            row["parameter"],
            ", ".join(f"{key.rpartition('.')[2]}={grid_value(row[key])}" for key in keys if not is_missing(row[key])),
            reading(row, estimate="exponent"),
            reading(row, "tail_", "exponent"),
            row["law"],
            f"{duration(row['next_seconds_per_sample'])} at {grid_value(row['next_value'])}"
            if row["next_value"] > 0
            else "",
        ]
        for row in table.head(8).to_dict("records")
    ]
    print_table(
        [f"{results.measure} against", "at", "exponent", "larger half", "law", "a sample would take"],
        rows,
        text_columns=2,
    )
