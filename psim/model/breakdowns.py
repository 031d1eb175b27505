"""How the servers of a station fail and are repaired."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from psim import fields
from psim.errors import under
from psim.model.distributions import Distribution, read_independent


@dataclass(frozen=True)
class Breakdowns:
    """Each server on its own is `up` for a time, of work alone (`when="busy"`) or of any kind, and then `down`.

    An interrupted job goes to the head of the line with the work that it has left, and resumes on any server.
    """

    up: Distribution
    down: Distribution
    when: str = "busy"

    def __post_init__(self) -> None:
        for key in ("up", "down"):
            with under(key):
                fields.assign(self, **{key: read_independent(getattr(self, key))})
        fields.assign(self, when=fields.choice(self.when, ("busy", "always"), "when"))

    @classmethod
    def read(cls, data: object) -> Breakdowns:
        return (
            data
            if isinstance(data, cls)
            else cls(**fields.record(data, ("up", "down", "when"), required=("up", "down")))
        )

    def to_dict(self) -> dict[str, Any]:
        return {"up": self.up.to_dict(), "down": self.down.to_dict(), "when": self.when}

    @property
    def availability(self) -> float:
        """The share of the time for which a server that always has work is up."""
        return self.up.mean_time / (self.up.mean_time + self.down.mean_time)
