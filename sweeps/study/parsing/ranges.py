"""Ranges of grid values, in exact decimal arithmetic: `range(0.1, 0.4, 0.1)` is 0.1, 0.2, 0.3."""

from __future__ import annotations

import math
import re
from fractions import Fraction

from psim import fields
from psim.errors import InputError
from sweeps.study.limits import MAX_POINTS

_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)
_USAGE = {
    "range": "range(start, stop, step)",
    "linspace": "linspace(first, last, count)",
    "geomspace": "geomspace(first, last, count)",
    "logspace": "logspace(first exponent, last exponent, count)",
    "round": "round(another range)",
}


def is_range(value: object) -> bool:
    call = _CALL.fullmatch(value) if isinstance(value, str) else None
    return call is not None and call[1] in _USAGE


def is_call(value: object) -> bool:
    return isinstance(value, str) and _CALL.fullmatch(value) is not None


def expand(text: str) -> list[int] | list[float]:
    """The values of a range; whole numbers if all of them are."""
    call = _CALL.fullmatch(text)
    assert call is not None
    name = fields.choice(call[1], _USAGE)
    if name == "round" and is_range(call[2]):
        return list(dict.fromkeys(round(value) for value in expand(call[2])))
    parsed = [fields.parse_number(part) for part in call[2].split(",")]
    arguments = [each for each in parsed if isinstance(each, Fraction) and abs(each) < 10**100]
    if len(arguments) < len(parsed) or len(parsed) not in {"range": (1, 2, 3), "round": ()}.get(name, (3,)):
        raise InputError(f'expected {_USAGE[name]} with finite numbers and decimal points, got "{text}"')
    values = _stepped(*arguments) if name == "range" else _spaced(name, *arguments)
    return [int(value) for value in values] if all(v.denominator == 1 for v in values) else [float(v) for v in values]


def _stepped(start: Fraction, stop: Fraction | None = None, step: Fraction = Fraction(1)) -> list[Fraction]:
    if stop is None:
        start, stop = Fraction(0), start
    if step == 0:
        raise InputError("the step of a range cannot be 0")
    count = math.ceil((stop - start) / step)
    if count < 1:
        raise InputError("the range is empty: the stop is excluded, and counting down needs a negative step")
    return [start + place * step for place in range(_within_limit(count))]


def _spaced(name: str, first: Fraction, last: Fraction, count: Fraction) -> list[Fraction]:
    if count.denominator != 1 or count < 2:
        raise InputError(f"the third argument of {_USAGE[name]} is a whole number, at least 2")
    if name == "geomspace":
        if min(first, last) <= 0:
            raise InputError("both ends of geomspace must be above 0")
        first, last = Fraction(math.log10(first)), Fraction(math.log10(last))
    values = [first + (last - first) * place / (count - 1) for place in range(_within_limit(int(count)))]
    if name == "linspace":
        return values
    if max(abs(first), abs(last)) > 100:
        raise InputError("logspace takes exponents of 10, at most 100; geomspace takes the ends themselves")
    return [Fraction(f"{10 ** float(value):.12g}") for value in values]


def _within_limit(count: int) -> int:
    if count > MAX_POINTS:
        raise InputError(f"the range has {count:,} values; the limit is {MAX_POINTS:,} points")
    return count
