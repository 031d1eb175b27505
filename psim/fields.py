"""Read single values of plain data as people type them, or refuse them with the key and the cause."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from psim.errors import InputError, suggest

LARGEST_COUNT = 2**53

_DECIMAL = r"[-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", re.ASCII)
_INFINITY = re.compile(r"\+?(\.?inf|infinity|infinite|∞)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")
_WITH_COMMA = re.compile(r"[-+]?[\d.]*\d,\d[\d,.]*([eE][-+]?\d+)?")


def describe(value: object) -> str:
    """A short rendering of a bad value."""
    if value is None:
        return "nothing"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    return f'"{value[:60]}"' if isinstance(value, str) else str(value)[:60]


def parse_number(text: str) -> Fraction | float | None:
    """The exact value of `0.1`, `1e6`, `010`, `1/3` or `inf`; None for anything else."""
    text = text.strip().replace("−", "-")
    if _INFINITY.fullmatch(text):
        return math.inf
    match = _NUMBER.fullmatch(text) if len(text) < 200 else None
    if match is None or Fraction(match[2] or 1) == 0:
        return None
    return Fraction(match[1]) / Fraction(match[2] or 1)


def _real(value: object, key: tuple[str | int, ...]) -> int | float | Fraction:
    if type(value) is int or (type(value) is float and value == value):
        return value
    if isinstance(value, str):
        parsed = parse_number(value)
        if parsed is not None:
            return parsed
        if _WITH_COMMA.fullmatch(value.strip()):
            raise InputError(f'"{value}" has a comma: write decimals with a point, and no thousands separator', *key)
    elif isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value):
        return float(value)
    raise InputError(f"expected a number, got {describe(value)}", *key)


def number(value: object, *key: str | int, minimum: float = -math.inf) -> float:
    """A finite number."""
    exact = _real(value, key)
    if exact and not (1e-300 <= exact <= 1e100 or -1e100 <= exact <= -1e-300):
        raise InputError(f"must be a finite number between 1e-300 and 1e100 in size, got {describe(value)}", *key)
    if exact < minimum:
        raise InputError(f"must be at least {minimum:g}, got {describe(value)}", *key)
    return float(exact)


def positive(value: object, *key: str | int) -> float:
    """A finite number above zero."""
    result = number(value, *key)
    if result <= 0:
        raise InputError(f"must be above 0, got {describe(value)}", *key)
    return result


def positive_or_infinity(value: object, *key: str | int) -> float:
    return math.inf if _real(value, key) == math.inf else positive(value, *key)


def arrival_rate(value: object, *key: str | int) -> float:
    """A rate of arrivals, which may be 0 or infinite."""
    return math.inf if _real(value, key) == math.inf else abs(number(value, *key, minimum=0))


def is_percentage(value: object) -> bool:
    return isinstance(value, str) and value.rstrip().endswith(("%", "\N{FULLWIDTH PERCENT SIGN}"))


def share(value: object, *key: str | int) -> float:
    """A finite number, which may be spelt `80%`."""
    if not is_percentage(value):
        return number(value, *key)
    digits = str(value).strip()[:-1].strip()
    number(digits, *key)
    return float(_real(digits, key) / 100)


def probability(value: object, *key: str | int) -> float:
    result = share(value, *key)
    if not 0 <= result <= 1:
        raise InputError(f"a probability must be between 0 and 1, got {describe(value)}", *key)
    return result


def integer(value: object, *key: str | int, minimum: int = 0, maximum: int = LARGEST_COUNT) -> int:
    """A whole number, which may be spelt `4.0` or `1e6`."""
    exact = _real(value, key)
    if isinstance(value, str) and _MAYBE_THOUSANDS.fullmatch(value.strip()):
        raise InputError(f'"{value}" may mean {exact} or {exact}000; write it without the point', *key)
    if abs(exact) == math.inf or exact != int(exact):
        raise InputError(f"expected a whole number, got {describe(value)}", *key)
    if exact < minimum:
        raise InputError(f"must be at least {minimum}, got {describe(value)}", *key)
    if exact > maximum:
        raise InputError(f"must be at most {maximum:,}, got {describe(value)}", *key)
    return int(exact)


def integer_or_infinity(value: object, *key: str | int) -> int | float:
    """A whole number from 1 up, or `math.inf`."""
    return math.inf if _real(value, key) == math.inf else integer(value, *key, minimum=1)


def seed(value: object, *key: str | int) -> int:
    return integer(value, *key, maximum=2**64 - 1)


def boolean(value: object, *key: str | int) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"expected true or false, got {describe(value)}", *key)
    return word in ("true", "yes", "on", "1")


def text(value: object, *key: str | int) -> str:
    """Text that is not blank. A whole number counts as its digits."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral) or not str(value).strip():
        raise InputError(f"expected text, got {describe(value)}", *key)
    return str(value).strip()


def name(value: object, *key: str | int) -> str:
    """The name of a station, arrival or class. Accents compare equal however they were typed."""
    result = unicodedata.normalize("NFC", text(value, *key))
    if "." in result or "[" in result or not result.isprintable():
        raise InputError(f'the name {result!r} holds ".", "[" or a control character, which keys cannot spell', *key)
    return result


def names(value: object, *key: str | int) -> tuple[str, ...]:
    """One name, or a list of different ones."""
    if not isinstance(value, list | tuple):
        return (name(value, *key),)
    found = tuple(name(item, *key, place) for place, item in enumerate(sequence(value, *key)))
    if len(set(found)) < len(found):
        raise InputError(f'"{next(each for each in found if found.count(each) > 1)}" is listed twice', *key)
    return found


def choice(value: object, choices: Collection[str], *key: str | int) -> str:
    word = value.strip() if isinstance(value, str) else None
    if word is None or word not in choices:
        raise InputError(f"{describe(value)} is not a valid choice. {suggest(str(value), choices)}", *key)
    return word


def sequence(value: object, *key: str | int) -> list[Any]:
    """A list with at least one item."""
    if not isinstance(value, list | tuple | range | np.ndarray):
        raise InputError(f"expected a list, got {describe(value)}", *key)
    if len(value) == 0:
        raise InputError("the list is empty", *key)
    return list(value)


def mapping(value: object, *key: str | int) -> Mapping[Any, Any]:
    """A mapping with any keys. Nothing counts as an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"expected a mapping of keys to values, got {describe(value)}", *key)
    return value


def record(value: object, known: Collection[str], *key: str | int, required: Collection[str] = ()) -> dict[str, Any]:
    """A mapping with known keys only. A key set to null counts as left out."""
    result = {}
    for field, item in mapping(value, *key).items():
        if field not in known:
            raise InputError(f"unknown key. {suggest(str(field), known)}", *key, str(field))
        if item is not None:
            result[field] = item
    for field in required:
        if field not in result:
            raise InputError("this key is required", *key, field)
    return result


def assign(frozen: object, **values: object) -> None:
    """Store validated values in a frozen dataclass, from its `__post_init__`."""
    vars(frozen).update(values)
