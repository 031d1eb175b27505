"""The work behind a point's rows, which two methods may share."""

from __future__ import annotations

from dataclasses import dataclass, replace

from psim.metrics import MetricKey
from psim.solution import Solution
from sweeps.analysis.guarantees import rank
from sweeps.store.work import Work


@dataclass(frozen=True)
class Outcome:
    """`status` is what the stopping rule made of the work; a failed point has no numbers.

    If another method took over, `work` is that one's, and `first` is what the point began with. The point keeps the
    first one's states and coupling times, and its rows of the metrics `kept`.
    """

    work: Work
    status: str = "ok"
    message: str = ""
    confidence: float | None = None
    first: Outcome | None = None
    kept: frozenset[MetricKey] = frozenset()
    own_id: str = ""  # where points of one id came to have different rows

    @property
    def first_work(self) -> Work:
        return (self.first or self).work

    @property
    def point_id(self) -> str:
        """A point of a grid keeps its id whichever method settles it, unless a neighbour may name its first one."""
        point = self.work.point
        if point.dimension or point.optimize:
            return point.id(self.work.samples)
        return self.own_id or (point if "method" in point.values else self.first_work.point).id()

    def parts(self) -> list[Solution]:
        """The solution of each method that has rows."""
        own = self.work.solution(self.confidence)
        if not (self.first and self.kept):
            return [own]
        return [own, self.first.work.solution(self.confidence and self.first.confidence)]

    def solution(self) -> Solution:
        solution = merged(self.parts(), self.kept)
        message = " ".join(dict.fromkeys(filter(None, (self.message, solution.message))))
        return replace(solution, status=solution.status if self.status == "ok" else self.status, message=message)


def merged(parts: list[Solution], kept: frozenset[MetricKey]) -> Solution:
    """The last part gives the rows `kept`, and the first all others. The less trusted method names the whole."""
    own, first = parts[0], parts[-1]
    if not kept:
        return own
    estimates = {key: (first if key in kept else own).estimates[key] for key in first.estimates | own.estimates}
    return replace(
        max(parts, key=lambda part: rank(part.guarantee)),
        estimates=estimates,
        laws=(first if own.samples else own).laws,
        status=own.status if first.status == "ok" else first.status,
        message=" ".join(dict.fromkeys(filter(None, (own.message, first.message)))),
    )
