"""A quantity over the two longest axes of the grid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgba

from sweeps.report.axes import spread
from sweeps.report.chart import Chart, Ruler
from sweeps.report.readings import Readings, doubt_label, on_log_scale, void_label
from sweeps.report.scales import Scale, number
from sweeps.report.style import FAINT, INK, Plate
from sweeps.report.view import Quantity, View

SHADES = matplotlib.colormaps["viridis"]

_MOST_LEVELS = 320
_MOST_WRITTEN = (10, 7)  # rows and columns of cells that have room for their numbers
_VOID, _ZERO = "#f2b8b5", "#aab2bd"


def heat_map_plates(view: View, quantity: Quantity, section: str) -> Iterator[Plate]:
    axes = sorted((axis for axis in view.axes if axis is not view.methods), key=len, reverse=True)
    if len(axes) < 2 or quantity.rows.empty:
        return
    across, upward = axes[:2]
    rows, held = view.hold(quantity.rows, axes[:2])
    columns, lines = spread(len(across), _MOST_LEVELS), spread(len(upward), _MOST_LEVELS)
    found = Readings(rows, [(upward, lines), (across, columns)])
    if not np.isfinite(found.typical).any():
        return
    chart = Chart(Ruler.of_levels(across, columns), Ruler.of_levels(upward, lines), grid=False)
    values = np.where(found.unseen, np.nan, found.typical)
    scale = Scale.around(values, on_log_scale(quantity, [found]), margin=0)
    colours = SHADES(scale.share(values))
    is_written = len(lines) <= _MOST_WRITTEN[0] and len(columns) <= _MOST_WRITTEN[1]
    for cells, colour, label in (
        (found.unseen, FAINT, "no sample saw the event"),
        (found.zero & scale.is_log, _ZERO, "exactly 0"),
        (found.void, _VOID, void_label(quantity)),
    ):
        if cells.any():
            colours[cells] = to_rgba(colour)
            chart.explain_area(label, colour)
    paint(chart, colours)
    if is_written:
        _write_values(chart, found, colours, digits=7 if quantity.is_answer else 3 - (len(columns) > 6))
    elif np.isfinite(values).any():
        chart.colour_bar(Ruler.of("", scale), SHADES)
    notes = [f"Colours follow {'a log' if scale.is_log else 'a linear'} scale; cells are equally wide."]
    if (found.guarantee == "bounds").any():
        notes.append("Where a point has bounds alone, this is the upper one.")
    elif not quantity.is_answer and (found.high > found.low).any():
        notes.append("These are estimates, without their intervals.")
    if view.is_search and not quantity.is_answer:
        notes.append("Each point is at the answer of its search.")
    if doubtful := int((found.doubtful & ~found.void).sum()):
        notes.append(f"{doubtful:,} {'is' if doubtful == 1 else 'are'} {doubt_label(quantity)}{' (?)' * is_written}.")
    if (np.isnan(found.typical) & ~found.void).any():
        notes.append("White cells have no result.")
    if held:
        notes.append(f"Held at {held}.")
    for axis, levels in ((across, columns), (upward, lines)):
        if len(levels) < len(axis):
            notes.append(f"{len(levels)} of the {len(axis):,} values of {axis.name} are shown, evenly spaced.")
    figure = chart.finish(quantity.title + (held and f", at {held}"))
    title = f"{quantity.name} by {across.name} and {upward.name}"
    yield Plate(f"{quantity.name}-map", section, title, " ".join(notes), figure)


def paint(chart: Chart, colours: Any) -> None:
    """Fill a chart with (rows, columns, RGBA) cells: as shapes if they are few, else as one image."""
    rows, columns, _ = colours.shape
    across, upward = chart.across.scale, chart.upward.scale
    chart.axes.spines[:].set_visible(False)
    if rows * columns <= 150:
        edges = np.linspace(across.low, across.high, columns + 1), np.linspace(upward.low, upward.high, rows + 1)
        chart.axes.pcolormesh(*edges, colours, edgecolors="white", linewidth=0.8)
    else:
        extent = (across.low, across.high, upward.low, upward.high)
        chart.axes.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="nearest")


def _write_values(chart: Chart, found: Readings, colours: Any, digits: int) -> None:
    for (row, column), value in np.ndenumerate(found.typical):
        if np.isfinite(value):
            cell = row, column
            text = "≤" * bool(np.isnan(found.estimate[cell])) + number(value, digits) + "?" * bool(found.doubtful[cell])
            is_dark = colours[cell][:3] @ (0.3, 0.59, 0.11) < 0.5
            chart.axes.text(column, row, text, ha="center", va="center", size=8, color="white" if is_dark else INK)
