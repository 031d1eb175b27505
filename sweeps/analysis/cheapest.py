"""The cheapest feasible points of a grid under a linear cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sweeps.analysis.evidence import decisive, feasibility
from sweeps.analysis.outcome import Outcome
from sweeps.analysis.stability import instability
from sweeps.study.point import Point

_STATUS = {True: "feasible", False: "infeasible", None: "undecided"}


def cost_of(point: Point) -> float:
    assert point.cheapest is not None
    return float(f"{math.fsum(price * point.values[key] for key, price in point.cheapest.cost.items()):.14g}")


def group_of(point: Point) -> tuple[Any, ...]:
    """Points compete only with those that agree in every key without a price."""
    assert point.cheapest is not None
    return tuple(value for key, value in point.values.items() if key not in point.cheapest.cost)


def candidate(outcome: Outcome, points: int) -> dict[str, Any]:
    """A point's cost and feasibility. An outcome without a confidence of its own had one look, as all `points` had."""
    point = outcome.work.point
    assert point.cheapest is not None
    row = {
        "point_id": outcome.point_id,
        **point.values,
        "cost": cost_of(point),
        "group": group_of(point),
        "message": "",
    }
    row["method"] = point.method.name  # a grid over `method` may say `auto`
    if outcome.status == "failed":
        is_unstable = instability(point.network, point.method, outcome.work.failure()) is not None
        return row | {"status": "infeasible" if is_unstable else "undecided", "message": outcome.message}
    confidence = outcome.confidence or 1 - (1 - point.confidence) / (points * len(point.cheapest.require))
    solution = replace(outcome, status="ok", confidence=confidence).solution()
    row["method"] = solution.method if outcome.kept else row["method"]
    status = _STATUS[feasibility(solution, point.cheapest.require)]
    message = solution.message if status == "undecided" else outcome.message * (outcome.status == "ok")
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
        doubt = f"Cheaper points that are undecided, and may be feasible: {len(open_below):,}."
        doubt += next((f" At cost {row['cost']:g}: {row['message']}" for row in open_below if row["message"]), "")
        for row in rows:
            wins = row["status"] == "feasible" and row["cost"] == least
            ranked.append(
                row | {"cheapest": wins, "group": number} | ({"message": doubt} if wins and open_below else {})
            )
    return ranked
