"""The `overflow` block of a study."""

from __future__ import annotations

from dataclasses import dataclass

from psim import fields
from psim.errors import InputError, under

TWISTS = ("theta", "parameters")
HIGHEST_LEVEL = 10**6


@dataclass(frozen=True)
class OverflowOptions:
    """`b` is one width for all nodes, one for each node in the order of the tandem, or None for the pilot to choose."""

    level: int | None = None
    twist: str = "theta"
    b: int | tuple[int, ...] | None = None

    @classmethod
    def read(cls, block: object) -> OverflowOptions:
        with under("overflow"):
            given = vars(cls()) | fields.record(block, vars(cls()))
            return cls(
                None if given["level"] is None else _read_count(given["level"], "level"),
                fields.choice(given["twist"], TWISTS, "twist"),
                _read_widths(given["b"]),
            )


def _read_count(value: object, *key: str | int) -> int:
    return fields.integer(value, *key, minimum=1, maximum=HIGHEST_LEVEL)


def _read_widths(value: object) -> int | tuple[int, ...] | None:
    if value is None or (isinstance(value, str) and value.strip() == "auto"):
        return None
    if isinstance(value, list | tuple):
        return tuple(_read_count(item, "b", place) for place, item in enumerate(fields.sequence(value, "b")))
    try:
        return _read_count(value, "b")
    except InputError as error:
        raise InputError(f"{error.cause}. Give auto, a number of jobs, or a list of one for each node", "b") from None
