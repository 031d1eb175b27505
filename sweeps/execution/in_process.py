"""Do the work of a job in this process, on one thread."""

from __future__ import annotations

from typing import cast

from sweeps.execution.bundles import Bundle, bundle
from sweeps.execution.job import Job, Result, follow
from sweeps.execution.task import carry_out
from sweeps.store.work import Missing, Work
from sweeps.study.cluster_settings import ClusterSettings


def compute(job: Job[Result]) -> Result:
    """The result that a cluster gives too."""
    return cast(Result, follow(job, supply))


def supply(works: list[Work]) -> None:
    """Add to the journal what it lacks of this work, or why that cannot be had."""
    while bundles := lacking(works):
        for each in bundles:
            while not each.is_handed_out and not any(work.failure() for work in each.works):
                records = carry_out(each.cut(ClusterSettings(), slots=1)[0])
                each.works[0].journal.append(records)
                each.learn(records)


def lacking(works: list[Work]) -> list[Bundle]:
    """For each point, the first of its pieces that is neither in the journal nor has failed."""
    needs: dict[bytes, tuple[Work, Missing, bool]] = {}
    for work in works:
        if work.point.work_id not in needs and (missing := work.missing()) and not work.failure():
            needs[work.point.work_id] = work, missing, False
    return bundle(needs.values())
