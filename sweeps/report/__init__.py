"""The report of a result folder: one HTML page, its figures as files, and the tables as CSV.

Importing this package is cheap; matplotlib and jinja2 load when a function needs them.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from psim import fields
from sweeps.store import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sweeps.results import Results

FORMATS = ("pdf", "svg", "png")


def write_html(results: Results, path: Path, metrics: Sequence[str] | None = None) -> None:
    """Write the self-contained page. `metrics` takes the place of the study's `report.metrics`."""
    from sweeps.report.page import render_page
    from sweeps.report.view import View

    text = render_page(View(results, metrics))
    _make_folder(path.parent)
    files.write_text(path, text)


def figures(results: Results, metrics: Sequence[str] | None = None) -> dict[str, Figure]:
    """The page's figures, by names that are safe as file names. `figure.get_label()` is the caption."""
    from sweeps.report.gallery import plates
    from sweeps.report.style import house_style
    from sweeps.report.view import View

    view = View(results, metrics)
    with house_style(view.characters):
        return {plate.name: plate.figure for plate in plates(view)}


def save_figures(results: Results, folder: Path, suffix: str, metrics: Sequence[str] | None = None) -> list[Path]:
    """Write each figure to `folder` as `<name>.<suffix>`."""
    from sweeps.report.gallery import plates
    from sweeps.report.style import house_style, save, warn_of_missing_glyphs
    from sweeps.report.view import View

    suffix = fields.choice(suffix, FORMATS, "format")
    view, paths = View(results, metrics), []
    _make_folder(folder)
    with house_style(view.characters):
        for plate in plates(view):
            paths.append(folder / f"{plate.name}.{suffix}")
            with files.replacing(paths[-1]) as draft, draft.open("wb") as file:
                save(plate, file, suffix)
    if suffix != "svg":
        warn_of_missing_glyphs(view.characters)
    return paths


def write_csv(results: Results, folder: Path) -> list[Path]:
    """Write each table that has rows to `folder` as `<table>.csv`."""
    from sweeps.report.spreadsheet import write_tables

    _make_folder(folder)
    return write_tables(results, folder)


def _make_folder(folder: Path) -> None:
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
