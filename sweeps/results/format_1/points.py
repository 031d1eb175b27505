"""The points of a study, with the methods and the work ids that release 0.1.0 gave them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from psim import methods
from psim.contract import Method
from psim.errors import UnsupportedError
from psim.metrics import MetricKey
from psim.model.network import Network
from sweeps.results.before_controls import StudyWithoutControls
from sweeps.store.journal import Journal
from sweeps.study.point import Point, digest
from sweeps.study.points import Found
from sweeps.study.study import Study


class Released(NamedTuple):
    """A method as it was released. `options` names the fields of its options that work ids covered."""

    version: int
    algorithms: tuple[str, ...]
    options: tuple[str, ...] = ()
    default_samples: int = 0


_PERFECT = ("monotone", "dominated", "envelope", "product_form", "all_states")
_REDUCTIONS = ("quadratic_reduction", "thinned_quadratic_reduction")
METHODS = {
    "perfect": Released(2, _PERFECT, ("algorithm", "window"), 1000),
    "exact": Released(1, ("product_form", "markov_chain")),
    "simulate": Released(1, ("replications",), ("warmup", "duration"), 100),
    "bounds": Released(1, _REDUCTIONS, ("metrics",)),
    "max_entropy": Released(1, _REDUCTIONS),
    "min_information": Released(1, _REDUCTIONS),
    "importance": Released(1, ("linear_in_theta", "linear_in_parameters"), ("level", "twist", "b"), 100_000),
    "splitting": Released(201, _PERFECT, ("sampler", "targets"), 100),
}
_AUTOMATIC = ("perfect", "exact", "simulate")
_STOP = ("samples", "rel_error", "abs_error", "metrics", "max_samples", "max_seconds")
_DIMENSION = ("find", "low", "high", "goal", "require", "tolerance")


@dataclass(frozen=True)
class ReleasedPoint(Point):
    released_id: bytes = b""
    released_algorithm: str = ""

    @cached_property
    def work_id(self) -> bytes:
        return self.released_id

    @cached_property
    def algorithm(self) -> str:
        return self.released_algorithm

    def id(self, samples: int | None = None) -> str:
        rule: list[object] = [_only(self.stop, _STOP), self.confidence]
        if samples and self.dimension:
            require = [_only(each, ("key", "relation", "limit")) for each in self.dimension.require]
            rule += [samples, _only(self.dimension, _DIMENSION) | {"require": require}]
        return digest([self.work_id.hex(), *(rule if METHODS[self.method.name].default_samples else [])]).hex()[:16]


class ReleasedStudy(StudyWithoutControls):
    """The journal, not today's `auto`, says which method and algorithm a point had."""

    def __init__(self, study: Study, used: Mapping[str, int], journal: Journal) -> None:
        vars(self).update(vars(study))
        self._used, self._journal = used, journal
        self._has_other_work = (journal.folder.parent / "history").exists()

    def point(self, index: int, found: Found = None) -> Point:
        """A point without work is unfinished, unless no method covers it: then this raises `UnsupportedError`."""
        config, values = self.settings(index, found)
        asked = config.get("method") or "auto"
        names = [name for name in _AUTOMATIC if self.find or name in self._used] if asked == "auto" else [asked]
        unstarted = []
        for name in names:
            point = Point.read(config | {"method": name}, values, _take)
            for algorithm in METHODS[name].algorithms:
                if self._journal.entries(work_id := _work_id(point, algorithm)):
                    return _released(point, work_id, algorithm)
            unstarted.append(point)
            # A later method's work may be left from another study, if this one's turn had not come.
            if self._has_other_work and name in self._used and _covers(point):
                break
        for point in filter(_covers, unstarted):
            algorithm = point.algorithm
            return _released(point, _work_id(point, algorithm), algorithm)
        refusal = unstarted[-1].method.refusal(unstarted[-1].network, unstarted[-1].request.options)
        raise UnsupportedError(f"{names[-1]} does not apply: {refusal}", "method")


def _take(
    name: object, network: Network, blocks: Mapping[str, Any], targets: tuple[MetricKey, ...], _: object
) -> tuple[Method[Any], Any]:
    """The named method, even if it would refuse the network today."""
    method = methods.load(str(name))
    return method, method.read_options({key: blocks.get(key) for key in methods.METHODS[method.name].blocks}, targets)


def _covers(point: Point) -> bool:
    return point.method.refusal(point.network, point.request.options) is None


def _work_id(point: Point, algorithm: str) -> bytes:
    name, released = point.method.name, METHODS[point.method.name]
    options = _only(point.request.options, released.options)
    if name == "splitting":
        options["sampler"] = _only(options["sampler"], METHODS["perfect"].options)
    seed = point.request.seed if released.default_samples else None
    return digest([point.network.to_dict(), name, released.version, algorithm, options or None, seed])


def _released(point: Point, work_id: bytes, algorithm: str) -> ReleasedPoint:
    """The columns of a tally are those of the algorithm that drew it, which today's `auto` might not choose."""
    options = point.request.options
    if point.method.name == "perfect":
        options = replace(options, algorithm=algorithm)
    elif point.method.name == "splitting":
        options = replace(options, sampler=replace(options.sampler, algorithm=algorithm))
    given = {name: getattr(point, name) for name in Point.__dataclass_fields__}
    given["request"] = replace(point.request, options=options)
    return ReleasedPoint(**given, released_id=work_id, released_algorithm=algorithm)


def _only(value: object, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}
