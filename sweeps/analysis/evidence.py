"""Whether a solution meets requirements, and the evidence for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from psim.solution import Estimate, Solution
from sweeps.analysis.guarantees import Guarantee
from sweeps.study.settings import Requirement, ends


def has_number(solution: Solution, requirement: Requirement) -> bool:
    return not math.isnan(_centre(solution[requirement.key]))


def verdict(solution: Solution, requirement: Requirement) -> bool | None:
    """None if the interval straddles the limit, or the method doubts its own intervals.

    A metric that is surely undefined meets no limit. A sampler may only have missed the jobs that define it.
    """
    if solution.guarantee == Guarantee.EXACT and not has_number(solution, requirement):
        return False
    return requirement.verdict(solution[requirement.key]) if solution.status == "ok" else None


def guess(solution: Solution, requirement: Requirement) -> bool:
    """The verdict if there is one, and otherwise the side of the limit that the estimate is on."""
    proven = verdict(solution, requirement)
    return requirement.holds(_centre(solution[requirement.key])) if proven is None else proven


def feasibility(solution: Solution, requirements: Sequence[Requirement]) -> bool | None:
    verdicts = [verdict(solution, requirement) for requirement in requirements]
    return False if False in verdicts else None if None in verdicts else True


def decisive(solution: Solution, requirements: Sequence[Requirement]) -> dict[str, Any]:
    """The requirement that decides: a missed one, else an open one, else the one met most narrowly."""

    def rank(requirement: Requirement) -> tuple[int, float]:
        margin = min(abs(end - requirement.limit) for end in ends(solution[requirement.key]))
        return (False, None, True).index(verdict(solution, requirement)), margin / (abs(requirement.limit) or 1)

    requirement = min(requirements, key=rank)
    found = solution[requirement.key]
    return {
        "requirement": str(requirement),
        "estimate": found.estimate,
        "ci_low": found.ci_low,
        "ci_high": found.ci_high,
    }


def _centre(found: Estimate) -> float:
    return (found.ci_low + found.ci_high) / 2 if math.isnan(found.estimate) else found.estimate
