"""What a method can guarantee of its numbers, and the order in which that is trusted."""

from enum import StrEnum, auto


class Guarantee(StrEnum):
    """The most trusted comes first. Some methods are named after theirs, but any method may give any of them."""

    EXACT = auto()
    UNBIASED = auto()
    BOUNDS = auto()
    APPROXIMATE = auto()


_RANKS: dict[object, int] = {guarantee: place for place, guarantee in enumerate(Guarantee)}


def rank(guarantee: object) -> int:
    """0 for the most trusted; one that is not known comes last."""
    return _RANKS.get(guarantee, len(_RANKS))
