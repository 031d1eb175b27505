"""Put the blocks and figures of a report into one HTML page."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2
from markupsafe import Markup

from psim.metrics import MetricKey
from sweeps.report import attribution
from sweeps.report.figures.drawing.style import Plate, house_style, save
from sweeps.report.figures.gallery import MOST_METRICS, plates
from sweeps.report.page import details
from sweeps.report.page.agreement import agreement, comparisons
from sweeps.report.page.answers import answer
from sweeps.report.page.blocks import Block
from sweeps.report.page.problems import alerts, problems
from sweeps.report.view import View
from sweeps.report.words import counted, when
from sweeps.results.frames import Frames
from sweeps.store.files import make_report_folder, write_text

_MOST_STUDY_CHARACTERS = 50_000
_COUPLING = "The steps until the starting state no longer matters. They set the cost of a sample."


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    svg: Markup
    inches: float


@dataclass(frozen=True)
class Section:
    """`key` is the `section` of its plates. The answer's block comes before its pictures; any other comes after."""

    key: str
    title: str
    block: Block = field(default_factory=Block)
    about: str = ""


def write_page(results: Frames, path: Path, metrics: Sequence[str] | None) -> Path:
    text = _render(View(results, metrics))
    make_report_folder(path.parent)
    write_text(path, text)
    return path


def _render(view: View) -> str:
    pictures: dict[str, list[Picture]] = {}
    with house_style(view.characters):
        for plate in plates(view):
            pictures.setdefault(plate.section, []).append(_picture(plate))
    compared = comparisons(view)
    sections = [
        Section("answer", "Answer", answer(view)),
        Section("agreement", "Agreement between methods", agreement(view, compared) if compared else Block()),
        Section("network", "Network", details.stations(view)),
        *_metric_sections(view, pictures),
        Section("laws", "Queue lengths"),
        Section("coupling", f"{view.results.measure.capitalize()}s", details.scaling(view), _COUPLING),
        Section("problems", "Failures and doubts", problems(view)),
        Section("provenance", "Provenance", details.provenance(view)),
    ]
    if view.study is None:
        sections[2].block.remarks.append("There is no drawing: this psim cannot read the folder's study.yaml.")
    if view.axes and len(view.metrics) > MOST_METRICS:
        sections[0].block.remarks.append(f"Only the first {MOST_METRICS} metrics have figures; --metric picks others.")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    folder = resources.files(__package__)
    return environment.from_string(folder.joinpath("page.html").read_text(encoding="utf-8")).render(
        name=view.manifest["name"],
        summary=_summary(view),
        style=Markup(folder.joinpath("page.css").read_text(encoding="utf-8")),
        alerts=alerts(view, compared),
        sections=[section for section in sections if section.key in pictures or section.block != Block()],
        pictures=pictures,
        study=view.study_text[:_MOST_STUDY_CHARACTERS],
        is_study_cut=len(view.study_text) > _MOST_STUDY_CHARACTERS,
    )


def _metric_sections(view: View, pictures: dict[str, list[Picture]]) -> list[Section]:
    """Metrics with one figure each share a section, so that their figures stand side by side."""
    names = [quantity.name for quantity in view.metrics if quantity.name in pictures]
    if len(names) < 2 or any(len(pictures[name]) > 1 for name in names):
        return [Section(name, name, about=_meaning(name)) for name in names]
    pictures["metrics"] = [pictures.pop(name)[0] for name in names]
    return [Section("metrics", "Metrics", Block(remarks=[f"{name}: {_meaning(name)}" for name in names]))]


def _picture(plate: Plate) -> Picture:
    """matplotlib has escaped the text. Its prologue and the ids of its groups, equal in all figures, are dropped."""
    buffer = io.StringIO()
    save(plate, buffer, "svg")
    text = buffer.getvalue()
    svg = re.sub(r'<g id="[\w.]+"', "<g", text[text.index("<svg") :])
    return Picture(plate.name, plate.title, plate.caption, Markup(svg), plate.figure.get_figwidth())


def _meaning(metric: str) -> str:
    declared = MetricKey.parse(metric).declaration
    meaning = declared.meaning.replace("`", "")
    return meaning.replace("this percentage", f"{100 * (1 - declared.tail):.10g}%") if declared.tail else meaning


def _summary(view: View) -> str:
    size = counted(view.manifest["points"], "point")
    over = " × ".join(f"({', '.join(keys)})" if len(keys) > 1 else keys[0] for keys in view.manifest["axes"])
    methods = ", ".join(attribution.methods(view.results))
    return size + when(over, f" over {over}") + when(methods, f" · {methods}")
