"""Confidence intervals that stay honest for skewed replicates, few hits, or none.

The upper end for a mean is a quantile of the Bayesian bootstrap of the replicates plus one imagined large replicate,
approximated by a beta law with the same two moments. For 0/1 data this is the Clopper-Pearson interval. The imagined
replicate sits at the column's upper limit while there is at most one hit, and moves geometrically toward the largest
value seen as hits accumulate. The lower end mirrors it. The result is widened to Student's interval where that is
wider. Ratios combine the intervals of their two means (MOVER), which for many hits is the delta method.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from psim.estimation.layout import Layout
from psim.estimation.percentiles import percentile
from psim.estimation.sums import Sums
from psim.kernels.array_types import Floats

# Where a column has no upper limit, a single hit is taken to allow values this many times as large.
_UNBOUNDED_REACH = 1000.0
# However well the two columns of a ratio line up, about this many hits' worth of scatter may have been missed.
_HITS_OFF_LINE = 3.0
_FEW_DIPS = 10
_USUAL_SIGMAS = 1.96  # `Layout.unseen` is sized for 95%


@dataclass(frozen=True)
class Intervals:
    """Arrays with one item for each estimand.

    `hits` is the effective number of replicates behind the estimate, (sum x)^2 / sum x^2 with x counted from the
    column's lower limit. It is infinite for a known constant.
    """

    estimate: Floats
    std_error: Floats
    low: Floats
    high: Floats
    hits: Floats


def intervals(sums: Sums, layout: Layout, confidence: float, few_dips: int = _FEW_DIPS) -> Intervals:
    """With `few_dips=0`, the intervals that the stopping rules of result format 1 looked at."""
    parts, limits = layout.parts, _with_shares_bounded(layout, sums)
    sigmas = special.ndtri((1 + confidence) / 2)
    # How many replicates a rare state can miss by chance grows as the square of `sigmas`, and so must its margin.
    limits = replace(limits, unseen=layout.unseen * max(sigmas / _USUAL_SIGMAS, 1.0))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        mean, square, product = sums.moments()
        mean = np.minimum(np.maximum(mean, sums.smallest), sums.largest)
        variance = np.where(sums.largest > sums.smallest, np.maximum(square - mean * mean, 0), 0)
        table = means(sums, limits, mean, variance, confidence, few_dips)
        rows = table[:, [each.column for each in parts]]
        if len(product):
            above, below = layout.ratios.T
            deviation = np.sqrt(_with_unseen(variance, sums, limits))
            spread = deviation[above] * deviation[below]
            correlation = np.where(spread > 0, np.clip((product - mean[above] * mean[below]) / spread, -1, 1), 0)
            is_ratio = [each.denominator is not None for each in parts]
            divisors = _mirrored(table[:, below], confidence) if few_dips else table[:, below]
            ratios = _ratios(table[:, above], divisors, correlation)
            # Beside a column with controls, the other's margin is nearly all there is, and its range may have cut it.
            is_controlled = np.broadcast_to(layout.unseen, mean.shape)[layout.ratios].any(axis=1)
            margin = np.where(is_controlled, sigmas * ratios[1], np.nan)
            ratios[2:4] = np.fmin(ratios[2], np.maximum(ratios[0] - margin, 0)), np.fmax(ratios[3], ratios[0] + margin)
            rows[:, is_ratio] = ratios
        rows[:4] *= [each.scale for each in parts]
        rows[[0, 2, 3]] += [each.offset for each in parts]
        if falling := [place for place, each in enumerate(parts) if each.scale < 0]:
            rows[:4, falling] = np.maximum(rows[[0, 1, 3, 2]][:, falling] * [[1], [-1], [1], [1]], 0)
        rows[:4] = np.minimum(rows[:4], [1 if each.is_share else np.inf for each in parts])
        if len(parts) > len(layout.estimands):
            blocks = np.split(rows, np.cumsum([len(each.parts()) for each in layout.estimands])[:-1], axis=1)
            pairs = zip(layout.estimands, blocks, strict=True)
            rows = np.column_stack([percentile(each.curve, own) if each.curve else own for each, own in pairs])
    return Intervals(*rows)


def _with_shares_bounded(layout: Layout, sums: Sums) -> Layout:
    """A share's column holds no more than its denominator, of which the largest seen stands for the most."""
    pairs = [(each.column, each.denominator) for each in layout.parts if each.is_share]
    if not pairs:
        return layout
    (above, below), high = np.array(pairs).T, layout.high.copy()
    whole = np.where(sums.largest[below] > 0, sums.largest[below], np.inf)
    high[above] = np.minimum(high[above], np.minimum(whole, sums.largest[above] + layout.episode * whole))
    return replace(layout, high=high)


