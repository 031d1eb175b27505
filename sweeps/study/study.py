"""A study: its settings and its grid. Points are built on demand, so a large grid takes little memory."""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from psim import fields, methods
from psim.errors import InputError, KeyPath, UnsupportedError, under
from psim.foregone import Foregone, Overloaded
from psim.metrics import MetricKey
from psim.model.network import Network
from psim.model.traffic import unstable_stations
from sweeps.study import designs, interpolation, keys, optimize
from sweeps.study.cluster_settings import ClusterSettings
from sweeps.study.composition.compose import Source, compose
from sweeps.study.composition.sources import choose_network
from sweeps.study.grid import cell, same_key
from sweeps.study.point import Choice, Point, spell
from sweeps.study.schema import POINT_KEYS, check_settable
from sweeps.study.settings import Dimension, Report
from sweeps.study.shown_metrics import DefaultMetrics
from sweeps.study.slips import Slips

Found = float | Mapping[str, float] | None  # the value of a searched key, or of each


@dataclass
class Survey:
    """What a pass over all points found. A search is seen at one value, but `versions` has all that it may use.

    `fingerprint` covers the points' ids, grid values and questions. Tables can differ under one fingerprint; see
    `description.edition`. `overloaded` counts the points that are bound to fail, and `overload` tells of the first.
    """

    fingerprint: str = ""
    methods: Counter[tuple[str, str]] = field(default_factory=Counter)
    versions: dict[str, int] = field(default_factory=dict)
    kinds: dict[str, set[type]] = field(default_factory=dict)
    metrics: list[MetricKey] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    overloaded: int = 0
    overload: str = ""

    def tell_overloads(self) -> str:
        others = f" Overloaded points in all: {self.overloaded:,}." if self.overloaded > 1 else ""
        return f"There will be no numbers at {self.overload.rstrip('.')}.{others}"


