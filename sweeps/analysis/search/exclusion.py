"""Which places of a lattice the probes of a search rule out, beyond their own.

Three things are assumed: each metric is monotone where it has a value, each station's load is monotone, and the stable
values form one stretch. An assumption that the probes contradict is not used. A blank probe says nothing about a
requirement, and one that failed for an unknown reason rules out nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from psim.metrics import NETWORK
from sweeps.analysis import evidence
from sweeps.analysis.search.probe import Probe
from sweeps.study.settings import Requirement, ends

Span = tuple[float, float]

_ROUNDING = 1e-7


class Exclusion:
    """`irregular` names what is seen not to be monotone. Unless the key `is_whole`, values lie between places too."""

    def __init__(self, probes: Mapping[int, Probe], require: Sequence[Requirement], is_whole: bool) -> None:
        self._probes, self._step = dict(sorted(probes.items())), int(is_whole)
        self.irregular: list[str] = []
        spans: list[Span] = [(place, place) for place, probe in probes.items() if probe.misses(require)]
        spans += self._unstable()
        if not self.irregular:
            spans += [span for requirement in require for span in self._missed(requirement)]
        self._spans = sorted(spans)

    def reach(self, start: int = 0) -> float:
        """The last place up to which every value from `start` is ruled out; `start - 1` if there is none."""
        reach: float = start - 1
        for first, last in self._spans:
            if first <= max(reach + self._step, start):
                reach = max(reach, last)
        return reach

    def _unstable(self) -> Iterator[Span]:
        stable = [place for place, probe in self._probes.items() if probe.solution]
        unstable = [place for place, probe in self._probes.items() if probe.unstable]
        if not stable:
            for station in {name for probe in self._probes.values() for name in probe.overloaded or ()}:
                places = [place for place in unstable if station in (self._probes[place].overloaded or ())]
                yield places[0], places[-1]
        elif any(stable[0] < place < stable[-1] for place in unstable):
            self.irregular.append("stability")
        else:
            yield from ((-math.inf, place) if place < stable[0] else (place, math.inf) for place in unstable)

    def _missed(self, requirement: Requirement) -> Iterator[Span]:
        """Between two values that miss the requirement, and beyond them on the side where the metric gets worse."""
        ranges: list[Span] = []
        verdicts: dict[int, bool] = {}
        for place, probe in self._probes.items():
            if probe.solution and probe.solution.status == "ok" and evidence.has_number(probe.solution, requirement):
                ranges.append(ends(probe.solution[requirement.key]))
                if (verdict := probe.verdict(requirement)) is not None:
                    verdicts[place] = verdict
            elif (value := probe.edge.get(requirement.key)) is not None:
                ranges.append((value, value))
                verdicts[place] = requirement.holds(value)
            elif _is_infinite(probe, requirement):
                ranges.append((math.inf, math.inf))
        trend = _trend((each for each in ranges if each[0] < math.inf), requirement.limit)
        gains = {step if requirement.relation[0] == ">" else -step for step in trend}
        gains |= _trend(((met, met) for met in verdicts.values()), 0)
        if len(gains) > 1 or len(_trend(ranges, requirement.limit)) > 1:
            self.irregular.append(str(requirement.key))
        elif missed := [place for place, met in verdicts.items() if not met]:
            yield -math.inf if 1 in gains else missed[0], math.inf if -1 in gains else missed[-1]


def _is_infinite(probe: Probe, requirement: Requirement) -> bool:
    """A metric that falls toward a value where it is infinite must turn on the way."""
    station, metric, job_class = requirement.key
    grows = (metric == "mean_jobs" or requirement.key.declaration.unit == "time") and job_class is None
    return probe.unstable and grows and (station == NETWORK or station in (probe.overloaded or ()))


def _trend(ranges: Iterable[Span], scale: float) -> set[int]:
    """Holds 1 if some range lies wholly above an earlier one, and -1 if one lies wholly below."""
    steps, least_high, most_low = set(), math.inf, -math.inf
    for low, high in ranges:
        noise = _ROUNDING * max(abs(low), abs(scale)) if math.isfinite(low) else 0
        if low - noise > least_high:
            steps.add(1)
        if high + noise < most_low:
            steps.add(-1)
        least_high, most_low = min(least_high, high), max(most_low, low)
    return steps
