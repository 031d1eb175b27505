"""The answers of `optimize` in words. The terminal and the page share these."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from psim.metrics import MetricKey
from sweeps.report.formatting import grid_value, is_missing, reading
from sweeps.report.words import counted, spell_requirement, when
from sweeps.results.frames import Frames
from sweeps.study.designs import short_names

Row = dict[Any, Any]


class Optima:
    """`names` maps the keys that were searched to their short names."""

    def __init__(self, results: Frames) -> None:
        self._results, self.table = results, results.optimum
        self.grid_keys: list[str] = [key for keys in results.manifest["axes"] for key in keys]
        keys = [key for key in results.manifest["columns"] if key not in self.grid_keys]
        self.names = dict(zip(keys, short_names(keys), strict=True))

    def designs(self, row: Row) -> pd.DataFrame:
        return self._results.read("designs", ("grid_index", "==", row["grid_index"]))

    def question(self, row: Row, sign: bool = True) -> str:
        """What was asked for at a point of the grid, as a noun. Without `sign`, relations are in ASCII."""
        limits = self.designs(row)["requirement"].dropna().unique()
        limits = " and ".join(map(spell_requirement if sign else str, limits))
        if is_missing(row["goal"]):
            return f"cheapest design that meets {limits or 'the requirements'}"
        verb, metric = row["goal"].split(" ", 1)
        budget = when(not is_missing(row["budget"]), f" within a budget of {grid_value(row['budget'])}")
        return f"design with the {'most' if verb == 'maximize' else 'least'} {metric}{budget}" + when(
            limits, f" that meets {limits}"
        )

    def common_question(self, sign: bool = True) -> str:
        """For the whole grid, whose axes may change the limits or the budget."""
        rows: list[Row] = self.table.iloc[[0, len(self.table) // 2, -1]].to_dict("records")
        is_fixed = self.table["budget"].nunique() <= 1 and self.table["goal"].nunique() <= 1
        questions = {self.question(row, sign) for row in rows}
        if len(questions) == 1 and is_fixed and len(self._limits) <= self.designs(rows[0])["requirement"].nunique():
            return questions.pop()
        if self.table["goal"].isna().all():
            return "cheapest design that meets the requirements"
        return f"best design to {' or '.join(self.table['goal'].dropna().unique())}"

    def readings(self, row: Row) -> dict[str, str]:
        """The study's metrics at the answer."""
        return {name: reading(own[row["point_id"]]) for name, own in self._metrics.items() if row["point_id"] in own}

    def nearest(self, row: Row) -> str:
        """The evidence of a search without an answer, which is of the design that its message names."""
        if row["status"] == "ok" or is_missing(row["requirement"]):
            return ""
        return f"At the nearest, {row['requirement'].rsplit(' ', 2)[0]} is {reading(row)}."

    def saving(self, row: Row) -> str:
        """Against equal sizes, as a share of their cost or of their goal."""
        own, equal = ("cost", "equal_cost") if is_missing(row["goal"]) else ("goal_estimate", "equal_goal_estimate")
        if is_missing(row[equal]) or is_missing(row[own]) or not row[equal]:
            return ""
        gain = (row[own] / row[equal] - 1) * (1 if str(row["goal"]).startswith("maximize") else -1)
        return f"{100 * gain + 0.0:.{0 if abs(gain) >= 0.095 or not gain else 1}f}%"

    def against_equal(self, row: Row) -> str:
        if not (share := self.saving(row)):
            return ""
        each, cost = grid_value(row["equal_value"]), grid_value(row["equal_cost"])
        if is_missing(row["goal"]):
            saved = row["equal_cost"] - row["cost"]
            return f"Equal sizes need {each} each, at cost {cost}" + (
                f": this design saves {saved:.6g} ({share})." if saved > 0 else ", so nothing is saved."
            )
        outcome = "there is no gain" if float(share[:-1]) <= 0 else f"this design is {share} better"
        return f"The best equal sizes, {each} each at cost {cost}, give {row['equal_goal_estimate']:.4g}: {outcome}."

    def attribution(self) -> str:
        table, found = self.table.dropna(subset="guarantee"), []
        for method, rows in table.groupby("method", sort=False):
            if rows["samples"].max() > 0:
                level = " or ".join(f"{100 * each:.12g}%" for each in sorted(rows["confidence"].dropna().unique()))
                fresh = f"on up to {int(rows['samples'].max()):,} fresh samples" if len(rows) > 1 else ""
                fresh = fresh or f"on {int(rows['samples'].max()):,} fresh samples"
                proven = when((rows["status"] == "ok").any(), f"the answer was checked {fresh}, and ")
                found.append(
                    f"Method {method}: {proven}all verdicts of a search hold together with {level} confidence."
                )
            elif (levels := rows["confidence"].dropna()).size:
                found.append(
                    f"Method {method}; sampled verdicts hold together with {100 * levels.min():.12g}% confidence."
                )
            else:
                found.append(
                    f"Method {method}: the evidence is {' or '.join(rows['guarantee'].unique())}.".replace(
                        "is bounds", "is sure bounds"
                    )
                )
        return " ".join([*found, f"{counted(int(self.table['probes'].sum()), 'design')} tried."])

    @cached_property
    def _limits(self) -> list[str]:
        return list(self._results.read("designs", columns=["requirement"])["requirement"].dropna().unique())

    @cached_property
    def _metrics(self) -> dict[str, dict[str, Row]]:
        asked = self._results.read("designs", columns=["metric"])["metric"].unique()
        tables = {
            name: self._results.read_metric(MetricKey.parse(name))
            for name in (*asked, *self._results.manifest["metrics"])
        }
        return {
            name: {row["point_id"]: row for row in table[table["status"] != "failed"].to_dict("records")}
            for name, table in tables.items()
        }
