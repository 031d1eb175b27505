"""Folders that were written before psim had control variates."""

import json

import pytest

import sweeps
from psim.markov.windows.options import SamplerOptions
from sweeps.results.verify import verify

STUDY = {
    "network": {"topology": "line", "length": 3, "arrival_rate": 0.9, "service_rate": 1},
    "method": "perfect",
    "stop": {"samples": 64},
}
CAPACITIES = {"network.capacity": [10, 12]}


@pytest.mark.parametrize(
    "rest",
    [
        {"grid": CAPACITIES},
        {"grid": {"sampler": [{"window": 4000}, {"window": 8000}]}},
        {"grid": CAPACITIES, "params": {"block": {"window": 4000}}, "sampler": "${params.block}"},
    ],
    ids=["usual", "an axis over the block", "a reference"],
)
def test_their_work_is_verified_and_paired(rest, sweep, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("psim.markov.windows.options._read_controls", lambda value: False)
        written = sweep(STUDY | rest)
        ids = written.points["point_id"]
        expected = written.difference("network.mean_jobs", *ids)
    assert SamplerOptions.read(None, ()).controls
    manifest = json.loads((path := tmp_path / "out" / "manifest.json").read_text())
    del manifest["knows_controls"]
    path.write_text(json.dumps(manifest))
    verdict = verify(path.parent, 2)
    assert not verdict.problems and verdict.notes[-1].startswith("2 tasks were recomputed")
    assert sweeps.load(path.parent).difference("network.mean_jobs", *ids) == expected
    assert not expected.message
