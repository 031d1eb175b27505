"""The figures of a study that asks a question: the answers of a search, or cost against what it buys."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from psim.metrics import MetricKey
from sweeps.report.figures.curves import curve_plates, draw_limit
from sweeps.report.figures.drawing.chart import Chart, Ruler
from sweeps.report.figures.drawing.scales import Scale, wants_log
from sweeps.report.figures.drawing.style import COLOURS, INK, Plate
from sweeps.report.figures.heat_maps import heat_map_plates
from sweeps.report.figures.plot_values import caveat
from sweeps.report.view import Quantity, View
from sweeps.report.words import sentences, spell_requirement, when

_MOST_REQUIREMENTS = 4
_VERDICTS = (("infeasible", "#9aa5b1", "o"), ("undecided", COLOURS[4], "D"), ("feasible", COLOURS[0], "s"))


def dimension_plates(view: View) -> Iterator[Plate]:
    """An undecided answer lies between the nearest values proven on its two sides."""
    if not view.is_search or view.points.empty:
        return
    rows = view.points
    other = rows["infeasible_value"].where(rows["status"] == "undecided", rows["value"])
    is_plain = (rows["guarantee"] == "bounds") | ((rows["guarantee"] == "exact") & (rows["status"] == "undecided"))
    rows = rows.assign(estimate=rows["value"], guarantee=rows["guarantee"].mask(is_plain, ""))
    rows = rows.assign(ci_low=np.minimum(rows["value"], other), ci_high=np.maximum(rows["value"], other))
    goal = rows["goal"].iloc[0] if rows["goal"].nunique() == 1 else "best"
    answers = Quantity(f"{goal} {rows['find'].iloc[0]}", "", rows, is_answer=True)
    yield from curve_plates(view, answers, "answer")
    yield from heat_map_plates(view, answers, "answer")


def cheapest_plates(view: View) -> Iterator[Plate]:
    table, points = view.results.cheapest, view.results.points
    for requirement in table["requirement"].value_counts().index[:_MOST_REQUIREMENTS]:
        rows = table[table["requirement"] == requirement]
        metric, _, limit = requirement.rsplit(" ", 2)
        cost, estimate, low, high = rows[["cost", "estimate", "ci_low", "ci_high"]].to_numpy(dtype=np.float64).T
        is_limit = np.isnan(estimate) | ((estimate == 0) & (high > 0))
        value = np.where(is_limit, high, estimate)
        is_log = wants_log(value, MetricKey.parse(metric).declaration.unit == "probability") and float(limit) > 0
        scale = Scale.around(np.concatenate([value, low, high, [float(limit)]]), is_log)
        chart = Chart(Ruler.of("cost", Scale.around(cost)), Ruler.of(metric, scale))
        size, value = 3.5 if len(rows) <= 300 else 1.5, scale.clip(value)
        for status, colour, marker in _VERDICTS:
            if (own := (rows["status"] == status).to_numpy()).any():
                chart.whiskers(cost[own], low[own], high[own], colour, linewidth=0.7, rasterized=len(rows) > 1000)
                chart.marks(cost[own & ~is_limit], value[own & ~is_limit], colour, marker, markersize=size)
                chart.marks(cost[own & is_limit], value[own & is_limit], colour, "v", markersize=size + 1, mfc="white")
                chart.explain(status, colour, marker=marker, linestyle="none")
        if (wins := rows["cheapest"].to_numpy()).any():
            chart.marks(cost[wins], value[wins], INK, "o", markersize=11, mfc="none")
            chart.explain("cheapest", INK, marker="o", markersize=9, mfc="none", linestyle="none")
        draw_limit(chart, float(limit))
        notes = [
            "Each mark is a point of the grid.",
            when((high > low).any(), "The intervals hold for all points together."),
            caveat(set(points["guarantee"][points["point_id"].isin(rows["point_id"])])),
            when(is_limit.any(), "▽ is an upper limit."),
            when(len(rows) < len(table), f"This requirement decides {len(rows):,} of the {len(table):,} points."),
        ]
        yield Plate(
            f"cost-{metric}", "answer", f"Cost and {spell_requirement(requirement)}", sentences(*notes), chart.finish()
        )
