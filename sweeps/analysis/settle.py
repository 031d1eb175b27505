"""The job that decides whether one point meets its requirements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from psim import methods
from psim.contract import Sampler
from psim.errors import ComputationError
from psim.foregone import Overloaded
from sweeps.analysis.evidence import feasibility
from sweeps.analysis.goals import Limits
from sweeps.analysis.inquiry import Inquiry
from sweeps.analysis.outcome import Outcome
from sweeps.analysis.precision import first_look, shortfall
from sweeps.analysis.stability import instability
from sweeps.execution.job import Job
from sweeps.store.journal import Journal
from sweeps.store.work import Work
from sweeps.study.point import Point
from sweeps.study.settings import Requirement


class Verdict(NamedTuple):
    """`feasible` is None if the point is undecided, or has failed without being proven unstable."""

    feasible: bool | None
    outcome: Outcome


def settle(
    journal: Journal,
    point: Point,
    require: Sequence[Requirement],
    error: float,
    start: Outcome | None = None,
    go_on: bool = True,
    veto: Callable[[float], str] | None = None,
) -> Job[Verdict]:
    """The verdict is wrong with a chance of at most `error`, over all looks and methods.

    `start` is what `evaluate` gave for the point, and is then the first look. Unless it may `go_on`, that is the last.
    `veto` is given the nominal seconds of each further look, and may end the looks by giving a reason.
    """
    if isinstance(point.method, Overloaded):
        return _failed(Outcome(Work(journal, point), "failed", point.method.cause))
    work = start.first_work if start and start.first_work.samples else opening(journal, point)
    inquiry = inquire(work, require, error)
    try:
        yield from inquiry.begin()
        if start and start.first:
            yield from inquiry.resume(start.work)
        why = ""
        while (feasible := feasibility(inquiry.solution(), require)) is None and go_on:
            if (step := inquiry.next_step()) is None or inquiry.is_overdue(step):
                why = inquiry.why_ended(is_overdue=step is not None)
                break
            if veto and (reason := veto(step.track.seconds_to(step.work.samples))):
                why = f"{reason} {inquiry.obstacle()}".strip()
                break
            yield from inquiry.take(step)
    except ComputationError as cause:
        return _failed(inquiry.failure(cause))
    if start and start.status != "ok" and inquiry.works == [start.work]:
        return Verdict(feasible, inquiry.outcome(start.status, why or start.message))
    if start and point.stop.has_target and shortfall(inquiry.solution(), point.stop) > 1:
        return Verdict(feasible, inquiry.outcome("imprecise", why or "The precision target is not met."))
    return Verdict(feasible, inquiry.outcome(message=why))


def opening(journal: Journal, point: Point, with_states: bool = False) -> Work:
    """The first look at a point that may need more."""
    return Work(journal, point, first_look(point) if isinstance(point.method, Sampler) else 0, 0, with_states)


def inquire(work: Work, require: Sequence[Requirement], error: float) -> Inquiry:
    """An inquiry that begins with this work, and whose intervals all hold but for a chance of `error`."""
    point = work.point
    rivals = methods.sampling_rivals() if point.is_automatic else 0
    return Inquiry(work, Limits(require, error, work.samples or 1, point.stop.limit, rivals))


def _failed(outcome: Outcome) -> Verdict:
    point = outcome.work.point
    is_unstable = instability(point.network, point.method, outcome.work.failure()) is not None
    return Verdict(False if is_unstable else None, outcome)
