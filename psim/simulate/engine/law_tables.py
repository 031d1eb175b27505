"""Distributions as rows of the engine's tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from psim.kernels.array_types import Floats
from psim.model import distributions as dist
from psim.model.phases import stationary_phases
from psim.model.ticks import in_ticks
from psim.simulate.engine import records

Row = dict[str, float]

_SHORT_ERLANG_PHASES = range(1, 13)


def odds_before(weights: Iterable[float]) -> list[float]:
    """The share of the total weight that lies before each item."""
    totals = np.cumsum([0.0, *weights])
    return list(totals[:-1] / totals[-1])


@dataclass
class LawTables:
    """Collects laws, with the phases and choices that they refer to."""

    ticks: int
    laws: list[Row] = field(default_factory=list)
    phases: list[Row] = field(default_factory=list)
    choices: list[Row] = field(default_factory=list)
    odds: list[float] = field(default_factory=list)

    def add(self, law: dist.Distribution, servers: int = 0) -> int:
        """The law's number. With `servers`, each has its own copy of a MAP; without, it gives one sequence of times."""
        self.laws.append({"phase": -1, "unused": servers, "scale": 1.0} | self._row(law, servers))
        return len(self.laws) - 1

    def add_sizes(self, sizes: Sequence[tuple[int, float]]) -> None:
        choices = self._choices([{"value": size} for size, _ in sizes], [chance for _, chance in sizes])
        self.laws.append({"kind": records.DISCRETE, "scale": 1.0} | choices)

    def _row(self, law: dist.Distribution, servers: int) -> Row:
        mean = law.mean_time * self.ticks
        match law:
            case dist.Exponential():
                return {"kind": records.EXPONENTIAL, "scale": mean}
            case dist.Deterministic(value):
                return {"kind": records.CONSTANT, "scale": in_ticks(value, self.ticks)}
            case dist.Discrete(values, probabilities):
                outcomes = [{"value": in_ticks(value, self.ticks)} for value in values]
                return {"kind": records.DISCRETE} | self._choices(outcomes, probabilities)
            case dist.Uniform(low, high):
                return {"kind": records.UNIFORM, "scale": high * self.ticks, "parameter": low / high}
            case dist.Triangular(low, mode, high):
                shape_of = {"parameter": low / high, "second": mode / high}
                return {"kind": records.TRIANGULAR, "scale": high * self.ticks} | shape_of
            case dist.Normal(centre, sd):
                return {"kind": records.NORMAL, "scale": centre * self.ticks, "parameter": sd / centre}
            case dist.Erlang(shape) | dist.Gamma(shape):
                kind = records.SHORT_ERLANG if shape in _SHORT_ERLANG_PHASES else records.GAMMA
                return {"kind": kind, "scale": mean / shape, "parameter": shape}
            case dist.Lognormal(_, scv):
                return {"kind": records.LOGNORMAL, "scale": mean, "parameter": math.sqrt(math.log1p(scv))}
            case dist.Weibull(shape):
                return {
                    "kind": records.WEIBULL,
                    "scale": mean * math.exp(-math.lgamma(1 + 1 / shape)),
                    "parameter": shape,
                }
            case dist.Pareto(shape):
                return {"kind": records.PARETO, "scale": mean * (shape - 1) / shape, "parameter": shape}
        matrices = law.as_map()
        if matrices is None:
            raise TypeError(f"the simulator cannot draw from {law.dist}")
        renewal = not isinstance(law, dist.MarkovianArrivalProcess)
        kind = records.SERVER_MAP if servers and not renewal else records.PHASES
        return {"kind": kind} | self._phases(*matrices, renewal)

    def _phases(self, d0: Floats, d1: Floats, renewal: bool) -> Row:
        """The end of a `renewal` time leads to phase -1, from which the next draws its first phase anew."""
        first, count = len(self.phases), len(d0)
        moves: list[Row] = [{"phase": first + phase} for phase in range(count)]
        ends: list[Row] = [{"phase": -1, "ends": 1}] if renewal else [move | {"ends": 1} for move in moves]
        for phase in range(count):
            weights = [*np.maximum(d0[phase], 0), *([d1[phase].sum()] if renewal else d1[phase])]
            self.phases.append({"sojourn": self.ticks / math.fsum(weights)} | self._choices(moves + ends, weights))
        starts = stationary_phases(d0 + d1) @ d1
        return {"phases": first, "phase_count": count} | self._choices(moves, starts)

    def _choices(self, outcomes: list[Row], weights: Iterable[float]) -> Row:
        kept = [(outcome, weight) for outcome, weight in zip(outcomes, weights, strict=True) if weight > 0]
        self.choices += [outcome for outcome, _ in kept]
        self.odds += odds_before(weight for _, weight in kept)
        return {"choices": len(self.choices) - len(kept), "choice_count": len(kept)}
