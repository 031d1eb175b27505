"""The cheapest feasible points of a grid under a linear cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sweeps.analysis.evidence import decisive, feasibility
from sweeps.analysis.precision import Outcome

_STATUS = {True: "feasible", False: "infeasible", None: "undecided"}


def candidate(outcome: Outcome, points: int) -> dict[str, Any]:
    """A point's cost and feasibility. The verdicts on all `points` hold together at the study's confidence."""
    point = outcome.work.point
    assert point.cheapest is not None
    cost = math.fsum(price * point.values[key] for key, price in point.cheapest.cost.items())
    group = tuple(value for key, value in point.values.items() if key not in point.cheapest.cost)
    row = {"point_id": outcome.point_id, **point.values, "cost": float(f"{cost:.14g}"), "group": group, "message": ""}
    if outcome.status == "failed":
        return row | {"status": "undecided", "message": outcome.message}
    confidence = 1 - (1 - point.confidence) / (points * len(point.cheapest.require))
    solution = replace(outcome, status="ok", confidence=confidence).solution()
    status = _STATUS[feasibility(solution, point.cheapest.require)]
    return row | {"status": status} | decisive(solution, point.cheapest.require)


def rank(candidates: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Mark the cheapest feasible points among those that agree in every key without a price."""
    groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in candidates:
        groups.setdefault(row["group"], []).append(row)
    ranked = []
    for rows in groups.values():
        least = min((row["cost"] for row in rows if row["status"] == "feasible"), default=math.inf)
        open_below = sum(row["status"] == "undecided" and row["cost"] < least for row in rows)
        doubt = f"{open_below} cheaper point(s) are undecided; more samples may find one of them feasible."
        for row in sorted(rows, key=lambda row: row["cost"]):
            wins = row["status"] == "feasible" and row["cost"] == least
            ranked.append(row | {"cheapest": wins} | ({"message": doubt} if wins and open_below else {}))
    return ranked
