"""The cheapest feasible points of a grid under a linear cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sweeps.analysis.evidence import decisive, feasibility
from sweeps.analysis.precision import Outcome
from sweeps.analysis.stability import instability

_STATUS = {True: "feasible", False: "infeasible", None: "undecided"}


def candidate(outcome: Outcome, points: int) -> dict[str, Any]:
    """A point's cost and feasibility. The verdicts on all `points` hold together at the study's confidence."""
    point = outcome.work.point
    assert point.cheapest is not None
    cost = math.fsum(price * point.values[key] for key, price in point.cheapest.cost.items())
    group = tuple(value for key, value in point.values.items() if key not in point.cheapest.cost)
    row = {"point_id": outcome.point_id, **point.values, "cost": float(f"{cost:.14g}"), "group": group, "message": ""}
    row["method"] = point.method.name  # a grid over `method` may say `auto`
    if outcome.status == "failed":
        is_unstable = instability(point.network, point.method, outcome.work.failure()) is not None
        return row | {"status": "infeasible" if is_unstable else "undecided", "message": outcome.message}
    confidence = 1 - (1 - point.confidence) / (points * len(point.cheapest.require))
    solution = replace(outcome, status="ok", confidence=confidence).solution()
    status = _STATUS[feasibility(solution, point.cheapest.require)]
    message = solution.message if status == "undecided" else ""
    return row | {"status": status, "message": message} | decisive(solution, point.cheapest.require)


def rank(candidates: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Mark the cheapest feasible points among those that agree in every key without a price."""
    groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in candidates:
        groups.setdefault(row["group"], []).append(row)
    ranked = []
    for number, rows in enumerate(groups.values()):
        least = min((row["cost"] for row in rows if row["status"] == "feasible"), default=math.inf)
        rows.sort(key=lambda row: row["cost"])
        open_below = [row for row in rows if row["status"] == "undecided" and row["cost"] < least]
        doubt = f"{len(open_below)} cheaper point(s) are undecided, and one of them may be feasible."
        doubt += next((f" At cost {row['cost']:g}: {row['message']}" for row in open_below if row["message"]), "")
        for row in rows:
            wins = row["status"] == "feasible" and row["cost"] == least
            ranked.append(
                row | {"cheapest": wins, "group": number} | ({"message": doubt} if wins and open_below else {})
            )
    return ranked
