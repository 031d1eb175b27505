"""Folders written in format 1 must open whole in every later release. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

import sweeps
from sweeps.store.journal import Journal
from sweeps.study.study import Study

STORED = Path(__file__).with_name("format_1")
TABLES = ("summary", "distribution", "coupling", "scaling", "dimension", "cheapest")


@pytest.mark.parametrize(
    ("name", "rows", "total"),
    [("grid", (126, 68, 3, 1, 0, 6), 222.03755886546824), ("search", (26, 7, 0, 0, 1, 0), 16.823882218391407)],
)
def test_format_1_opens_whole(name, rows, total, tmp_path, psim_command):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    results = sweeps.load(folder)
    assert tuple(len(getattr(results, table)) for table in TABLES) == rows
    assert results.summary["estimate"].sum() == pytest.approx(total, rel=1e-14)
    assert len(Study(folder / "study.yaml")) == results.manifest["points"]
    with Journal(folder) as journal:
        assert list(journal) and not journal.damaged
    assert psim_command("show", folder)[0] == psim_command("report", folder)[0] == 0


def test_format_1_states():
    assert sweeps.load(STORED / "grid").samples({"method": "perfect", "network.capacity": 4}).shape == (16, 2)
