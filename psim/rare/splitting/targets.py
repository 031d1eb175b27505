"""The pilots of all parts of a request's targets, which share the work by the parts' sizes."""

from __future__ import annotations

import math
from typing import NamedTuple

from psim.contract import Forecast
from psim.kernels.array_types import Integers
from psim.metrics import MetricKey
from psim.model.network import Network
from psim.rare.splitting.event_arrays import Chain
from psim.rare.splitting.guide import Guide
from psim.rare.splitting.parts import Part, is_possible, parts_of, shared_parts
from psim.rare.splitting.pilot import Finding, Pilot
from psim.rare.splitting.views import Typical

_STEP_SECONDS, _TURN_SECONDS, _WEIGHT_SECONDS = 6e-9, 2e-8, 1e-9
# Of a part: the steps of a replicate for each station and squared place, as measured on lines, and their range.
_CLIMB_STEPS, _FEWEST_STEPS, _MOST_STEPS = 180, 1.5e5, 1e7
_PILOT_REPLICATES = 30


class Target(NamedTuple):
    """What the pilot found of a metric: its `mean`, and about how much lies `unseen` in parts that it did not reach."""

    name: str
    mean: float
    unseen: float
    is_settled: bool

    @property
    def key(self) -> MetricKey:
        return MetricKey.parse(self.name)

    @property
    def scale(self) -> float:
        return self.mean or self.unseen


class Outcome(NamedTuple):
    """A guide for each of `shared_parts`, the targets that are not certainly 0, and the cost of a replicate."""

    guides: list[Guide]
    targets: list[Target]
    steps: float
    seconds: float


def plan_targets(
    network: Network, chain: Chain, keys: tuple[MetricKey, ...], states: Integers, seed: int, window: int | None
) -> Outcome:
    parts = shared_parts(network, keys)
    typical, sums = Typical.of(states, chain), {key: own for key in keys if (own := parts_of(network, key))}
    pilots = {part: Pilot(chain, part, number, typical, seed) for number, part in enumerate(parts)}
    glances = {part: pilot.glance() for part, pilot in pilots.items() if is_possible(network, part)}
    findings = {part: pilot.nothing() for part, pilot in pilots.items() if part not in glances}
    means = dict.fromkeys(findings, 0.0) | {part: glance.mean for part, glance in glances.items()}
    for part in sorted(glances, key=lambda each: -means[each]):
        matters = min(_total(own, means) / own[part] for own in sums.values() if part in own)
        findings[part] = pilots[part].study(glances[part], matters, window)
        means[part] = findings[part].mean
    unseen = {part: 0.0 if found.mean else found.frontier for part, found in findings.items()}
    targets = [
        Target(str(key), _total(own, means), _total(own, unseen), all(findings[part].is_settled for part in own))
        for key, own in sums.items()
        if glances.keys() & own
    ]
    steps, seconds = sum(each.steps for each in findings.values()), sum(map(_seconds, findings.values()))
    return Outcome([findings[part].guide for part in parts], targets, steps, seconds)


def expected_cost(network: Network, keys: tuple[MetricKey, ...]) -> Forecast:
    """Before any pilot. A climb has more levels, and each takes longer, the more places there are to fill."""
    places = (sum(network.stations[each].capacity for each in part.full) for part in shared_parts(network, keys))
    climbs = (_CLIMB_STEPS * len(network.stations) * each**2 for each in places)
    seconds = sum(min(max(steps, _FEWEST_STEPS), _MOST_STEPS) for steps in climbs) * 2 * _STEP_SECONDS
    return Forecast(_PILOT_REPLICATES * seconds, seconds)


def _total(factors: dict[Part, float], values: dict[Part, float]) -> float:
    return math.fsum(factor * values[part] for part, factor in factors.items())


def _seconds(found: Finding) -> float:
    turn = _TURN_SECONDS + _WEIGHT_SECONDS * found.guide.grid.axes.size
    return float(found.steps * (_STEP_SECONDS + turn / found.guide.stride))
