"""Which of a study's networks the report draws: the first, and those of another shape."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

from psim.model.network import Network
from sweeps.report.axes import spread
from sweeps.report.diagram import Diagram
from sweeps.report.style import Plate
from sweeps.report.view import View
from sweeps.report.words import counted, sentences, spell_values, when

if TYPE_CHECKING:
    from sweeps.study.point import Point
    from sweeps.study.study import Study

_MOST_DRAWINGS = 4
_MOST_TRIED = 8


def network_plates(view: View) -> Iterator[Plate]:
    if view.study is None:
        return
    points = _of_each_shape(view.study)
    shown = [points[place] for place in spread(len(points), _MOST_DRAWINGS)]
    for number, point in enumerate(shown, start=1):
        network, diagram = point.network, Diagram(point.network)
        values = {key: value for key, value in point.values.items() if key.startswith(("network", "params"))}
        closed = [f"{each.population:,} of class {each.name}" for each in network.classes if each.population]
        notes = [
            when(values, f"At {spell_values(values)}."),
            when(view.is_search, f"The search varies {view.study.find}; this is an end of its range."),
            when(network.population, f"{network.population or 0:,} jobs circulate."),
            when(closed, f"Jobs that circulate: {', '.join(closed)}."),
            *diagram.notes,
            when(number == len(shown) < len(points), "The grid has further shapes, which are not drawn."),
        ]
        name, title = "network" if number == 1 else f"network-{number}", counted(len(network.stations), "station")
        yield Plate(name, "network", title, sentences(*notes), diagram.figure)


def _of_each_shape(study: Study) -> list[Point]:
    """Move along each axis in turn from the first point. An axis of numbers whose ends agree is not searched."""
    first = study.example(0)
    found = {_shape(first.network): first}
    for place, axis in enumerate(study.grid.axes):
        if len(axis.rows) > 1 and any(key.startswith(("network", "params")) for key in axis.keys):
            stride = math.prod(len(later.rows) for later in study.grid.axes[place + 1 :])
            is_numeric = all(isinstance(value, int | float) for value in axis.rows[0].values())
            if is_numeric and _shape(study.example(stride * (len(axis.rows) - 1)).network) == _shape(first.network):
                continue
            for row in spread(len(axis.rows), _MOST_TRIED)[1:]:
                point = study.example(stride * row)
                found.setdefault(_shape(point.network), point)
    return list(found.values())


def _shape(network: Network) -> Hashable:
    routes = tuple((route.origin, route.to, route.when_full, route.choose, route.negative) for route in network.routes)
    return tuple(network.index), routes, tuple((each.to, each.choose, each.negative) for each in network.arrivals)
