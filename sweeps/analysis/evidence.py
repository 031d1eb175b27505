"""Whether a solution meets requirements, and the evidence for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from psim.solution import Solution
from sweeps.study.settings import Requirement


def verdict(solution: Solution, requirement: Requirement) -> bool | None:
    """None if the interval straddles the limit, or the method doubts its own intervals."""
    return requirement.verdict(solution[requirement.key]) if solution.status == "ok" else None


def guess(solution: Solution, requirement: Requirement) -> bool:
    """The verdict if there is one, and otherwise the side of the limit that the estimate is on."""
    found = solution[requirement.key]
    proven = verdict(solution, requirement)
    centre = (found.ci_low + found.ci_high) / 2 if math.isnan(found.estimate) else found.estimate
    return requirement.holds(centre) if proven is None else proven


def feasibility(solution: Solution, requirements: Sequence[Requirement]) -> bool | None:
    verdicts = [verdict(solution, requirement) for requirement in requirements]
    return False if False in verdicts else None if None in verdicts else True


def decisive(solution: Solution, requirements: Sequence[Requirement]) -> dict[str, Any]:
    """The requirement that decides: a missed one, else an open one, else the one met most narrowly."""

    def rank(requirement: Requirement) -> tuple[int, float]:
        found = solution[requirement.key]
        margin = min(abs(found.ci_low - requirement.limit), abs(found.ci_high - requirement.limit))
        return (False, None, True).index(verdict(solution, requirement)), margin / (abs(requirement.limit) or 1)

    requirement = min(requirements, key=rank)
    found = solution[requirement.key]
    return {
        "requirement": str(requirement),
        "estimate": found.estimate,
        "ci_low": found.ci_low,
        "ci_high": found.ci_high,
    }
