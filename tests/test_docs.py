"""The manual's examples run, its links lead somewhere, and its reference matches the code.

A `yaml` block that starts with `# name.yaml` is saved and validated. Lines of an `sh` block that start with `psim` are
run. The `python` blocks of a page share a namespace. `console` blocks need a real cluster, and are only parsed.
"""

import re
import shlex
from pathlib import Path

import pytest

from psim.methods import METHODS
from psim.metrics import NETWORK_METRICS, STATION_METRICS
from psim.model import topologies
from psim.model.distributions import DISTRIBUTIONS
from sweeps.store.schemas import COLUMNS
from sweeps.study import shipped
from sweeps.study.schema import TOP_LEVEL
from sweeps.study.settings import Stop
from sweeps.study.study import Study

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
BLOCK = re.compile(r"^```(yaml|sh|python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def commands(text):
    lines = (line.removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("psim ")]


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if BLOCK.search(text)])
def test_examples_run(page, psim_command):
    namespace = {"__name__": "example"}
    for language, text in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(compile(text, page, "exec"), namespace)
        elif language == "yaml" and (named := re.match(r"# (\S+\.yaml)\n", text)):
            Path(named[1]).write_text(text)
            assert Study(named[1]).survey().methods
        elif language == "sh":
            for words in commands(text):
                status, _, error = psim_command(*words)
                assert status == 0, error
        elif language == "console":
            for command, study, *overrides in commands(text):
                if command == "run":
                    assert len(Study(study if study in shipped.options("study") else "router", overrides)) > 0


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", BLOCK.sub("", PAGES[page])):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_everything():
    arguments = [name for topology in topologies.TOPOLOGIES for name in (topology, *topologies.arguments(topology))]
    cluster = [key for option in shipped.options("cluster") for key in shipped.composed(f"cluster={option}")["cluster"]]
    expected = {
        "study": {*TOP_LEVEL, *DISTRIBUTIONS, *Stop.__dataclass_fields__, *arguments, *cluster} - {"kind"},
        "results": {re.sub("^(in)?feasible_", "", column) for columns in COLUMNS.values() for column in columns},
        "methods": set(METHODS),
    }
    for page, names in expected.items():
        assert not {name for name in names if f"`{name}`" not in PAGES[f"docs/reference/{page}.md"]}
    for name, metric in (*STATION_METRICS.items(), *NETWORK_METRICS.items()):
        assert f"| `{name}` | {metric.unit} | {metric.meaning} |" in PAGES["docs/reference/metrics.md"]
