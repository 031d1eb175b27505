"""What is known about one design."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from psim.kernels.array_types import Floats
from psim.solution import Estimate
from sweeps.analysis.optimize.space import Design, rounded
from sweeps.analysis.outcome import Outcome
from sweeps.study.optimize import Optimize
from sweeps.study.settings import ends

_BARELY = 1e-12
_GOAL_DIGITS = 9  # a solver's last digits must not decide between designs that are equally good


@dataclass(frozen=True)
class Trial:
    """`found` has an estimate for each of `Optimize.metrics`, or none, and then `note` says why.

    `verdicts` (for each requirement) and `feasible` are None unless they are proven. The samples of the search prove
    nothing, since it chose the design by them: only a trial that `is_evidence` has verdicts.
    `seconds` is nominal, never a measured time. `overloaded` are the stations whose `loads` prove it unstable.
    A trial that `is_brief` has a large error, but shares most of it with the other brief ones.
    """

    design: Design
    cost: float
    found: tuple[Estimate, ...] = ()
    verdicts: tuple[bool | None, ...] = ()
    feasible: bool | None = None
    is_evidence: bool = True
    is_doubted: bool = False
    note: str = ""
    method: str = ""
    guarantee: str = ""
    samples: int = 0
    seconds: float = 0.0
    outcome: Outcome | None = None
    loads: Mapping[str, float] = field(default_factory=dict)
    overloaded: frozenset[str] = frozenset()
    is_brief: bool = False


class Measures:
    """The metrics of a question, each turned so that less is better. The goal, if there is one, is the first."""

    def __init__(self, asked: Optimize) -> None:
        self.asked, self.first = asked, int(asked.goal is not None)
        self.signs = [-1 if asked.maximizes else 1] * self.first
        self.signs += [1 if each.relation[0] == "<" else -1 for each in asked.require]
        self._limits = np.array([each.limit for each in asked.require])
        self._scales = np.where(self._limits == 0, 1, np.abs(self._limits))

    def interval(self, trial: Trial, place: int) -> tuple[float, float]:
        """The best and the worst that a metric may be."""
        low, high = (self.signs[place] * end for end in ends(trial.found[place]))
        return min(low, high), max(low, high)

    def goal(self, trial: Trial) -> tuple[float, float]:
        best, worst = self.interval(trial, 0)
        return rounded(best, _GOAL_DIGITS), rounded(worst, _GOAL_DIGITS)

    def errors(self, trial: Trial) -> Floats:
        """The standard error of each column of the score."""
        errors = np.nan_to_num([each.std_error for each in trial.found], posinf=np.inf)
        return np.concatenate([[0, errors[0] * self.first], errors[self.first :] / self._scales])

    def score(self, trial: Trial, margins: Floats | float = 0.0) -> Floats | None:
        """See `model`. An estimate must be inside its limit by the margin, so that it can be proven to be."""
        values = [
            sign * each.estimate if trial.samples else self.interval(trial, place)[1]
            for place, (sign, each) in enumerate(zip(self.signs, trial.found, strict=False))
        ]
        if not values or not all(map(math.isfinite, values)):
            return None
        excess = (values[self.first :] - self._limits * self.signs[self.first :]) / self._scales
        if trial.samples:
            excess += margins
        else:
            excess = np.where(np.array(trial.verdicts, dtype=np.bool_), np.minimum(excess, 0), np.fmax(excess, _BARELY))
        return np.array([trial.cost, rounded(values[0], _GOAL_DIGITS) if self.first else 0.0, *excess])

    def beats(self, trial: Trial, best: Trial) -> bool:
        """Whether it is proven to be a better answer."""
        if not trial.feasible:
            return False
        if self.first and (trial.samples or best.samples or self.goal(trial) != self.goal(best)):
            return self.goal(trial)[1] < self.goal(best)[0]
        return trial.cost < best.cost

    def is_outdone(self, trial: Trial, best: Trial | None) -> bool:
        """Whether its goal is proven to be no better than that of the best."""
        if not (self.first and best and trial.is_evidence and trial.found) or trial.is_doubted:
            return False
        return self.goal(trial)[0] >= self.goal(best)[1]
