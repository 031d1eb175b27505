"""Users' names stay text everywhere, files are right, and matplotlib is left as it was found."""

import codecs
import csv
import io
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest

from sweeps.errors import StoreError
from tests.report.support import CAPACITY, LOSS, Page, queue

NAMES = ["_$x^$", "<b>&</svg>", "=1+1", "队列é", "a/b", "a:b", "up", "UP"]
NOTES = ['"><script>', "@SUM(1)", "\t-2+3", "-1"]


@pytest.fixture
def named(sweep):
    stations = {name: {"rate": 1.0} for name in NAMES}
    network = {"stations": stations, "arrivals": {name: {"rate": 0.3, "to": name} for name in NAMES}}
    study = {"name": "<img src=x>", "network": network, "method": "exact", "params": {"note": ""}}
    metrics = [f"{name}.mean_jobs" for name in NAMES]
    return sweep(study | {"grid": {"params.note": NOTES}, "report": {"metrics": metrics}})


def test_names_stay_text_on_the_page(named):
    page = Page(named)
    assert not {"img", "script"} & {tag for tag, _ in page.elements} and "&</svg>" not in page.source
    assert page.rows[0][1:] == [f"{name}.mean_jobs" for name in NAMES]
    assert [row[0] for row in page.rows[1:5]] == NOTES and "<img src=x>" in page.texts


def test_names_stay_text_in_figures_and_are_safe_as_file_names(named, tmp_path):
    paths = named.save_figures(tmp_path / "figures", "svg")
    assert sorted(paths) == sorted((tmp_path / "figures").iterdir())
    assert len({path.name.casefold() for path in paths}) == len(paths) == len(NAMES) + 3
    assert not set("".join(path.name for path in paths)) & set('<>:"/\\|?*$')
    for figure, names in (("network", NAMES), ("queue-lengths", NAMES[:6])):
        tree = ElementTree.parse(tmp_path / "figures" / f"{figure}.svg")
        assert set(names) <= {element.text for element in tree.iter("{http://www.w3.org/2000/svg}text")}


@pytest.mark.parametrize(("suffix", "signature"), [("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_figures_are_saved_without_warnings(named, tmp_path, suffix, signature):
    metrics = ["队列é.mean_jobs", "_$x^$.mean_jobs"]
    with warnings.catch_warnings(action="error"):
        paths = named.save_figures(tmp_path / "figures", suffix, metrics)
        found = named.figures(metrics)
        found["network"].savefig(io.BytesIO(), format=suffix)
    assert [path.stem for path in paths] == list(found)
    assert all(path.read_bytes().startswith(signature) for path in paths)


def test_csv_defuses_formulas_and_keeps_accents(named, tmp_path):
    summary = named.to_csv(tmp_path / "csv")[0]
    assert summary.read_bytes().startswith(codecs.BOM_UTF8)
    with summary.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["station"] for row in rows} == {*NAMES, "network", "'=1+1"} - {"=1+1"}
    assert {row["params.note"] for row in rows} == {'"><script>', "'@SUM(1)", "'\t-2+3", "-1"}


def test_csv_keeps_every_bit(sweep, tmp_path):
    results = sweep(queue({CAPACITY: [2, 4, 60]}, method="perfect", stop={"samples": 32}))
    paths = results.to_csv(tmp_path / "csv")
    tables = {path.stem: pd.read_csv(path, engine="pyarrow") for path in paths}
    assert list(tables) == ["summary", "distribution", "coupling", "coupling_times", "scaling"]
    for name in ("summary", "distribution", "coupling", "scaling"):
        numbers = getattr(results, name).select_dtypes("number")
        pd.testing.assert_frame_equal(tables[name][numbers.columns], numbers, check_dtype=False, check_exact=True)
    times = tables["coupling_times"].groupby("point_id", sort=False)["steps"]
    assert [steps.tolist() for _, steps in times] == [steps.tolist() for steps in results.coupling["steps"]]


def test_the_callers_matplotlib_settings_neither_matter_nor_change(sweep):
    results = sweep(queue({CAPACITY: [2, 4]}))
    plain = Page(results).source
    with matplotlib.rc_context({"text.usetex": True, "figure.autolayout": True, "font.size": 30}):
        before = dict(matplotlib.rcParams.copy())
        assert Page(results).source == plain
        assert f"{LOSS}-vs-{CAPACITY}" in results.figures()
        assert dict(matplotlib.rcParams.copy()) == before


def test_csv_needs_no_matplotlib_and_the_page_no_pyplot(sweep, tmp_path):
    script = (
        "import pathlib, sys, sweeps; results = sweeps.load(sys.argv[1])\n"
        "results.to_csv(results.folder); assert 'matplotlib' not in sys.modules\n"
        "results.write_report(results.folder / 'page.html'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, sweep(queue()).folder], check=True)


def test_a_place_that_cannot_be_written_is_an_error_for_the_user(sweep, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="cannot write"):
        sweep(queue()).write_report(tmp_path / "file" / "report.html")
