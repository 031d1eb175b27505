"""Replay the jobs of release 0.1.0 against its journal."""

from __future__ import annotations

from collections.abc import Iterator

from psim.errors import UnsupportedError
from sweeps.analysis.jobs import Finding
from sweeps.execution.job import replay
from sweeps.results.description import describe_tables
from sweeps.results.format_1.points import ReleasedStudy
from sweeps.results.format_1.search import Search
from sweeps.results.format_1.stopping import evaluate
from sweeps.results.rows import grid_rows
from sweeps.store.finished import Rows
from sweeps.store.folder import Manifest
from sweeps.store.journal import Journal
from sweeps.study.study import Study
from sweeps.study.survey import kind_of


def read(study: Study, manifest: Manifest, journal: Journal) -> tuple[Manifest, Iterator[Rows | None]]:
    """The manifest and the rows that format 2 would have stored."""
    released = ReleasedStudy(study, manifest["methods"], journal)
    findings = (_finding(released, journal, index) for index in range(len(study)))
    return manifest | describe_tables(study, _kinds(released)), grid_rows(findings, len(study))


def _finding(study: ReleasedStudy, journal: Journal, index: int) -> Finding | None:
    """A method's doubts made the release draw on. If today's ask for work that is not there, it may have had none.

    The point is then shown as far as it would have gone without doubts, and today's mark it `imprecise`.
    """
    for heeds_doubts in (True, False):
        try:
            if study.find:
                finding: Finding | None = replay(Search(study, journal, index, heeds_doubts).run())
            else:
                finding = replay(evaluate(journal, study.point(index), study.save_samples, heeds_doubts))
        except UnsupportedError:  # it has no work, and today no method either
            return None
        if finding is not None:
            return finding
    return None


def _kinds(study: ReleasedStudy) -> dict[str, set[type]]:
    kinds: dict[str, set[type]] = {key: set() for key in study.columns}
    for index in range(len(study)):
        low = None
        if study.find:
            low = study.search_range(index)[0]
            low = int(low) if low.is_integer() else low
            kinds[study.find].add(int if study.searches_whole_numbers(index) else float)
        for key, value in study.settings(index, low)[1].items():
            kinds[key].add(kind_of(value))
    return kinds
