"""The answer that heads the page: of a search, of a choice by cost, or else the chosen metrics."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from psim.metrics import MetricKey
from sweeps.formatting import grid_value, is_missing
from sweeps.report.axes import spell_value, spread
from sweeps.report.tables import MOST_ROWS, Block, Table, counted, reading, tabulate
from sweeps.report.view import Quantity, Row, View, first_row, records

_MOST_OPEN_ROWS = 30
_MOST_REMARKS = 4


def answer(view: View) -> Block:
    if view.points.empty:
        return Block("No point has finished yet.")
    if view.is_search:
        return _search(view)
    if (view.points["status"] == "failed").all():
        return Block("There are no numbers: every finished point failed.")
    return _metrics(view) if view.results.cheapest.empty else _cheapest(view)


def _grid_cells(view: View, row: Row) -> dict[str, str]:
    return {key: spell_value(row[key]) for key in view.keys}


def _search(view: View) -> Block:
    rows = view.points
    find, goal = rows["find"].iloc[0], " or ".join(rows["goal"].unique())
    heading = f"{goal} {find}"

    def evidence(row: Row, side: str) -> str:
        if is_missing(row[f"{side}_value"]):
            return ""
        requirement, value = row[f"{side}_requirement"], grid_value(row[f"{side}_value"])
        if requirement == "stability":
            return f"{value}: the network is unstable"
        metric, relation, limit = requirement.rsplit(" ", 2)
        return f"{value}: {metric} is {reading(row, f'{side}_')}, against {_signs(relation)} {limit}"

    def cells(row: Row) -> dict[str, str]:
        return _grid_cells(view, row) | {
            heading: grid_value(row["value"]) or "none",
            "status": row["status"],
            "met at": evidence(row, "feasible"),
            "missed at": evidence(row, "infeasible"),
        }

    block = Block(f"The {heading} that meets {_requirements(view)}.")
    if len(rows) == 1:
        only = cells(first_row(rows))
        block.cards.append((heading, only[heading], "" if only["status"] == "ok" else only["status"]))
    block.tables.append(tabulate(rows, cells, "dimension", ("status", "met at", "missed at"), heading))
    if rows["total_samples"].any():
        level = "its stated" if "confidence" in view.keys else f"{100 * view.manifest['confidence']:.10g}%"
        block.remarks.append(f"Each answer holds with {level} confidence for its whole search.")
    if rows["guarantee"].isin(["approximate"]).any():
        block.remarks.append("An answer from an approximate method is only as good as that method's estimates.")
    block.remarks.append(
        f"The search takes each metric to be monotone in {find}. It tried {counted(rows['probes'].sum(), 'value')}"
        + (f" and drew {counted(rows['total_samples'].sum(), 'sample')}." if rows["total_samples"].any() else ".")
    )
    return block


def _cheapest(view: View) -> Block:
    table = view.results.cheapest
    winners = table[table["cheapest"]]

    def cells(row: Row) -> dict[str, str]:
        return _grid_cells(view, row) | {
            "cost": grid_value(row["cost"]),
            "status": row["status"],
            "deciding requirement": "" if is_missing(row["requirement"]) else _signs(row["requirement"]),
            "value": reading(row),
        }

    prose = ("status", "deciding requirement")
    block = Block(f"No point is proven to meet {_requirements(view)}.")
    if len(winners):
        which = "point that meets" if len(winners) == 1 else "points that meet"
        block.lead = f"The cheapest {which} {_requirements(view)}."
        block.tables.append(tabulate(winners, cells, "cheapest", prose, "cost"))
    ranked = tabulate(table.sort_values("cost", kind="stable"), cells, "cheapest", prose)
    block.tables.append(replace(ranked, folded="Points by cost"))
    counts = ", ".join(f"{count:,} {status}" for status, count in table["status"].value_counts().items())
    block.remarks.append(f"Of {counted(len(table), 'point')}: {counts}.")
    if winners["cost"].nunique() > 1:
        block.remarks.append("Points compete only with those that agree in every key without a price.")
    return block


def _requirements(view: View) -> str:
    if view.study is not None:
        ends = (view.study.example(index) for index in spread(len(view.study), 1 + len(view.axes) * 4))
        asked = {question.require for point in ends if (question := point.dimension or point.cheapest)}
        if len(asked) == 1:
            return " and ".join(_signs(str(requirement)) for requirement in asked.pop())
    return "every requirement"


def _signs(requirement: str) -> str:
    return requirement.replace("<=", "≤").replace(">=", "≥")


def _metrics(view: View) -> Block:
    block = Block(remarks=[_provenance_of_numbers(view), *metric_notes(view)])
    if len(view.points) == 1:
        point = first_row(view.points)
        block.lead = f"At {view.place(point)}." * bool(view.keys)
        for quantity in (quantity for quantity in view.metrics if len(quantity.rows)):
            value = reading(first_row(quantity.rows)) or "undefined"
            block.cards.append((quantity.name, value, MetricKey.parse(quantity.name).declaration.unit))
    elif len(view.points) <= _MOST_OPEN_ROWS:
        block.tables.append(_points(view))
    else:
        block.lead = f"The range of each metric over {counted(len(view.points), 'point')}."
        extremes = [row for quantity in view.metrics for row in _extremes(view, quantity)]
        block.tables.append(Table(("metric", "", "value", "at"), extremes, prose=("metric", "", "at"), strong="value"))
        block.tables.append(replace(_points(view), folded="Point by point"))
    return block


def _points(view: View) -> Table:
    levels = [axis.column for axis in view.axes]
    shown = view.points.iloc[spread(len(view.points), MOST_ROWS)]
    found = {}
    for quantity in view.metrics:
        rows = records(quantity.rows[quantity.rows["point_id"].isin(shown["point_id"])])
        found[quantity.name] = {tuple(row[level] for level in levels): row for row in rows}
    extras = [key for key in ("method", "samples") if key not in view.keys and view.points[key].nunique() > 1]
    extras += ["status"] * bool((view.points["status"] != "ok").any())

    def cells(point: Row) -> dict[str, str]:
        values = {name: reading(rows.get(tuple(point[level] for level in levels))) for name, rows in found.items()}
        return _grid_cells(view, point) | values | {key: grid_value(point[key] or None) for key in extras}

    return tabulate(view.points, cells, "summary")


def _extremes(view: View, quantity: Quantity) -> list[list[str]]:
    """Bounds count by their upper end, and so does an event that no sample saw."""
    rows = quantity.rows
    values = rows["estimate"].where(rows["estimate"] > 0, rows["ci_high"].fillna(rows["estimate"]))
    if values.isna().all():
        return []
    ends = {"lowest": first_row(rows.loc[[values.idxmin()]]), "highest": first_row(rows.loc[[values.idxmax()]])}
    return [[quantity.name, end, reading(row), view.place(row)] for end, row in ends.items()]


def _provenance_of_numbers(view: View) -> str:
    points = view.points[view.points["status"] != "failed"]
    kinds = points[["method", "algorithm", "guarantee"]].drop_duplicates().to_numpy().tolist()
    text = "; ".join(f"{method} ({algorithm}): {guarantee}" for method, algorithm, guarantee in kinds)
    samples = points["samples"][points["samples"] > 0]
    if samples.empty:
        return f"Method {text}."
    count = f"{samples.min():,}" + f" to {samples.max():,}" * int(samples.min() < samples.max())
    return f"Method {text}. {count} samples a point, with {view.level} intervals."


def metric_notes(view: View) -> list[str]:
    """What the methods say about single numbers at points that are otherwise sound."""
    notes = []
    for quantity in view.metrics:
        rows: pd.DataFrame = quantity.rows[(quantity.rows["status"] == "ok") & (quantity.rows["message"] != "")]
        for row in records(rows.drop_duplicates("message").head(_MOST_REMARKS + 1)):
            others = int((rows["message"] == row["message"]).sum()) - 1
            where = f" at {view.place(row)}" * bool(view.keys) + f" and {others:,} more" * bool(others)
            notes.append(f"{quantity.name}{where}: {row['message']}")
    more = ["The message column of summary.parquet has further notes."] * (len(notes) > _MOST_REMARKS)
    return notes[:_MOST_REMARKS] + more
