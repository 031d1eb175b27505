"""Notes on the estimates that rest on few of the replicates."""

from __future__ import annotations

import dataclasses

from psim.estimation.intervals import Intervals
from psim.solution import Solution

FEW_HITS = 10
SPLITTING_METRICS = ("p_full", "loss_rate", "loss_probability")


def note_few_hits(found: Intervals, draft: Solution, clips: bool = False) -> Solution:
    """If it `clips`, the estimate of a share is cut at 1 as its interval is."""
    estimates = dict(draft.estimates)
    for (key, estimate), hits in zip(draft.estimates.items(), found.hits.tolist(), strict=True):
        if estimate.ci_high > 1 and key.declaration.is_share:  # its column is a rate, which can pass 1
            top = 1.0 if clips else max(1.0, estimate.estimate)
            low, centre = min(estimate.ci_low, top), min(estimate.estimate, top)
            estimate = estimates[key] = estimate._replace(estimate=centre, ci_low=low, ci_high=top)
        if hits < min(FEW_HITS, draft.samples / 2):
            seen = f"few hits (about {max(1, round(hits))})" if hits else "no hits"
            advice = "try method: splitting" if key.metric in SPLITTING_METRICS else "take more samples"
            estimates[key] = estimate._replace(message=f"{seen}: rely on the interval, or {advice}")
    return dataclasses.replace(draft, estimates=estimates)
