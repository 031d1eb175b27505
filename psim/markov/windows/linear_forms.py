"""Weighted sums of functions of the state, and the columns of a replicate that hold their means."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from psim.estimation.layout import Estimand
from psim.kernels.array_types import Floats

Feature = TypeVar("Feature")
Form = dict[Feature, float]
Terms = tuple[tuple[Feature, float], ...]
Ratio = tuple[Form[Feature], Form[Feature] | None, float]  # above, below and offset: offset + E[above] / E[below]
Placed = tuple[int, int | None, float, float]  # an `Estimand` without its key

ROUNDING = 1e-14


def add(form: Form[Feature], feature: Feature, weight: float) -> None:
    if weight:
        form[feature] = form.get(feature, 0.0) + weight


def total(*forms: Form[Feature]) -> Form[Feature]:
    found: Form[Feature] = {}
    for form in forms:
        for feature, weight in form.items():
            add(found, feature, weight)
    return found


def divided(form: Form[Feature], divisor: float) -> Form[Feature]:
    return form if divisor == 1 else total({feature: weight / divisor for feature, weight in form.items()})


def share_columns(
    ratios: Iterable[Ratio[Feature]], kept: Callable[[Form[Feature]], Iterable[tuple[Feature, float]]] = dict.items
) -> tuple[list[Terms[Feature]], list[Placed]]:
    """The `kept` terms of each column, and where each ratio stands. Forms that differ by a factor share a column."""
    columns: dict[Terms[Feature], int] = {}

    def place(form: Form[Feature]) -> tuple[int, float]:
        """The column and scale of a form. Its largest weight becomes 1, so no unit of time can underflow."""
        scale = max(form.values(), default=1.0)
        terms = tuple([(feature, weight / scale) for feature, weight in kept(form)])
        return columns.setdefault(terms, len(columns)), scale

    placed = []
    for above, below, offset in ratios:
        (column, scale), (denominator, unit) = place(above), (None, 1.0) if below is None else place(below)
        placed.append((column, denominator, scale / unit, offset))
    return list(columns), placed


def loss_leaps(
    estimands: Iterable[Estimand], columns: Sequence[Terms[Feature]], top: Callable[[Feature], float]
) -> Floats:
    """For each column of losses, the most that one of its terms adds in one reading; 0 for other columns.

    A slow stream that is often lost and a fast one that seldom is can lose as many jobs, with very different terms.
    """
    leaps = np.zeros(len(columns))
    for each in estimands:
        if each.key.declaration.quantity in ("losses", "all_losses"):
            leaps[each.column] = max((weight * top(feature) for feature, weight in columns[each.column]), default=0)
    return leaps
