"""Draw a network as boxes and arrows, with as much detail as its size leaves room for. Lengths are in inches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from psim.model.flows import Arrival
from psim.model.network import Network
from psim.model.station import Station
from sweeps.report.placement import Link, links, place
from sweeps.report.scales import Floats, number
from sweeps.report.style import ALARM, COLOURS, GREY, INK, QuietFigure, literal
from sweeps.report.words import when

_WIDTH, _HEIGHT, _PITCH = 10.0, 7.0, (2.2, 1.1)
_MOST_LINKS = 1500
_MOST_NOTES = 30

# For each kind of arrow: its entry in the legend, its colour and its dashes.
_KINDS: dict[str, tuple[str, str, Any]] = {
    "arrival": ("arrival", COLOURS[2], "-"),
    "reject": ("route; lost if full", INK, "-"),
    "free": ("route", INK, "-"),
    "repeat_service": ("served again if full", COLOURS[0], (0, (5, 1.5))),
    "block_after_service": ("blocks if full", COLOURS[1], (0, (6, 1.5, 1, 1.5))),
    "overflow": ("next choice if full", COLOURS[3], (0, (1.2, 1.4))),
    "negative": ("removes a job", ALARM, (0, (3, 2))),
    "exit": ("exit", "#9aa5b1", "-"),
}


class Diagram:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._links = _merged(network)
        self._place(place(network, self._links))
        self.figure = QuietFigure(figsize=tuple(self._size), layout="none")
        self._paths: dict[str, list[Floats]] = {}
        self._is_detailed = self._half[0] >= 0.42 and self._half[1] >= 0.24
        self._has_names = self._half[0] >= 0.14 and self._half[1] >= 0.06
        self.notes = [] if self._has_names else ["The stations are too many to name."]
        if len(self._links) > _MOST_LINKS:
            self.notes.append(f"The {_MOST_LINKS:,} likeliest of the {len(self._links):,} routes are drawn.")
            self._links = sorted(self._links, key=lambda link: -link.p)[:_MOST_LINKS]
        self._add_links()
        self._add_arrivals_and_exits()
        self._draw_arrows()
        self._draw_stations()

    def _place(self, positions: Floats) -> None:
        positions = positions - positions.min(axis=0)
        extent = positions.max(axis=0)
        pitch = np.minimum(_PITCH, (_WIDTH / (extent[0] + 1.4), _HEIGHT / (extent[1] + 1.2)))
        self._half = np.minimum(pitch * (0.3, 0.36), (0.6, 0.27))
        if self._half[0] < 0.14 or self._half[1] < 0.06:
            self._half = np.full(2, np.clip(self._half.min(), 0.02, 0.06))
        self._stub = float(np.clip(0.2 * pitch[0], 0.08, 0.42))
        self._size = np.maximum(extent * pitch + 2 * self._half + (2.0, 1.3), (7.0, 0))
        self._centres = positions * pitch + (self._size - extent * pitch) / 2 + (0, 0.12)

    def _add_links(self) -> None:
        pairs = {(link.origin, link.target) for link in self._links}
        repeats: dict[tuple[int, int], int] = {}
        for link in self._links:
            pair = link.origin, link.target
            repeats[pair] = earlier = repeats.get(pair, -1) + 1
            if link.origin == link.target:
                path = self._loop(link.origin, earlier)
            else:
                path = self._arc(*pair, bend=0.16 * (pair[::-1] in pairs) + 0.25 * earlier)
            self._paths.setdefault(link.kind, []).append(path)
            if link.note and self._is_detailed and len(self._links) <= _MOST_NOTES:
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                self._write(path[len(path) // 2], literal(link.note, 20), size=7.5, bbox=box)

    def _arc(self, origin: int, target: int, bend: float) -> Floats:
        """From the edge of one box to that of the other, bent to its left until it clears the boxes between."""
        start, end = self._centres[origin], self._centres[target]
        normal = (end - start)[::-1] * (-1, 1) / np.hypot(*(end - start))
        along = np.linspace(0, 1, 81)[:, None]
        others = np.delete(self._centres, [origin, target], axis=0) if self._is_detailed else self._centres[:0]
        is_level = np.isclose(start, end).any() and not self._is_detailed
        bend += 0.25 * bool(
            is_level and _inside(self._centres, (start + end) / 2, np.abs(end - start) / 2 + 1e-6).sum() > 2
        )
        for extra in (0, 0.3, -0.3, 0.5, -0.5, 0.75, 0):
            path = start + along * (end - start) + 4 * along * (1 - along) * (bend + extra) * normal
            if not _inside(path[:, None], others, self._half + 0.04).any():
                break
        outside = path[~_inside(path, start, self._half + 0.01) & ~_inside(path, end, self._half + 0.015)]
        path = outside if len(outside) > 1 else path[39:42]
        return path if bend + extra else np.linspace(path[0], path[-1], 3)

    def _loop(self, station: int, earlier: int) -> Floats:
        angles, radius = np.linspace(math.pi, 0, 17), min(0.17, self._half[0] / 2) * (1 + 0.6 * earlier)
        top = self._centres[station] + self._half * (0.35, 1)
        return np.asarray(top + radius * np.column_stack([np.cos(angles), 1.4 * np.sin(angles)]))

    def _add_arrivals_and_exits(self) -> None:
        """Arrivals come in at a box's upper left corner, negative ones at its lower left; exits leave lower right."""
        network = self._network
        entering: dict[tuple[int, bool], list[Arrival]] = {}
        for arrival in network.arrivals:
            for name in arrival.to if arrival.choose == "shortest" else arrival.to[:1]:
                entering.setdefault((network.index[name], arrival.negative), []).append(arrival)
        slope = min(0.5, self._half[1] / self._stub)
        for (station, is_negative), arrivals in entering.items():
            side = np.array((-1, -1 if is_negative else 1))
            tip = self._centres[station] + self._half * side * (1, 0.7)
            tail = tip + self._stub * side * (1, slope)
            self._paths.setdefault("negative" if is_negative else "arrival", []).append(np.array([tail, tip]))
            if self._is_detailed:
                self._write(tail + side * (0, 0.1), _describe_arrivals(arrivals), size=7.5)
        for station, name in enumerate(network.index):
            served = [each for each in network.class_names if _is_open_class(network, each)]
            if any(network.exit_probability(name, job_class) > 0 for job_class in served):
                tail = self._centres[station] + self._half * (1, -1)
                self._paths.setdefault("exit", []).append(np.array([tail, tail + self._stub * np.array((0.8, -slope))]))

    def _draw_arrows(self) -> None:
        is_crowded = len(self._links) > 2.5 * len(self._centres) + 10
        width, head = (1.1, 0.09) if self._is_detailed else (0.7, 0.06) if self._has_names else (0.4, 0.035)
        handles = []
        for kind, (label, colour, dashes) in _KINDS.items():
            if paths := self._paths.get(kind):
                alpha = 0.35 if is_crowded and kind not in ("arrival", "exit") else 1
                lines = _compound(paths, closed=False)
                self._add(lines, fill=False, edgecolor=colour, linewidth=width, linestyle=dashes, alpha=alpha)
                self._add(_compound([_head(path, head) for path in paths]), color=colour, linewidth=0, alpha=alpha)
                if kind != "free" or "reject" not in self._paths:
                    handles.append(Line2D([], [], color=colour, linestyle=dashes, linewidth=1.2, label=label))
        self.figure.legend(handles=handles, loc="lower center", ncols=4 + 4 * (self._size[0] > 9.5), handlelength=3)

    def _draw_stations(self) -> None:
        corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * self._half
        boxes = _compound([centre + corners for centre in self._centres])
        self._add(boxes, facecolor="#eaf2f8", edgecolor=GREY, linewidth=0.8 if self._has_names else 0.4)
        for station, centre in zip(self._network.stations, self._centres, strict=True) if self._has_names else ():
            if self._is_detailed:
                room = int(self._half[0] / 0.028)
                self._write(centre + np.array((0, 0.15)), literal(station.name, int(0.75 * room)), size=8.5, weight=700)
                lines = (literal(line, room) for line in _describe_station(station))
                self._write(centre - (0, 0.09), "\n".join(lines), size=7, color=GREY)
            else:
                self._write(centre, literal(station.name, int(self._half[0] / 0.028)), size=7)

    def _add(self, path: Path, **style: Any) -> None:
        self.figure.add_artist(PathPatch(path, transform=self.figure.dpi_scale_trans, **style))

    def _write(self, at: Floats, text: str, **style: Any) -> None:
        x, y = at / self._size
        self.figure.text(x, y, text, ha="center", va="center", **style)


