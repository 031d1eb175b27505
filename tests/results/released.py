"""What must hold for any folder that `write_folders.py` wrote with a released psim."""

import json

import pandas as pd

import sweeps
from psim import methods
from sweeps.store.journal import Journal, Kind
from tests.results.write_folders import TABLES
from tests.support.sweeping import assert_same_results

# Where the release wrote no tables, these come from today's judgement of its sums.
JUDGED = r"ci_low|ci_high|std_error|message|status|requirement|feasible_estimate|cheapest"


def raise_versions(monkeypatch):
    for name in methods.METHODS:
        monkeypatch.setattr(methods.load(name), "version", methods.load(name).version + 1000)


def assert_shows_what_the_release_did(folder):
    shown, results = json.loads((folder / "shown.json").read_text()), sweeps.load(folder)
    has_tables = json.loads((folder / "manifest.json").read_text())["files"]
    if not has_tables and folder.parent.name == "history":  # the release did not look for its journal
        return
    # A point that was drawing on because of a doubt cannot be told from a finished one that only today's psim doubts.
    extra = results.points[~results.points["point_id"].isin(shown["summary"]["point_id"])]
    assert set(extra["status"]) <= {"imprecise"}
    assert results.manifest["counts"].get("failed") == shown["counts"].get("failed")
    assert results.manifest["counts"].get("unfinished", 0) + len(extra) == shown["counts"].get("unfinished", 0)
    for table in TABLES:
        expected, found = pd.DataFrame(shown[table]), getattr(results, table)
        if "point_id" in found:
            found = found[~found["point_id"].isin(extra["point_id"])]
        if table == "summary" and not has_tables:  # a later psim may find further metrics in the same work
            found = found[found["metric"].isin(expected["metric"])].reset_index(drop=True)
        if not has_tables:
            for status, then in zip(found["status"], expected["status"], strict=True) if "status" in found else ():
                assert status in (then, "imprecise", "undecided")
            expected = expected.drop(columns=expected.filter(regex=JUDGED).columns)
        found = pd.DataFrame(json.loads(json.dumps(found[expected.columns].to_dict("list"), default=_listed)))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0, obj=f"{folder.name}/{table}")
    for point_id, states in shown["states"].items():
        assert results.samples(point_id).to_numpy().tolist() == states


def assert_resumes(folder, sweep):
    """Without controls it ends as a fresh run does, draws nothing twice, and keeps its old tables as history."""
    before = sweeps.load(folder)
    reusable = all(methods.load(name).version == version for name, version in before.manifest["methods"].items())
    old_files = set(folder.glob("work/*.journal"))
    resumed = sweep(folder / "study.yaml", "sampler.controls=false", folder=folder)
    fresh = sweep(folder / "study.yaml", "sampler.controls=false", folder=folder.with_name(f"{folder.name}-fresh"))
    assert_same_results(resumed, fresh, has_older_work=True)
    if reusable and before.dimension.empty:
        assert set(before.points["point_id"]) <= set(resumed.points["point_id"])
    with Journal(folder) as journal:
        for entries in journal._entries.values():
            assert len({each.path in old_files for each in entries if each.kind in (Kind.PLAN, Kind.SOLUTION)}) < 2
    kept = sweeps.load(max((folder / "history").iterdir())).summary
    assert len(before.summary.merge(kept.drop_duplicates())) == len(before.summary)


def _listed(array):
    return array.tolist()
