"""Try designs: on the study's own random numbers for the search, and on fresh ones for a verdict.

The search's trials share a seed and a number of samples, so neighbours differ by little but their designs. Each round
of verdicts has a seed of its own, which nothing that chose its designs has seen. Round r may err with the share
2 / ((r + 1)(r + 2)) of the study's 1 - confidence. These sum to 1, so all verdicts hold together, however many.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from psim import methods
from psim.contract import Sampler
from psim.errors import ComputationError, InputError, UnsupportedError
from psim.interrupt import checkpoint
from psim.metrics import MetricKey
from psim.model.network import Network
from psim.model.traffic import station_loads
from sweeps.analysis import evidence
from sweeps.analysis.goals import RIVAL_SAMPLES
from sweeps.analysis.inquiry import advice
from sweeps.analysis.optimize.space import Design, Space
from sweeps.analysis.optimize.trial import Trial
from sweeps.analysis.outcome import Outcome
from sweeps.analysis.precision import first_look
from sweeps.analysis.settle import opening, settle
from sweeps.analysis.stability import instability
from sweeps.execution.job import Job, together
from sweeps.store.journal import Journal
from sweeps.store.work import Work
from sweeps.study.point import Point, digest
from sweeps.study.settings import Requirement
from sweeps.study.study import Study

GROWTH = 4
_BRIEF_SAMPLES = 64
# All in seconds of a nominal core.
_SOLVED_IN_THE_SEARCH, _SOLVED_FOR_A_VERDICT = 0.15, 0.03  # most verdicts are plain from a few samples
_FOR_A_VERDICT = 4.0
_DEAR_ROUND = 2.0
_OVERHEAD = 0.004
_WELL_SEEN = 0.02  # a standard error, as a share of the estimate
# The intervals of the search only suggest which way a metric goes, and where more samples would be wasted.
_SEARCH_CONFIDENCE = 1 - 1e-5


class Bench:
    """`seen` has the search's latest trial of each design, and `judged` the evidence. A solver's trial is in both.

    `level` says how often the search has raised its samples. Under `auto`, it takes a method that sees the metrics
    in `rare`, however small they are. `brief` has a method's name and its options for brief trials, while those are on.
    """

    def __init__(self, study: Study, journal: Journal, index: int) -> None:
        self._study, self._journal, self._index = study, journal, index
        self.example = study.example(index)
        assert self.example.optimize is not None
        self.asked = self.example.optimize
        self.space = Space(self.asked, study.whole_keys(index, self.example))
        self.seen: dict[Design, Trial] = {}
        self.judged: dict[Design, Trial] = {}
        self.level = 0
        self.rare: tuple[MetricKey, ...] = ()
        self.brief: tuple[str, Any] | None = None
        self.samples, self.seconds, self.pace = 0, 0.0, 0.0
        self._stamps: dict[Design, object] = {}
        self._rounds = 0

    def look(self, designs: Iterable[Design]) -> Job[list[Trial]]:
        listed = list(designs)
        stale = [design for design in dict.fromkeys(listed) if not self.is_current(design)]
        for trial in (yield from together(map(self._look, stale))):
            self._stamps[trial.design] = self._stamp
            self._keep(trial)
        return [self.seen[design] for design in listed]

    def is_current(self, design: Design) -> bool:
        return design in self.seen and (self.seen[design].is_evidence or self._stamps.get(design) == self._stamp)

    @property
    def _stamp(self) -> object:
        return self.level, self.rare, self.brief

    def be_brief(self, design: Design) -> None:
        """From now on, if a round of trials around this one would be dear, and no metric is near to being rare."""
        trial = self.seen[design]
        is_plain = not self.rare and all(each.std_error <= _WELL_SEEN * abs(each.estimate) for each in trial.found)
        if trial.samples and is_plain and not self.brief and 2 * len(design) * trial.seconds > _DEAR_ROUND:
            point = self._quickest(design, self._point(design))
            if isinstance(point.method, Sampler) and point.method.name == trial.method and not point.stop.samples:
                options = point.method.brief(point.request, Work(self._journal, point).plan())
                self.brief = (trial.method, options) if options else None

    def look_closely(self, design: Design) -> Job[Trial]:
        """With half the samples that a verdict may have, but on the random numbers of the search."""
        point = self._quickest(design, self._point(design))
        trial = yield from self._measure(design, point, self.most_samples() // 2)
        self.samples, self.seconds = self.samples + trial.samples, self.seconds + trial.seconds
        return trial

    def judge(self, designs: Iterable[Design], more: Sequence[Requirement] = (), fully: bool = False) -> Job[None]:
        """Sample until the requirements, and any `more`, are decided; or `fully`, for a narrow interval."""
        if fresh := [design for design in dict.fromkeys(designs) if design not in self.judged]:
            self._rounds += 1
            error = (1 - self.example.confidence) * 2 / ((self._rounds + 1) * (self._rounds + 2) * len(fresh))
            seed = int.from_bytes(digest(["proof", self.example.request.seed, self._rounds])[:6])
            for trial in (yield from together(self._judge(design, seed, error, more, fully) for design in fresh)):
                self._keep(trial)

    def most_samples(self, point: Point | None = None) -> int:
        """For one verdict: `stop.max_samples`, and without it what takes a few seconds."""
        point = point or self.example
        if point.stop.max_samples or not self.pace:
            return point.stop.limit
        most = 1 << int(_FOR_A_VERDICT / self.pace).bit_length()
        if self.asked.goal:  # its answer always draws them all
            most = min(most, max(most // 8, _samples(point, self.level + 3)))
        return min(max(most, _samples(point, 2)), point.stop.limit)

    def advice(self, design: Design, key: MetricKey) -> str:
        return advice(self._point(design), [key])

    def take_as_rare(self, design: Design, keys: Iterable[MetricKey]) -> bool:
        """Whether that changes the method. The search then starts again from few samples."""
        point, wanted = self._point(design), tuple(dict.fromkeys([*self.rare, *keys]))
        if wanted == self.rare or not point.is_automatic or not self._seeing(point, wanted):
            return False
        self.rare, self.level, self.brief = wanted, 0, None
        return True

    def _seeing(self, point: Point, keys: Sequence[MetricKey]) -> list[Point]:
        able = (each for each in (point, *point.rivals()) if all(map(each.has, self.asked.metrics)))
        return [each for each in able if all(map(each.sees_rare, keys))]

    def _keep(self, trial: Trial) -> None:
        self.samples, self.seconds = self.samples + trial.samples, self.seconds + trial.seconds
        if trial.is_evidence:
            self.judged[trial.design] = trial
        if not trial.is_evidence or (trial.found and not trial.samples) or trial.design not in self.seen:
            self.seen[trial.design] = trial

    def _point(self, design: Design) -> Point:
        checkpoint()
        return self._study.point(self._index, self.space.values(design))

    def _quickest(self, design: Design, point: Point, seconds: float = _SOLVED_IN_THE_SEARCH) -> Point:
        """`auto` chooses for one point, where a few seconds are nothing. A search tries hundreds."""
        if not point.is_automatic:
            return point
        for each in self._seeing(point, ()):
            if not isinstance(each.method, Sampler) and each.forecast.setup <= seconds:
                return each
        if self.rare:
            return min(
                self._seeing(point, self.rare), key=lambda each: _expected_seconds(each, self.level), default=point
            )
        if isinstance(point.method, Sampler):
            return point
        for name in (name for name, row in methods.METHODS.items() if row.automatic):
            with suppress(UnsupportedError):
                other = self._study.point_by(name, self._index, self.space.values(design))
                if _expected_seconds(other, self.level) < _expected_seconds(point):
                    return other
        return point

    def _look(self, design: Design) -> Job[Trial]:
        try:
            point = self._quickest(design, self._point(design))
        except InputError as error:
            return self._refused(design, error)
        if not self.brief or self.brief[0] != point.method.name:
            return (yield from self._measure(design, point, _samples(point, self.level)))
        point = replace(point, request=replace(point.request, options=self.brief[1]))
        trial = yield from self._measure(design, point, min(_BRIEF_SAMPLES * GROWTH**self.level, point.stop.limit))
        return replace(trial, is_brief=True)

    def _measure(self, design: Design, point: Point, samples: int = 0) -> Job[Trial]:
        work = Work(self._journal, point, samples)
        try:
            yield work
            trial = self._measured(design, Outcome(work, confidence=_SEARCH_CONFIDENCE), is_evidence=not work.samples)
        except ComputationError as error:
            trial = self._blank(design, point.network, point, error)
            return replace(trial, is_evidence=trial.feasible is False or not work.samples)  # a verdict may yet be had
        self.pace = work.plan().seconds if work.samples and not self.brief else self.pace
        return trial

    def _judge(self, design: Design, seed: int, error: float, more: Sequence[Requirement], fully: bool) -> Job[Trial]:
        try:
            point = self._point(design)
        except InputError as refusal:
            return self._refused(design, refusal)
        if not isinstance((quickest := self._quickest(design, point, _SOLVED_FOR_A_VERDICT)).method, Sampler):
            return (yield from self._measure(design, quickest))
        most = self.most_samples(point)
        stop = replace(point.stop, max_samples=most, samples=most if fully else point.stop.samples)
        point = replace(point, request=replace(point.request, seed=seed), stop=stop)
        goal = [Requirement(self.asked.goal, "<", sys.float_info.max)] if self.asked.goal and not more else []
        require, start = (
            [*self.asked.require, *more, *goal],
            Outcome(opening(self._journal, point, self._study.save_samples)),
        )
        _, outcome = yield from settle(self._journal, point, require, error, start)
        if outcome.status == "failed":
            return self._blank(
                design, point.network, point, outcome.work.failure() or ComputationError(outcome.message)
            )
        return self._measured(design, outcome, is_evidence=True)

    def _measured(self, design: Design, outcome: Outcome, is_evidence: bool) -> Trial:
        solution, work = replace(outcome, status="ok").solution(), outcome.work
        plan = work.plan() if work.samples else None
        verdicts = tuple(evidence.verdict(solution, each) if is_evidence else None for each in self.asked.require)
        feasible = evidence.feasibility(solution, self.asked.require) if is_evidence else None
        if feasible and self.asked.goal and not evidence.has_number(solution, Requirement(self.asked.goal, "<", 0)):
            feasible = None if work.samples else False
        return Trial(
            design,
            self.space.cost(design),
            tuple(solution[key] for key in self.asked.metrics),
            verdicts,
            None if solution.status != "ok" else feasible,
            is_evidence,
            solution.status != "ok",
            solution.message,
            solution.method,
            solution.guarantee,
            work.samples,
            _OVERHEAD + (plan.pilot_seconds + work.samples * plan.seconds if plan else work.point.forecast.setup),
            outcome if feasible else None,
            _loads(work.point.network),
        )

    def _refused(self, design: Design, error: InputError) -> Trial:
        """An invalid design is no network at all. One that no method takes may still be feasible."""
        if isinstance(error, UnsupportedError):
            return self._blank(design, self._study.network(self._index, self.space.values(design)), None, error)
        return Trial(design, self.space.cost(design), feasible=False, note=error.cause, seconds=_OVERHEAD)

    def _blank(self, design: Design, network: Network, point: Point | None, error: Exception) -> Trial:
        overloaded = instability(network, point.method if point else None, error)
        trial = Trial(design, self.space.cost(design), note=getattr(error, "cause", str(error)), seconds=_OVERHEAD)
        return (
            trial
            if overloaded is None
            else replace(trial, feasible=False, loads=_loads(network), overloaded=overloaded)
        )


def _samples(point: Point, level: int) -> int:
    if not isinstance(point.method, Sampler):
        return 0
    has_taken_over = point.is_automatic and any(map(point.sees_rare, point.wanted))
    return int(min((RIVAL_SAMPLES if has_taken_over else first_look(point)) * GROWTH**level, point.stop.limit))


def _expected_seconds(point: Point, level: int = 0) -> float:
    return point.forecast.seconds(_samples(point, level))


def _loads(network: Network) -> dict[str, float]:
    with suppress(ComputationError):  # of the traffic equations
        return {} if all(each.is_finite for each in network.stations) else station_loads(network)
    return {}