def _merged(network: Network) -> list[Link]:
    """One arrow for each pair of stations and kind. Where there is always room, `when_full` does not matter."""
    merged: dict[tuple[int, int, str], Link] = {}
    for link in links(network):
        has_room = link.origin == link.target or not network.stations[link.target].is_finite
        if has_room and link.kind not in ("negative", "overflow"):
            link = link._replace(kind="free")
        if known := merged.get(link[:3]):
            link = link._replace(p=link.p + known.p, note=", ".join(filter(None, (known.note, link.note))))
        merged[link[:3]] = link
    return list(merged.values())


def _is_open_class(network: Network, name: str | None) -> bool:
    return bool(network.arrivals) and all(each.population is None for each in network.classes if each.name == name)


def _describe_station(station: Station) -> tuple[str, str]:
    if station.by_class:
        speed = "rate by class"
    elif station.rates:
        speed = "rate by load"
    else:
        law = station.service_time()
        speed = f"rate {number(1 / law.mean_time, 3)}" + ("" if station.is_exponential else f" {law.to_dict()['dist']}")
    servers = "" if station.servers == 1 else f"{station.servers:g} × ".replace("inf", "∞")
    discipline = "" if station.discipline == "fcfs" else f", {station.discipline}"
    return servers + speed, f"capacity {number(station.capacity)}".replace("inf", "∞") + discipline


def _describe_arrivals(arrivals: Sequence[Arrival]) -> str:
    rate = number(sum(arrival.mean_rate for arrival in arrivals), 3)
    name = literal(arrivals[0].name, 12) if len(arrivals) == 1 else f"{len(arrivals)} streams"
    is_shared = any(arrival.choose == "shortest" and len(arrival.to) > 1 for arrival in arrivals)
    return f"{name} {rate}" + when(is_shared, ", if shortest")


def _inside(points: Floats, centre: Floats, half: Floats) -> Any:
    return (np.abs(points - centre) < half).all(axis=-1)


def _head(path: Floats, length: float) -> Floats:
    along = (path[-1] - path[-2]) * length / np.hypot(*(path[-1] - path[-2]))
    aside = 0.38 * along[::-1] * (-1, 1)
    return np.array([path[-1], path[-1] - along + aside, path[-1] - along - aside])


def _compound(parts: Sequence[Floats], closed: bool = True) -> Path:
    """Many shapes as one path, which is far quicker to draw and smaller to store than one artist for each."""
    shapes = (Path(np.vstack([part, part[:1]]), closed=True) if closed else Path(part) for part in parts)
    return Path.make_compound_path(*shapes)