def means(
    sums: Sums, layout: Layout, mean: Floats, variance: Floats, confidence: float, few_dips: int = _FEW_DIPS
) -> Floats:
    """Rows of estimate, standard error, low, high and hits, for the mean of every column."""
    count, level = sums.count, (1 + confidence) / 2
    ends = _upper_end(
        count,
        np.array([mean, -mean]),
        variance,
        np.array([sums.smallest, -sums.largest]),
        np.array([sums.largest, -sums.smallest]),
        np.array([layout.high, -layout.low]),
        np.array([layout.leap * bool(few_dips) + 0 * mean, 0 * mean]),
        level,
        min(few_dips, count / 4),
    )
    error = np.sqrt(_with_unseen(variance, sums, layout) / max(count - 1, 1))
    mean = np.where(layout.unseen, np.clip(mean, layout.low, layout.high), mean)
    margin = _student(max(count - 1, 1), level) * error
    low = np.minimum(np.maximum(np.minimum(-ends[1], mean - margin), layout.low), mean)
    high = np.maximum(np.minimum(np.maximum(ends[0], mean + margin), layout.high), mean)
    # Replicates that all agree have no measured error, yet are no proof of a constant: derive it from the interval.
    error = np.where(variance > 0, error, (high - low) / (2 * special.ndtri(level)))
    hits = np.where(layout.high > layout.low, _hits(count, mean - layout.low, variance), np.inf)
    return np.array([mean, error, low, high, hits])


def _with_unseen(variance: Floats, sums: Sums, layout: Layout) -> Floats:
    found: Floats = variance + np.square(layout.unseen) / sums.count
    return found


def _upper_end(
    count: int,
    mean: Floats,
    variance: Floats,
    smallest: Floats,
    largest: Floats,
    limit: Floats,
    leap: Floats,
    level: float,
    few: float,
) -> Floats:
    excess, seen, possible = mean - smallest, largest - smallest, np.maximum(limit, largest) - smallest
    reach = np.where(np.isinf(possible), _UNBOUNDED_REACH, possible / seen)
    hits, dips = _hits(count, excess, variance), _hits(count, largest - mean, variance)
    # A few replicates below all the others say nothing of what lies above them.
    hits = np.where(dips < few, np.minimum(hits, dips), hits)
    imagined = np.where(seen > 0, np.maximum(seen * reach ** (1 / np.maximum(hits, 1)), leap), possible)
    # On the scale where `smallest` is 0 and the imagined replicate is 1:
    excess, variance = excess / imagined, variance / imagined / imagined
    centre = (count * excess + 1) / (count + 1)
    scatter = (count * (variance + (excess - centre) ** 2) + (1 - centre) ** 2) / ((count + 1) * (count + 2))
    size = centre * (1 - centre) / scatter - 1
    quantile = special.betaincinv(centre * size, (1 - centre) * size, level)
    return np.where(imagined > 0, smallest + imagined * np.where(np.isnan(quantile), 1, quantile), smallest)


def _hits(count: int, excess: Floats, variance: Floats) -> Floats:
    return np.where(excess > 0, count / (1 + variance / excess / excess), 0)


@functools.lru_cache(maxsize=256)
def _student(freedom: int, level: float) -> float:
    return float(special.stdtrit(freedom, level))


def _mirrored(table: Floats, confidence: float) -> Floats:
    """A count that is the same in every replicate, as fixed times give, has no upper end. It gets its lower margin."""
    mean, error, low, high, hits = table
    is_open = np.isinf(high) & (mean > 0)
    error = np.where(is_open, (mean - low) / special.ndtri((1 + confidence) / 2), error)
    return np.array([mean, error, low, np.where(is_open, 2 * mean - low, high), hits])


def _ratios(above: Floats, below: Floats, correlation: Floats) -> Floats:
    """Each end r solves (x - r y)^2 = a^2 + r^2 b^2 - 2 r a b correlation, with the margins a, b that face it."""
    (x, x_error, x_low, x_high, x_hits), (y, y_error, y_low, y_high, y_hits) = above, below
    ratio = np.where(y > 0, x / y, np.nan)
    error = (
        np.sqrt(np.maximum(x_error**2 + (ratio * y_error) ** 2 - 2 * ratio * correlation * x_error * y_error, 0)) / y
    )

    error = np.where(np.isinf(x_error), np.inf, error)
    correlation = np.minimum(correlation, np.maximum(1 - _HITS_OFF_LINE / y_hits, 0))

    def half_sum(x_end: Floats, y_end: Floats) -> Floats:
        middle = x * y - correlation * np.abs(x_end - x) * np.abs(y_end - y)
        result: Floats = middle + np.sqrt(np.maximum(middle**2 - x_end * (2 * x - x_end) * y_end * (2 * y - y_end), 0))
        return result

    low = np.fmax(np.fmin(x_low * (2 * x - x_low) / half_sum(x_low, y_high), ratio), np.fmax(x_low / y_high, 0))
    low = np.where(x_low > 0, low, 0)
    high = np.where((y_low > 0) & np.isfinite(x_high), half_sum(x_high, y_low) / (y_low * (2 * y - y_low)), np.inf)
    high = np.where(x_high > 0, np.fmax(high, ratio), 0)
    # A numerator that is certainly 0 makes the ratio certain, unless the denominator is certainly 0 too.
    certain, undefined = x_high == 0, y_high == 0
    rows = np.array([np.where(certain, 0, ratio), np.where(certain, 0, error), np.fmin(low, ratio), high])
    return np.array([*np.where(undefined, np.nan, rows), np.where(certain, np.inf, np.minimum(x_hits, y_hits))])
