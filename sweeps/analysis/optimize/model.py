"""Guess good designs near a centre, from the effect of moving each key on its own.

A design's *score* is a row: its cost, the goal (less is better), and how far it exceeds each requirement (met up to 0).
The model adds the effects of the keys, which makes the choice a knapsack problem. Its guesses are only ever tried.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from psim.interrupt import checkpoint
from psim.kernels.array_types import Floats
from sweeps.analysis.optimize.space import Design, Space

COST, GOAL, EXCESS = 0, 1, slice(2, None)

# Effects do not quite add. With gains cut and losses raised by these shares, only the moves that pay best are left.
_CAUTIONS = (0.0, 0.1, 0.3)
_MOST_KEPT = 1200
_FEW_KEYS = 3


def merits(scores: Floats, budget: float) -> Floats:
    """Rows to compare in order, the least being best: overspending, shortfall, goal, cost, and the tightest limit."""
    cost, excess = scores[:, COST], scores[:, EXCESS]
    shortfall = np.log1p(np.maximum(excess, 0)).sum(axis=1)
    tightest = excess.max(axis=1, initial=-1.0)
    return np.column_stack([np.maximum(cost - budget, 0), shortfall, scores[:, GOAL], cost, tightest])


class Model:
    """`scores` has the centre, and designs that differ from it in one key."""

    def __init__(self, space: Space, centre: Design, scores: Mapping[Design, Floats], budget: float) -> None:
        self._base, self._budget = scores[centre], budget
        self._places: list[list[int]] = []
        self._effects: list[Floats] = []
        for key, own in enumerate(centre):
            line = {each[key]: score - self._base for each, score in scores.items() if each[key] != own}
            self._add_key(space, key, own, line | {own: np.zeros_like(self._base)})

    def _add_key(self, space: Space, key: int, own: int, line: dict[int, Floats]) -> None:
        from scipy.interpolate import PchipInterpolator

        def distance(place: int) -> float:
            return abs(space.value(key, place) - space.value(key, 0))

        nodes, count = sorted(line), 9 if len(space.keys) <= _FEW_KEYS else 4
        between = (np.linspace(space.value(key, own), space.value(key, end), count) for end in nodes)
        places = sorted({*nodes, *(space.nearest(key, value) for values in between for value in values)})
        effects = np.array([line[place] for place in nodes])
        if places != nodes:
            effects = PchipInterpolator([*map(distance, nodes)], effects)([*map(distance, places)])
            effects[places.index(own)] = 0
        self._places.append(places)
        self._effects.append(effects)

    def predict(self, design: Design) -> Floats:
        chosen = zip(self._places, self._effects, design, strict=True)
        return sum((effects[places.index(place)] for places, effects, place in chosen), self._base)

    def guesses(self, error: Floats | float = 0.0) -> list[Design]:
        """The best by the model; and for no more or for less cost, those with most to spare. The boldest come first.

        `error` is what the model is taken to leave out.
        """
        found: dict[Design, None] = {}
        for caution in _CAUTIONS:
            designs, scores = self._combinations(caution)
            scores[:, GOAL:] += np.broadcast_to(error, self._base.shape)[GOAL:]
            noise = 1e-9 * (np.abs(scores[:, COST]).max() or 1)
            scores[:, COST] = self._base[COST] + np.round((scores[:, COST] - self._base[COST]) / noise) * noise
            ranks = merits(scores, self._budget + noise)
            found[tuple(designs[np.lexsort(ranks.T[::-1])[0]].tolist())] = None
            for is_kept in (scores[:, COST] <= self._base[COST], scores[:, COST] < self._base[COST]):
                if is_kept.any() and not scores[:, GOAL].any():
                    found[tuple(designs[is_kept][ranks[is_kept, -1].argmin()].tolist())] = None
        return list(found)

    def _combinations(self, caution: float) -> tuple[np.ndarray, Floats]:
        designs, scores = np.zeros((1, 0), dtype=np.int64), self._base[None]
        for places, effects in zip(self._places, self._effects, strict=True):
            checkpoint()
            if len(scores) > _MOST_KEPT:
                kept = _efficient(scores)
                designs, scores = designs[kept], scores[kept]
            wary = effects + caution * np.abs(effects) * (np.arange(effects.shape[1]) != COST)
            scores = (scores[:, None] + wary).reshape(-1, scores.shape[1])
            designs = np.column_stack([np.repeat(designs, len(places), axis=0), np.tile(places, len(designs))])
        return designs, scores


def _efficient(scores: Floats) -> np.ndarray:
    """The rows that no cheaper one beats: in one column, in a mix of two, or in all together."""
    spread = np.ptp(scores[:, GOAL:], axis=0)
    columns = list((scores[:, GOAL:][:, spread > 0] / spread[spread > 0]).T) or [scores[:, GOAL]]
    mixes = [share * one + other for one, other in itertools.combinations(columns[:4], 2) for share in (0.3, 3)]
    views = [*columns, *mixes, *([np.sum(columns, axis=0)] if mixes else [])]
    kept = []
    for view in views:
        order = np.lexsort((view, scores[:, COST].astype(np.float32)))
        front = order[view[order] < np.minimum.accumulate(np.append(np.inf, view[order][:-1]))]
        kept.append(front[np.linspace(0, len(front) - 1, min(len(front), _MOST_KEPT // len(views) + 2)).astype(int)])
    return np.unique(np.concatenate(kept))
