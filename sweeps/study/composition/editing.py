"""Apply one override to a study: to a value, or to the axes of its grid."""

from __future__ import annotations

from psim.errors import InputError, suggest
from sweeps.study import keys, shipped
from sweeps.study.composition.sources import Composition
from sweeps.study.grid import Axis, read_axes
from sweeps.study.parsing.decoding import error_at
from sweeps.study.parsing.document import Document
from sweeps.study.parsing.overrides import Override
from sweeps.study.schema import TOP_LEVEL, check_settable


def apply_override(result: Composition, override: Override) -> None:
    """An override of a swept key replaces that key's axis, where the axis stood."""
    key, value = override.key.removeprefix("grid."), override.value
    try:
        if key == "grid":
            result.axes = list(read_axes(value, TOP_LEVEL))
            result.documents.append(Document(override.origin, {}, {("grid", *axis.path): 0 for axis in result.axes}))
            return
        swept = any(axis.without(key) is not axis for axis in result.axes) if "," not in key else False
        new_axes = []
        if not override.deletes and (override.is_sweep or swept or key != override.key or "," in key):
            listed = override.is_sweep or key != override.key or "," in key
            new_axes = list(read_axes({key: value if listed else [value]}, TOP_LEVEL))
            result.documents.append(Document(override.origin, {}, {("grid", key): 0}))
        elif not (override.deletes and (swept or key != override.key)):
            _set(result, override)
        _replace_axes(result, key, new_axes, must_exist=override.deletes and key != override.key)
    except InputError as error:
        raise error_at(override.origin, error.cause, *(error.path or (override.key,))) from None


def _set(result: Composition, override: Override) -> None:
    path = keys.parse_key(override.key)
    if override.deletes:
        keys.require(result.config, path)
    elif override.key in shipped.GROUPS and isinstance(override.value, str):
        return
    elif not override.adds:
        check_settable(result.config, path, [list(axis.rows) for axis in result.axes])
    current = keys.get(result.config, path)
    # As in Hydra, a mapping merges into the old one; but another law has other parameters.
    replaces = isinstance(override.value, dict) and "dist" in override.value
    value = keys.MISSING if override.deletes else override.value if replaces else keys.merge(current, override.value)
    result.config = keys.put(result.config, path, value)
    spelt = tuple(int(part) if str(part).isdecimal() and path[1:2] == ("routes",) else part for part in path)
    lines = {inner: 0 for inner, _ in keys.walk(override.value, spelt)}
    result.documents.append(Document(override.origin, {}, lines))


def _replace_axes(result: Composition, name: str, new_axes: list[Axis], must_exist: bool) -> None:
    axes: list[Axis] = []
    pending = new_axes
    for axis in result.axes:
        rest = None if axis.path == (name,) else axis
        for key in [key for each in new_axes for key in each.keys] or name.split(","):
            rest = rest and rest.without(key)
        axes += [rest] if rest else []
        if rest is not axis:
            axes, pending = axes + pending, []
    if must_exist and axes == result.axes:
        raise InputError(f"there is no such axis. {suggest(name, [key for axis in axes for key in axis.keys])}")
    result.axes = axes + pending