class Study:
    def __init__(self, source: Source, overrides: Sequence[str] = ()) -> None:
        self._composition, self.grid = compose(source, overrides)
        self.config = self._composition.config
        self._paths = {key: keys.parse_key(key) for key in self.grid.keys}
        read_by_points = (*POINT_KEYS, "cheapest", "report")
        self._templates = interpolation.templates({key: self.config.get(key) for key in read_by_points})
        self.find: str | None = None
        self.design_keys: list[str] = []  # those that `optimize` sets
        try:
            self._read_whole_study()
        except InputError as error:
            raise self._composition.locate(error) from None

    def _read_whole_study(self) -> None:
        own = ("name", "output", "cluster", "report", "save_samples", "fail_fast")
        config = interpolation.resolve(self.config, interpolation.templates({key: self.config.get(key) for key in own}))
        self.name = fields.text(config.get("name") or self._composition.stem or self._name_by_network(), "name")
        if set(self.name) & set("/\\\0") or self.name.startswith("."):
            raise InputError("the name becomes a folder: no slash and no leading dot. Set output for a path", "name")
        self.output = Path(fields.text(config.get("output") or f"results/{self.name}", "output")).expanduser()
        self.cluster = ClusterSettings.read(config.get("cluster"))
        self.report = Report.read(config.get("report"))
        self.save_samples = fields.boolean(config.get("save_samples"), "save_samples")
        self.fail_fast = fields.boolean(config.get("fail_fast"), "fail_fast")
        fields.mapping(config.get("params"), "params")
        if any(key.startswith("dimension.find") or key == "dimension" for key in self.grid.keys):
            raise InputError("a study searches for one key, so dimension.find cannot be swept", "grid")
        if config.get("dimension"):
            given = fields.mapping(config["dimension"], "dimension").get("find")
            with under("dimension", "find"):
                self.find = self._searched(fields.text(given))
        if config.get("optimize") is not None or any(self._paths[key][0] == "optimize" for key in self.grid.keys):
            if other := next((name for name in ("dimension", "cheapest") if config.get(name)), None):
                raise InputError(f"a study has either {other} or optimize", "optimize")
            for key in optimize.read_keys(config.get("optimize")):
                with under("optimize", "between", key):
                    self.design_keys.append(self._searched(key))

    def _searched(self, key: str) -> str:
        path = self._paths[key] = keys.parse_key(key)
        if path[0] not in ("network", "params") or len(path) == 1:
            raise InputError("search for a key under network or params")
        if any(same_key(key, other) for other in self.grid.keys):
            raise InputError(f"{key} is also a grid axis; remove one of the two")
        if "network" not in self.grid.keys:
            check_settable(self.config, path)
        if path[0] == "params" and path not in interpolation.referenced([self.config, self.grid.to_data()]):
            raise InputError(f'nothing refers to it; write "${{{key}}}" where it applies')
        return key

    def _name_by_network(self) -> str:
        swept = [row.get("network") for axis in self.grid.axes for row in axis.rows]
        names = [name for name in swept if isinstance(name, str)] or [keys.get(self.config, ("network", "topology"))]
        return (
            "_".join(dict.fromkeys(name for name in names if isinstance(name, str) and name.isidentifier())) or "study"
        )

    def __len__(self) -> int:
        return self.grid.size

    @property
    def columns(self) -> list[str]:
        """The keys that tell the points of the tables apart."""
        return list(self._paths)

    @property
    def is_search(self) -> bool:
        return bool(self.find or self.design_keys)

    def point(self, index: int, found: Found = None) -> Point:
        """A point of the grid; in a search, with the searched keys at `found`.

        An overloaded point of a grid fails when it is run. A search gets the refusal, and makes of it what it can.
        """
        return self._read(index, found, methods.choose if self.is_search else methods.choose_or_fail)

    def point_by(self, method: str, index: int, found: Found) -> Point:
        """As if the study named this method."""
        return self._read(index, found, lambda _, *rest: methods.choose(method, *rest))

    def _read(self, index: int, found: Found, choose: Choice) -> Point:
        try:
            return Point.read(*self.settings(index, found), choose)
        except InputError as error:
            raise self._locate(error, self._values(index, found)) from None

    def settings(self, index: int, found: Found) -> tuple[dict[str, Any], dict[str, Any]]:
        """A point's config, and its grid values as the tables show them."""
        values = self._values(index, found)
        config = self._configure(values)
        shown = {
            key: values[key] if key == "network" and key in values else keys.get(config, path)
            for key, path in self._paths.items()
        }
        return config, {key: None if value is keys.MISSING else cell(value) for key, value in shown.items()}

    def search_range(self, index: int) -> tuple[float, float]:
        values = self.grid.values(index)
        try:
            return Dimension.read_range(self._configure(values, only="dimension")["dimension"])[1:]
        except InputError as error:
            raise self._locate(error, values) from None

    def network(self, index: int, found: Found = None) -> Network:
        """The network of a point, even if no method covers it."""
        return Network.from_dict(self._configure(self._values(index, found))["network"]).present

    def searches_whole_numbers(self, index: int) -> bool:
        """Whether the searched key is a count. `between: [1, 5]` cannot tell; the network's schema can."""
        low, high = self.search_range(index)
        if not (low.is_integer() and high.is_integer()):
            return False
        try:
            self.network(index, low + 1 / 7)
        except InputError:
            return True
        return False

    def example(self, index: int) -> Point:
        """The point; when dimensioning, at a value that the method covers: an end of the range if it can be."""
        if self.design_keys:
            found = designs.example_design(self._ranges(index), partial(self.point, index))
            return found if isinstance(found, Point) else self._read(index, found, methods.choose_or_fail)
        if not self.find:
            return self.point(index)
        points, ends = [], self._search_ends(index)
        for end in ends:
            with suppress(UnsupportedError):
                points.append(self.point(index, end))
        if points:
            return min(points, key=lambda point: isinstance(point.method, Foregone))
        if point := self._between_overloads(index):
            return point
        high, _ = (self._read(index, end, methods.choose_or_fail) for end in reversed(ends))
        return high

    def _ranges(self, index: int) -> tuple[optimize.Range, ...]:
        values = self.grid.values(index)
        try:
            ranges = optimize.read_ranges(block := self._configure(values, only="optimize")["optimize"])
            if [each.key for each in ranges] != self.design_keys:
                raise InputError("the keys must be the same at every point of the grid", "optimize", "between")
            for key, *ends, _ in ranges:
                if any(self._configure(values | {key: end}, only="optimize")["optimize"] != block for end in ends):
                    raise InputError(f"it cannot refer to {key}, which the search sets", "optimize")
        except InputError as error:
            raise self._locate(error, values) from None
        return ranges

    def whole_keys(self, index: int, example: Point) -> list[bool]:
        """Which of the `design_keys` are counts."""
        design, ranges = {key: example.values[key] for key in self.design_keys}, self._ranges(index)
        try:
            return [designs.is_count(each, design, partial(self.network, index)) for each in ranges]
        except InputError as error:
            raise self._locate(error, self.grid.values(index)) from None

    def _search_ends(self, index: int) -> list[float]:
        return [int(end) if end.is_integer() else end for end in self.search_range(index)]

    def _between_overloads(self, index: int) -> Point | None:
        """Bisect for a stable value, as long as the two ends overload different stations."""
        is_whole, ends = self.searches_whole_numbers(index), list(self.search_range(index))
        overloaded = [unstable_stations(self.network(index, int(end) if is_whole else end)).keys() for end in ends]
        while all(overloaded) and overloaded[0].isdisjoint(overloaded[1]):
            middle = int(sum(ends)) // 2 if is_whole else sum(ends) / 2
            if middle in ends:
                break
            with suppress(UnsupportedError):
                return self.point(index, middle)
            stations = unstable_stations(self.network(index, middle)).keys()
            side = int(stations.isdisjoint(overloaded[0]))
            ends[side], overloaded[side] = middle, stations
        return None

    def survey(self) -> Survey:
        """Validate every point, before anything is run or written."""
        survey, digest = Survey(), hashlib.sha256(repr((self.save_samples, self.columns)).encode())
        survey.kinds = {key: set() for key in self.columns}
        unseen = dict(enumerate(self.report.metrics))
        slips, defaults = Slips(), DefaultMetrics()
        for index in range(len(self)):
            point = self.example(index)
            digest.update(repr((point.id(), point.values, point.dimension, point.cheapest)).encode())
            if isinstance(point.method, Overloaded):
                survey.overloaded += 1
                survey.overload = survey.overload or f"{spell(point.values)}: {point.method.cause}"
            else:
                survey.methods[point.method.name, point.algorithm] += 1
                survey.versions[point.method.name] = point.method.version
            for key, value in point.values.items():
                survey.kinds[key].add(kind_of(value))
            if self.find:
                survey.kinds[self.find].add(int if self.searches_whole_numbers(index) else float)
            if self.design_keys:
                digest.update(repr(point.optimize).encode())
                for key, is_whole in zip(self.design_keys, self.whole_keys(index, point), strict=True):
                    survey.kinds[key].add(int if is_whole else float)
            if self.is_search:
                survey.versions |= self._versions_at_any_value(index)
            if point.cheapest:
                self._check_costs(point)
            unseen = {place: key for place, key in unseen.items() if not point.has(key)}
            slips.add(self._networks_at_ends(index, point), point.values)
            defaults.add(point)
        if survey.overloaded == len(self) and isinstance((first := self.example(0)).method, Overloaded):
            raise self._locate(first.method.error, first.values)
        for place, metric in unseen.items():
            try:
                MetricKey.parse(str(metric), point.network)
                raise InputError(f'method {point.method.name} does not give "{metric}"')
            except InputError as error:
                raise self._composition.locate(InputError(error.cause, "report", "metrics", place)) from None
        survey.metrics = list(self.report.metrics) or defaults.keys()
        survey.warnings = [*self._idle_axes(), *slips.warnings(), *self._slips_of_optimize(point)]
        survey.fingerprint = digest.hexdigest()[:16]
        return survey

    def _networks_at_ends(self, index: int, example: Point) -> list[Network]:
        if self.find:
            return [self.network(index, end) for end in self._search_ends(index)]
        networks = [example.network]
        for design in itertools.islice(designs.trial_values(self._ranges(index)), 6) if self.design_keys else ():
            with suppress(InputError):
                networks.append(self.network(index, design))
        return networks

    def _slips_of_optimize(self, example: Point) -> Iterator[str]:
        if not self.design_keys:
            return
        if example.stop.has_target:
            yield "optimize samples until its verdicts are proven, so the precision target in stop is not used."
        if unpriced := optimize.unpriced(self._configure(self.grid.values(0), only="optimize")["optimize"]):
            yield f"optimize.cost has no price for {', '.join(unpriced[:5])}, so a unit costs 1. Write 0 if it is free."

    def _idle_axes(self) -> Iterator[str]:
        used = {path[:2] for path in interpolation.referenced([self.config, self.grid.to_data()])}
        for axis in self.grid.axes:
            if all(self._paths[key][0] == "params" and self._paths[key][:2] not in used for key in axis.keys):
                yield f"Nothing refers to {', '.join(axis.keys)}, so its values all give the same results."

    def to_yaml(self) -> str:
        """The study with its groups and overrides applied, runnable as it is."""
        data = {**self.config, "name": self.name, "output": str(self.output), "grid": self.grid.to_data()}
        data = {key: value for key, value in data.items() if value not in (None, {})}
        return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)

    def _values(self, index: int, found: Found) -> dict[str, Any]:
        if isinstance(found, Mapping):
            return self.grid.values(index) | dict(found)
        return self.grid.values(index) | ({self.find: found} if self.find and found is not None else {})

    def _configure(self, values: dict[str, Any], only: str | None = None) -> dict[str, Any]:
        config, templates = self.config, self._templates
        for key in sorted(values, key=lambda key: len(self._paths[key])):
            path, value = self._paths[key], values[key]
            if key == "network" and isinstance(value, str):
                value = choose_network(config.get("network"), value)
            with under(key):
                config = keys.put(config, path, value)
            if isinstance(value, str | list | dict):
                templates = templates + interpolation.templates(value, path)
        return interpolation.resolve(config, [path for path in templates if only in (None, path[0])])

    def _versions_at_any_value(self, index: int) -> dict[str, int]:
        """Under `auto`, a search may use methods that its example does not."""
        named = self._configure(self.grid.values(index), only="method").get("method") or "auto"
        automatic = [name for name, row in methods.METHODS.items() if row.automatic and named == "auto"]
        return {name: methods.load(name).version for name in automatic}

    def _check_costs(self, point: Point) -> None:
        assert point.cheapest is not None
        for key in point.cheapest.cost:
            try:
                fields.number(point.values[key], "cheapest", "cost", key)
            except InputError as error:
                raise self._locate(error, point.values) from None

    def _locate(self, error: InputError, values: dict[str, Any]) -> InputError:
        """Blame the axis that set the key, if one did, and name the point."""
        spelt = tuple(map(str, error.path))
        typed_at: KeyPath = error.path
        for axis in self.grid.axes:
            for key in axis.keys:
                path = tuple(map(str, self._paths[key]))
                if key in values and spelt[: len(path)] == path and (key != "network" or len(spelt) == 1):
                    typed_at = ("grid", *axis.path)
        error.origin = self._composition.origin(typed_at)
        if values:
            error.cause += f" (at {spell(values)})"
        return error


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def kind_of(value: object) -> type:
    """`bytes` stands for a whole number beyond 63 bits, as seeds may be."""
    return bytes if isinstance(value, int) and not -(2**63) <= value < 2**63 else type(value)
