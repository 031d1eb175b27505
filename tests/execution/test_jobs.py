"""Jobs that run side by side give the same on a cluster, in this process and from the journal."""

from dataclasses import replace

from psim.errors import ComputationError
from sweeps.execution.driver import Driver
from sweeps.execution.in_process import compute
from sweeps.execution.job import Headway, replay, together
from sweeps.execution.pool import Pool
from sweeps.store.journal import Journal
from sweeps.store.work import Work
from sweeps.study.study import Study

STUDY = {"network": {"topology": "line", "length": 2}, "grid": {"network.capacity": [2, 3, 4]}}


def family(journal):
    """Jobs of unequal lengths, nested, of which two share a point and one fails."""
    study, turns = Study(STUDY), []

    def looks(index, *counts):
        for count in counts:
            yield Headway("dropped")
            yield (work := Work(journal, study.point(index), count))
            turns.append((index, count))
        return work.solution()["network.mean_jobs"].estimate

    def failing():
        point = study.point(0)
        try:
            yield Work(journal, replace(point, request=replace(point.request, seed="no seed")), 8)
        except ComputationError:
            return "failed"

    yield Headway("kept")
    found = yield from together(
        [looks(0, 64, 128, 256), failing(), together([looks(1, 32), looks(0, 512, 16)]), together([]), looks(2, 64)]
    )
    return found, turns


def test_jobs_side_by_side(client, tmp_path):
    with Journal(tmp_path / "here") as journal:
        assert replay(family(journal)) is None
        expected = compute(family(journal))
    assert expected[0][1] == "failed"
    assert expected[1] == [(0, 64), (1, 32), (0, 512), (2, 64), (0, 128), (0, 16), (0, 256)]
    ended, heard = [], set()
    with Journal(tmp_path / "cluster") as journal:
        Driver(
            iter([family(journal)]),
            journal,
            lambda: Pool(client),
            Study(STUDY).cluster,
            lambda result: not ended.append(result),
            lambda stages, samples: heard.update(stage.headway.text for stage in stages),
        ).run()
        assert ended == [expected] == [replay(family(journal))]
    assert heard == {"kept"}
