"""What a search has narrowed down so far, in words for the progress display."""

from __future__ import annotations

from collections.abc import Mapping

from sweeps.analysis.search.probe import Probe
from sweeps.execution.job import Headway
from sweeps.study.settings import Dimension


def narrowed(asked: Dimension, probes: Mapping[int, Probe], trying: float) -> Headway:
    """The nearest values on both sides of the answer: those that are proven, and those that the estimates suggest."""
    ordered = [probes[place] for place in sorted(probes)]
    met = next((turn for turn, probe in enumerate(ordered) if probe.meets(asked.require)), len(ordered))
    missed = next((turn for turn in reversed(range(met)) if ordered[turn].misses(asked.require)), -1)
    likely = next((probe for probe in ordered[missed + 1 : met] if probe.seems_to_meet(asked.require)), None)
    parts = [f"{ordered[missed].value} misses"] if missed >= 0 else []
    parts += [f"{likely.value} seems to meet"] if likely else []
    parts += [f"{ordered[met].value} meets"] if met < len(ordered) else []
    known = ", ".join(parts) or f"between {asked.low:g} and {asked.high:g}"
    return Headway(f"{asked.goal} {asked.find}: {known}; trying {trying}")
