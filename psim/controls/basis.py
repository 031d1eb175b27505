"""The functions g whose drifts are the controls: six of each row of the state, and six products of two linked rows.

The drift of g is the expected change of g in one step, and has mean 0 in the steady state (Henderson and Glynn, 2002).
With y a row's distance from its mean in standard deviations, its functions are y, y^2, and y^2 z, .., y^2 z^4, where
z = y / (1 + SQUASH |y|). They act as polynomials where the row usually is, but none grows faster than y^2 beyond.
"""

from __future__ import annotations

import copy
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psim.kernels.array_types import Floats, Integers

WIDTH = 8  # replicates in a vector
SQUASH = 0.25
SINGLES = 6
PRODUCTS = ((1, 1), (1, 2), (2, 1), (1, 3), (2, 2), (3, 1))  # the degrees of the two factors
_LINKS = 3  # each row is paired with so many of those that it exchanges most jobs with
MOST_FITTED = 200  # controls in one fit
_NEAR = 0.3  # the share of them, in a large network, that is of a degree above 2

Shift = tuple[int, int]  # a row, and how much is added to it


class Jump(NamedTuple):
    """A change of the state, in distinct rows. In a step, it has a probability of at most about `peak`."""

    shifts: tuple[Shift, ...]
    peak: float


class Tables(NamedTuple):
    """Row i has the shifts from `starts[i]` to `starts[i + 1]`, of these `sizes`.

    A row of `pairs` has two rows of the state, and the start and end of its `joints`: two shifts that happen at once.
    """

    starts: Integers
    sizes: Floats
    pairs: Integers
    joints: Integers


