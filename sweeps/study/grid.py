"""The grid of a study: a Cartesian product of axes, each of which sets one or several keys."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from psim import fields
from psim.errors import InputError, KeyPath, under
from sweeps.study import keys
from sweeps.study.limits import MAX_POINTS
from sweeps.study.parsing import ranges


@dataclass(frozen=True)
class Axis:
    """Each row sets some keys. `path` is where the axis stands under `grid`, and `spec` what stands there."""

    path: KeyPath
    rows: tuple[dict[str, Any], ...]
    spec: object = None

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row))

    def without(self, key: str) -> Axis | None:
        rows = [{name: value for name, value in row.items() if not same_key(name, key)} for row in self.rows]
        if rows == list(self.rows):
            return self
        unique = {repr(row): row for row in rows}
        return Axis(self.path, tuple(unique.values())) if any(rows) else None


class Grid:
    """Points are numbered with the last axis running fastest."""

    def __init__(self, axes: list[Axis]) -> None:
        self.axes = axes
        self.keys = [key for axis in axes for key in axis.keys]
        self.size = math.prod(len(axis.rows) for axis in axes)
        for place, key in enumerate(self.keys):
            if any(same_key(key, earlier) for earlier in self.keys[:place]):
                raise InputError(f"{key} is swept twice", "grid")
        if self.size > MAX_POINTS:
            raise InputError(f"the grid has {self.size:,} points; the limit is {MAX_POINTS:,}", "grid")

    def values(self, index: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for axis in reversed(self.axes):
            index, place = divmod(index, len(axis.rows))
            values = axis.rows[place] | values
        return values

    def to_data(self) -> dict[str, Any]:
        """A `grid:` block that reads back to these axes."""
        data: dict[str, Any] = {}
        for number, axis in enumerate(self.axes, start=1):
            if axis.spec is None:
                data[f"rest_of_axis_{number}"] = list(axis.rows)
            else:
                data[".".join(map(str, axis.path))] = axis.spec
        return data


def same_key(first: str, second: str) -> bool:
    return list(map(str, keys.parse_key(first))) == list(map(str, keys.parse_key(second)))


def read_axes(block: object, top_level: Collection[str], prefix: KeyPath = ()) -> Iterator[Axis]:
    """Read a `grid:` block. An axis whose name is no key of the study is a label for zipped lists or for points."""
    for name, spec in fields.mapping(block, "grid").items():
        path = (*prefix, name)
        key = ".".join(map(str, path))
        is_label = not prefix and name not in top_level and not set(name) & set(".,")
        if isinstance(spec, Mapping) and spec and not is_label:
            yield from read_axes(spec, top_level, path)
        elif spec is None or spec == {}:
            raise InputError("the axis has no values", "grid", *path)
        else:
            with under("grid", *path):
                rows = _labelled_rows(name, spec) if is_label else _keyed_rows(key, spec)
            yield Axis(path, tuple(rows), spec)


def read_values(spec: object) -> list[Any]:
    """A list (whose items may be ranges), a range, or a single value."""
    values: list[Any] = []
    for item in fields.sequence(spec) if isinstance(spec, list) else [spec]:
        values += ranges.expand(str(item)) if ranges.is_call(item) else [item]
        if len(values) > MAX_POINTS:
            raise InputError(f"the axis is over the limit of {MAX_POINTS:,} points")
    return values


def _keyed_rows(name: str, spec: object) -> list[dict[str, Any]]:
    names = [part.strip() for part in name.split(",")]
    rows = []
    for place, value in enumerate(read_values(spec)):
        row = value if len(names) > 1 and isinstance(value, list) else [value] * len(names)
        if len(row) != len(names):
            raise InputError(f"expected one value, or one for each of the {len(names)} keys; got {len(row)}", place)
        rows.append(dict(zip(names, row, strict=True)))
    return rows


def _labelled_rows(name: str, spec: object) -> list[dict[str, Any]]:
    if isinstance(spec, Mapping) and spec:
        columns = {}
        for key, listed in spec.items():
            with under(key):
                columns[key] = read_values(listed)
        if len({len(column) for column in columns.values()}) > 1:
            lengths = ", ".join(f"{key} has {len(column)}" for key, column in columns.items())
            raise InputError(f"zipped lists must be equally long: {lengths}")
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if isinstance(spec, list) and any(spec) and all(isinstance(row, Mapping) for row in spec):
        return list(spec)
    raise InputError(f"an axis is named by a whole key, such as network.{name} or params.{name}")


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def cell(value: object) -> bool | int | float | str | None:
    """A grid value as the result tables hold it: numbers however they were spelt, lists and mappings as JSON."""
    if isinstance(value, str):
        number = fields.parse_number(value)
        if isinstance(number, Fraction) and abs(number) < 10**100:
            return int(number) if number.denominator == 1 else float(number)
        return math.inf if number == math.inf else value
    if value is None or isinstance(value, bool | int | float):
        return value
    return json.dumps(value, ensure_ascii=False)
