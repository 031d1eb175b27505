"""The jobs of a study: one for each point of its grid."""

from __future__ import annotations

from collections.abc import Iterator

from sweeps.analysis.dimension import Answer, Search
from sweeps.analysis.precision import Outcome, evaluate
from sweeps.execution.driver import Job
from sweeps.store.journal import Journal
from sweeps.study.study import Study

Finding = Outcome | Answer


def jobs(study: Study, journal: Journal) -> Iterator[Job[Finding]]:
    for index in range(len(study)):
        if study.find:
            yield Search(study, journal, index).run()
        else:
            yield evaluate(journal, study.point(index), study.save_samples)
