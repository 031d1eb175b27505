"""The order in which the methods' guarantees are trusted."""

GUARANTEES = ("exact", "unbiased", "bounds", "approximate")


def rank(guarantee: object) -> int:
    """0 for the most trusted; one that is not known comes last."""
    return GUARANTEES.index(guarantee) if guarantee in GUARANTEES else len(GUARANTEES)
