"""Designs before any search: a valid one to check the study by, which of its keys are counts, and their names."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from psim.errors import InputError, UnsupportedError
from psim.foregone import Foregone
from sweeps.study.optimize import Range
from sweeps.study.point import Point

Values = dict[str, float]

_SCATTERED = 64


def scattered(keys: int) -> Iterator[list[float]]:
    """Shares of each range: the two corners, and then points that fill the box evenly (Roberts's sequence)."""
    yield from ([share] * keys for share in (0.0, 1.0))
    root = 2.0
    for _ in range(64):
        root = (1 + root) ** (1 / (keys + 1))
    steps = root ** -np.arange(1.0, keys + 1)
    yield from (((0.5 + number * steps) % 1).tolist() for number in range(_SCATTERED))


def trial_values(ranges: Sequence[Range]) -> Iterator[Values]:
    """Designs among which to find a valid one, while it is not yet known which keys are counts."""
    for shares in scattered(len(ranges)):
        for least_span in (0, 2):
            values = {}
            for (key, low, high, _), share in zip(ranges, shares, strict=True):
                value = float(f"{low + share * (high - low):.6g}") if 0 < share < 1 else (low, high)[int(share)]
                is_count = low.is_integer() and high.is_integer() and high - low >= least_span
                values[key] = round(value) if is_count else value
            yield values


def example_design(ranges: Sequence[Range], point_at: Callable[[Values], Point]) -> Point | Values:
    """Some designs may be invalid, such as those whose routes add up to over 1, but not all.

    If no method takes any, this gives the largest of those refused.
    """
    errors: list[tuple[InputError, Values]] = []
    empty = None
    for design in trial_values(ranges):
        try:
            point = point_at(design)
            if not isinstance(point.method, Foregone):
                return point
            empty = point
        except InputError as error:
            errors.append((error, design))
    refused = [design for error, design in errors if isinstance(error, UnsupportedError)]
    if empty or refused:
        return empty or max(refused, key=lambda design: sum(design.values()))
    raise next((error for error, _ in errors if error.path[:1] != ("network",)), errors[0][0])


def is_count(searched: Range, design: Values, network_at: Callable[[Values], object]) -> bool:
    """`between: [1, 5]` cannot tell; the network's schema can, by refusing a fraction in a valid design."""
    key, low, high, _ = searched
    try:
        network_at(design | {key: design[key] + (1 if design[key] < high else -1) / 997})
    except InputError as error:
        if "whole number" in error.cause and not (low.is_integer() and high.is_integer()):
            raise InputError("is a count, so its range must end at whole numbers", "optimize", "between", key) from None
        return "whole number" in error.cause
    return False


def short_names(keys: Sequence[str]) -> list[str]:
    """The keys without the parts at either end that all of them share."""
    parts = [key.removeprefix("network.").removeprefix("stations.").split(".") for key in keys]
    for end in (0, -1):
        while len(parts) > 1 and min(map(len, parts)) > 1 and len({own[end] for own in parts}) == 1:
            parts = [own[1:] if end == 0 else own[:-1] for own in parts]
    names = [".".join(own) for own in parts]
    return names if len(set(names)) == len(names) else list(keys)


def spell_design(values: Mapping[str, float]) -> str:
    return ", ".join(
        f"{name}={value:.12g}" for name, value in zip(short_names([*values]), values.values(), strict=True)
    )
