"""Compose a study. Later sources win: config.yaml, config groups, the study's `defaults`, the study, overrides."""

from __future__ import annotations

import logging
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from psim import fields
from psim.errors import InputError, KeyPath, suggest, under
from psim.methods import BLOCKS
from psim.model.distributions import Distribution
from psim.model.network import Network
from sweeps.study import interpolation, keys, shipped
from sweeps.study.decoding import error_at
from sweeps.study.document import Document, read_document
from sweeps.study.grid import Axis, Grid, read_axes
from sweeps.study.limits import MAX_DEPTH
from sweeps.study.overrides import Override, parse_override

log = logging.getLogger("psim")

Source = str | os.PathLike[str] | Mapping[str, Any] | None

STUDY_KEYS = ("name", "output", "cluster", "report", "cheapest", "save_samples", "fail_fast", "grid")
POINT_KEYS = ("seed", "params", "network", "method", "stop", "confidence", "dimension", *BLOCKS)
TOP_LEVEL = (*POINT_KEYS, *STUDY_KEYS)

_OPTION_KEYS = {"network": "topology", "cluster": "kind"}
_SUFFIXES = (".yaml", ".yml", ".json")


@dataclass
class Composition:
    """The settings of a study apart from its grid, the grid, and where each of them was typed."""

    config: dict[str, Any] = field(default_factory=dict)
    axes: list[Axis] = field(default_factory=list)
    documents: list[Document] = field(default_factory=list)
    choices: dict[str, str] = field(default_factory=dict)
    stem: str | None = None

    def origin(self, path: KeyPath) -> str:
        """The place of the latest source that holds the most of this key."""
        places = [document.locate(path) for document in reversed(self.documents)]
        depth, place = max(places, key=lambda found: found[0], default=(0, ""))
        return place if depth else next((each.name for each in self.documents if not each.name.startswith("over")), "")

    def locate(self, error: InputError) -> InputError:
        error.origin = error.origin or self.origin(error.path)
        return error


def compose(source: Source, overrides: Sequence[str]) -> tuple[Composition, Grid]:
    if isinstance(overrides, str):
        raise InputError("expected a list of key=value texts", "overrides")
    parsed = [parse_override(text) for text in overrides]
    for override in [each for each in parsed if each.key == "study"]:
        if source is not None or override.is_sweep:
            raise error_at(override.origin, "name one study for each run")
        source = str(override.value)
        parsed.remove(override)
    result = Composition()
    try:
        if isinstance(source, Mapping):
            _add_document(result, Document("", _plain(source)), Path(), ())
        elif source is not None:
            path = find_study(source)
            result.stem = path.stem
            _add_document(result, read_document(path), path.parent, (path.resolve(),))
        fields.record(result.config, TOP_LEVEL)
        for override in parsed:
            group = "cluster" if override.key == "cluster.kind" else override.key
            if group in shipped.GROUPS and isinstance(override.value, str) and not override.is_sweep:
                _choose(result, group, override.value, override.origin)
        own = {key: value for key, value in result.config.items() if value is not None}
        grid = _finish(result, own, parsed)
        if "network" in grid.keys and "network" in result.choices:
            del result.choices["network"]  # one option's defaults must not leak into the others
            grid = _finish(result, own, parsed)
        _check_axes(result, grid)
    except InputError as error:
        raise result.locate(error) from None
    return result, grid


def find_study(source: str | os.PathLike[str]) -> Path:
    """A file, or else a shipped study of that name. A bare name never means a file with a suffix added."""
    path, studies = Path(source).expanduser(), shipped.options("study")
    if path.is_file():
        return path
    if str(source) in studies:
        if namesake := _beside(Path(), str(source)):
            log.warning("This is the shipped study %s. For your own file, write %s.", source, namesake)
        return studies[str(source)]
    if path.is_dir():
        raise InputError(f'"{source}" is a folder; name a study file, such as "{path / "study.yaml"}"')
    nearby = [str(each) for each in path.parent.glob("*") if each.suffix.lower() in _SUFFIXES]
    raise InputError(f'no file or shipped study named "{source}". {suggest(str(source), [*studies, *nearby])}')


def check_settable(config: dict[str, Any], path: KeyPath, grid_values: object = None) -> None:
    """Refuse a key that nothing would read. Elsewhere the schema catches a misspelling; here it would create a name."""
    if path[0] not in TOP_LEVEL:
        raise InputError(f"unknown key. {suggest(str(path[0]), TOP_LEVEL)}")
    if path[0] == "params":
        used = interpolation.referenced([config, grid_values])
        if not any(path[: len(each)] == each or each[: len(path)] == path for each in used):
            keys.require(config, path)
    elif path[0] == "network" and len(path) > 2:
        if keys.get(config, ("network", "topology")) is not keys.MISSING and path[1] in (
            "stations",
            "arrivals",
            "routes",
        ):
            raise InputError("the network is built by a topology: set its arguments, such as network.capacity")
        keys.require(config, path[: max(3, len(path) - 1)])


def choose_network(block: object, option: object) -> dict[str, Any]:
    """The `network` block under an option of the group: the option's topology and defaults, the block's values."""
    name = fields.choice(option, shipped.options("network"), "network")
    return dict(keys.merge(shipped.composed(f"network={name}")["network"], _carried_over("network", block, name)))


