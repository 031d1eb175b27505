"""The jobs of a study: one for each point of its grid."""

from __future__ import annotations

from collections.abc import Iterator

from sweeps.analysis.precision import Outcome, evaluate
from sweeps.analysis.search.answer import Answer
from sweeps.analysis.search.dimension import Search
from sweeps.execution.driver import Job
from sweeps.store.journal import Journal
from sweeps.study.study import Study

Finding = Outcome | Answer


def job(study: Study, journal: Journal, index: int) -> Job[Finding]:
    if study.find:
        return Search(study, journal, index).run()
    return evaluate(journal, study.point(index), study.save_samples)


def jobs(study: Study, journal: Journal) -> Iterator[Job[tuple[int, Finding]]]:
    """Each ends with its place in the grid and its finding."""

    def numbered(index: int) -> Job[tuple[int, Finding]]:
        return index, (yield from job(study, journal, index))

    return map(numbered, range(len(study)))
