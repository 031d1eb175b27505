"""What a step of one replicate costs with each leg, in seconds on a nominal core."""

from __future__ import annotations

import math

from psim.markov.events.uniformization import Events

MANY_EVENTS = 128  # from so many on, a masked leg for all shapes skips the events that no lane drew
_MOST_PASSES = 1000  # code for a larger shape compiles too slowly


def masked_seconds(events: Events, copies: int) -> float:
    """In a long walk."""
    passes = _passes(events)
    return _draw_seconds(events) + (
        2.5e-11 * copies * passes if passes <= _MOST_PASSES else unshaped_seconds(events, copies)
    )


def indexed_seconds(events: Events, copies: int) -> float:
    in_lists, in_a_step = events.list_work
    return _draw_seconds(events) + 1e-9 * ((1.2 if copies <= 2 else 1.6) + (4 + 0.6 * in_a_step if in_lists else 0))


def unshaped_seconds(events: Events, copies: int) -> float:
    """Of the masked leg that serves all shapes, without the drawing."""
    count = len(events.rules)
    return (1e-10 if count < MANY_EVENTS else 5e-11) * copies * (count + 0.4 * events.list_work[0])


def compile_seconds(events: Events, copies: int) -> float:
    """Of the masked leg for the shape of these events."""
    passes = _passes(events)
    return 0.008 + copies * passes * (4e-4 + 2e-6 * passes) if passes <= _MOST_PASSES else math.inf


def _passes(events: Events) -> float:
    return len(events.shape.runs) + 0.6 * events.list_work[0]


def _draw_seconds(events: Events) -> float:
    return 1e-9 * (0.3 + 0.06 * events.depth if events.depth else 0.8)