def _carried_over(group: str, block: object, option: str) -> dict[str, Any]:
    """A block that names one option, when another is chosen: without the keys that only the old one has."""
    given = dict(fields.mapping(block, group))
    old = given.pop(_OPTION_KEYS[group], None)
    if old == option or not isinstance(old, str) or old not in shipped.options(group):
        return given
    before, after = (shipped.composed(f"{group}={name}")[group] for name in (old, option))
    return {key: value for key, value in given.items() if value is not None and (key in after or key not in before)}


def _finish(result: Composition, own: dict[str, Any], overrides: list[Override]) -> Grid:
    """Lay the study's own settings over Hydra's, and the overrides over those."""
    choices, kind = dict(result.choices), keys.get(own, ("cluster", "kind"))
    if kind not in (keys.MISSING, None):
        choices["cluster"] = fields.choice(kind, shipped.options("cluster"), "cluster", "kind")
    base = shipped.composed(*(f"{group}={option}" for group, option in sorted(choices.items())))
    result.config = keys.merge(base, own)
    result.axes = list(read_axes(result.config.pop("grid", None), TOP_LEVEL))
    for override in overrides:
        _apply(result, override)
    fields.record(result.config, TOP_LEVEL)
    return Grid(result.axes)


def _add_document(result: Composition, document: Document, folder: Path, including: tuple[Path, ...]) -> None:
    data = dict(document.data)
    defaults = data.pop("defaults", None) or []
    entries = [
        *({group: data.pop(group)} for group in shipped.GROUPS if _is_option(data.get(group))),
        *(defaults if isinstance(defaults, list) else [defaults]),
    ]
    for entry in entries if "_self_" in entries else [*entries, "_self_"]:
        origin = document.locate(("defaults",) if defaults else tuple(entry)[:1])[1]
        if entry == "_self_":
            result.documents.append(document)
            result.config = keys.merge(result.config, data)
        elif isinstance(entry, str):
            if entry not in ("config", "/config") or _beside(folder, entry):
                _include(result, _beside(folder, entry) or _shipped_study(entry, origin), origin, including)
        elif isinstance(entry, dict) and len(entry) == 1:
            ((name, option),) = entry.items()
            _add_group(result, name.removeprefix("override").strip(" /"), option, folder, origin, including)
        else:
            raise error_at(origin, "each entry is `group: option`, the name of another study, or _self_", "defaults")


def _is_option(value: object) -> bool:
    return isinstance(value, str) and "${" not in value


def _add_group(
    result: Composition, group: str, option: object, folder: Path, origin: str, including: tuple[Path, ...]
) -> None:
    if group not in (*shipped.GROUPS, "study"):
        raise error_at(origin, f'no config group "{group}". {suggest(group, shipped.GROUPS)}', "defaults")
    own, builtin = _beside(folder / group, str(option)), shipped.options(group).get(str(option))
    if own and builtin and not own.samefile(builtin):
        raise error_at(origin, f"{own} has the name of a shipped option; rename it to use it", group)
    if group == "study":
        _include(result, own or _shipped_study(str(option), origin), origin, including)
    elif own and not builtin:
        read = read_document(own)
        result.documents.append(Document(read.name, {}, {(group, *path): line for path, line in read.lines.items()}))
        result.config = keys.merge(result.config, {group: read.data})
    elif option is not None:
        _choose(result, group, option, origin)


def _choose(result: Composition, group: str, option: object, origin: str) -> None:
    try:
        result.choices[group] = fields.choice(option, shipped.options(group), group)
    except InputError as error:
        raise error_at(origin, error.cause, group) from None
    if result.config.get(group) is not None:
        result.config = result.config | {group: _carried_over(group, result.config[group], result.choices[group])}


def _beside(folder: Path, name: str) -> Path | None:
    candidates = [folder / name] if name.endswith(_SUFFIXES) else [folder / (name + suffix) for suffix in _SUFFIXES]
    return next((path for path in candidates if path.is_file()), None)


def _shipped_study(name: str, origin: str) -> Path:
    studies = shipped.options("study")
    if name not in studies:
        raise error_at(origin, f'no study "{name}" beside this file or shipped. {suggest(name, studies)}', "defaults")
    return studies[name]


def _include(result: Composition, path: Path, origin: str, including: tuple[Path, ...]) -> None:
    if path.resolve() in including or len(result.documents) + len(including) > MAX_DEPTH:
        raise error_at(origin, f"{path} includes itself, or more than {MAX_DEPTH} files are included", "defaults")
    document = read_document(path)
    for key in ("name", "output"):  # two studies must not share a folder merely because one builds on the other
        document.data.pop(key, None)
    _add_document(result, document, path.parent, (*including, path.resolve()))


def _apply(result: Composition, override: Override) -> None:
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


def _check_axes(result: Composition, grid: Grid) -> None:
    values = [list(axis.rows) for axis in grid.axes]
    for axis in grid.axes:
        for key in axis.keys:
            with under("grid", *axis.path):
                path = keys.parse_key(key)
                if path[0] in STUDY_KEYS:
                    raise InputError(f"{path[0]} belongs to the whole study and cannot be swept")
                if not any(path != other and path[: len(other)] == other for other in map(keys.parse_key, grid.keys)):
                    check_settable(result.config, path, values)


def _plain(value: object, depth: int = 0) -> Any:
    """A copy of a Python study in the types that a file gives."""
    if depth > MAX_DEPTH:
        raise InputError(f"the study is nested more than {MAX_DEPTH} levels deep, or contains itself")
    if isinstance(value, Network | Distribution):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist(), depth + 1)
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [_plain(item, depth + 1) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike | numbers.Rational):
        return str(value)
    raise InputError(f"a study holds plain data, not a {type(value).__name__}")
