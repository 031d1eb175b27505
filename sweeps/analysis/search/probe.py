"""What a search knows about one value of its key."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from psim.errors import PsimError
from psim.metrics import MetricKey
from psim.solution import Solution
from sweeps.analysis import evidence
from sweeps.analysis.outcome import Outcome
from sweeps.study.settings import Requirement

Condition = Requirement | None  # None stands for having numbers at all, which every requirement presumes


@dataclass(frozen=True)
class Probe:
    """A `blank` probe lacks a number for some requirement: the metric is undefined, or there is an `error`.

    `overloaded` is None unless the network is proven unstable; see `stability.instability`. Such a probe may stand
    for the `edge` of the stable values on its side, with the metrics that are known there.
    """

    value: float
    level: float
    outcome: Outcome | None = None
    solution: Solution | None = None
    blank: bool = True
    error: PsimError | None = None
    overloaded: frozenset[str] | None = None
    edge: Mapping[MetricKey, float] = field(default_factory=dict)
    samples: int = 0  # of all methods

    @property
    def unstable(self) -> bool:
        return self.overloaded is not None

    def verdict(self, condition: Condition) -> bool | None:
        if self.solution is None:
            return False if self.unstable else None
        return (not self.blank or None) if condition is None else evidence.verdict(self.solution, condition)

    def misses(self, conditions: Sequence[Condition]) -> bool:
        return any(self.verdict(each) is False for each in conditions)

    def meets(self, conditions: Sequence[Condition]) -> bool:
        return all(self.verdict(each) for each in conditions)

    def seems_to_meet(self, conditions: Sequence[Condition]) -> bool:
        """By the estimates, where the intervals leave it open."""
        found = self.solution
        return found is not None and all(
            not self.blank if each is None else evidence.guess(found, each) for each in conditions
        )