class Basis:
    """Controls are numbered row by row, and then pair by pair. Rates are numbered by shift, and then by joint.

    `ties` name rows that act on each other with no jump in common, such as neighbours in an overflow list.
    A row that takes only a few `values` has fewer functions that differ, and fits leave out the others.
    """

    def __init__(
        self, rows: int, jumps: Sequence[Jump], ties: Sequence[Jump] = (), values: Mapping[int, float] = {}
    ) -> None:
        self._degrees = [int(min(values.get(row, np.inf) - 1, SINGLES)) for row in range(rows)]
        self.rows, self.pace = rows, np.zeros(rows)
        for jump in jumps:
            for row, size in jump.shifts:
                self.pace[row] += jump.peak * abs(size)
        self._links = _strongest_links(rows, [*jumps, *ties])
        self.pairs = {pair: number for number, pair in enumerate(self._pairs())}
        self._list(jumps)

    def with_jumps(self, jumps: Sequence[Jump]) -> Basis:
        """The same controls, with rates for these jumps."""
        other = copy.copy(self)
        other._list(jumps)
        return other

    def _list(self, jumps: Sequence[Jump]) -> None:
        rows = self.rows
        shifts = sorted({shift for jump in jumps for shift in jump.shifts})
        joints = sorted({joint for jump in jumps for joint in self._joints(jump)}, key=self._by_pair)
        self._rates = {each: number for number, each in enumerate([*shifts, *joints])}
        ends = np.searchsorted([self._by_pair(joint)[0] for joint in joints], np.arange(len(self.pairs) + 1))
        self.tables = Tables(
            np.searchsorted([row for row, _ in shifts], np.arange(rows + 1)),
            np.array([size for _, size in shifts], float),
            np.array([(*pair, ends[k], ends[k + 1]) for pair, k in self.pairs.items()], np.int64).reshape(-1, 4),
            np.array([[self._rates[shift] for shift in joint] for joint in joints], np.int64).reshape(-1, 2),
        )
        self.rate_count, self.size = len(self._rates), _size(rows, len(self.pairs))

    def rates_of(self, jump: Jump) -> list[int]:
        """The rates that the probability of this jump adds to."""
        return [self._rates[each] for each in (*jump.shifts, *self._joints(jump))]

    def room(self) -> Floats:
        """For `kernels.add_drifts` to work in."""
        return np.empty((6 * self.rows + 3 * len(self.tables.sizes), WIDTH))

    def around(self, row: int, most: int) -> tuple[int, ...]:
        """The controls for what is measured at this row, those of low degree first.

        Unless one fit can take all, these are about `most`: all of the nearest rows, and the quadratic ones of more.
        """
        if self.rows <= MOST_FITTED and len(self._all) <= MOST_FITTED:
            return self._all
        near, wide = self._nearest(row, most * _NEAR, 4, 5), self._nearest(row, most * (1 - _NEAR), 2, 1)
        found = {each for each in self._controls(wide) if each[0] <= 2} | set(self._controls(near))
        return tuple(control for _, control in sorted(found))

    @property
    def depth(self) -> int:
        """The most links between the first row and another."""
        return sum(1 for _ in self._rings(0))

    @functools.cached_property
    def _all(self) -> tuple[int, ...]:
        return tuple(control for _, control in sorted(self._controls(range(self.rows))))

    def largest(self, by_row: Floats) -> Floats:
        """For each control, the largest of these numbers among its rows."""
        of_pairs = by_row[self.tables.pairs[:, :2]].max(axis=1, initial=0)
        return np.concatenate([by_row.repeat(SINGLES), of_pairs.repeat(len(PRODUCTS))])

    def _pairs(self) -> list[tuple[int, int]]:
        """Linked rows, and those further apart while one fit can take them all."""
        found: set[tuple[int, int]] = set()
        rings = [self._rings(row) for row in range(self.rows)]
        while True:
            ring = {(row, other) for row, own in enumerate(rings) for other in next(own, ()) if row < other}
            if not ring or (found and _size(self.rows, len(found) + len(ring)) > MOST_FITTED):
                return sorted(found)
            found |= ring

    def _rings(self, row: int) -> Iterator[list[int]]:
        """The rows at a distance of one link, of two, and so on."""
        seen, ring = {row}, [row]
        while ring := list(dict.fromkeys(other for each in ring for other in self._links[each] if other not in seen)):
            seen.update(ring)
            yield ring

    def _nearest(self, row: int, most: float, for_a_row: int, for_a_pair: int) -> list[int]:
        """As many rows as have at most so many controls."""
        found, count = [row], for_a_row
        for other in itertools.chain.from_iterable(self._rings(row)):
            count += for_a_row + for_a_pair * sum((min(other, each), max(other, each)) in self.pairs for each in found)
            if count > most:
                break
            found.append(other)
        return found

    def _controls(self, rows: Sequence[int]) -> list[tuple[int, int]]:
        """The degree and the number of each."""
        top = self._degrees
        found = [(k + 1, SINGLES * row + k) for row in rows for k in range(top[row])]
        for one, other in (pair for pair in itertools.combinations(sorted(rows), 2) if pair in self.pairs):
            first = _size(self.rows, self.pairs[one, other])
            found += [(a + b, first + k) for k, (a, b) in enumerate(PRODUCTS) if a <= top[one] and b <= top[other]]
        return found

    def _joints(self, jump: Jump) -> list[tuple[Shift, Shift]]:
        return [(a, b) for a, b in itertools.combinations(sorted(jump.shifts), 2) if (a[0], b[0]) in self.pairs]

    def _by_pair(self, joint: tuple[Shift, Shift]) -> tuple[int, tuple[Shift, Shift]]:
        return self.pairs[joint[0][0], joint[1][0]], joint


def _size(rows: int, pairs: int) -> int:
    return SINGLES * rows + len(PRODUCTS) * pairs


def _strongest_links(rows: int, jumps: Sequence[Jump]) -> list[list[int]]:
    """For each row, the strongest first. A link that either end keeps belongs to both."""
    strength: list[dict[int, float]] = [defaultdict(float) for _ in range(rows)]
    for jump in jumps:
        for (row, _), (other, _) in itertools.permutations(jump.shifts, 2):
            strength[row][other] += jump.peak
    ranked = [sorted(own, key=own.__getitem__, reverse=True) for own in strength]
    kept = [set(own[:_LINKS]) for own in ranked]
    return [[other for other in own if other in kept[row] or row in kept[other]] for row, own in enumerate(ranked)]
