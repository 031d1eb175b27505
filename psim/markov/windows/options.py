"""The `sampler` block of a study."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from psim import fields
from psim.errors import InputError, under
from psim.metrics.extras import Extras

MOST_STEPS = 10**15


@dataclass(frozen=True)
class SamplerOptions:
    """`window` is in steps, or None for the pilot to choose. The next two fields change no sample."""

    algorithm: str = "auto"
    window: int | None = None
    coupling_samples: int = field(default=200, compare=False)
    max_horizon: int = field(default=10**10, compare=False)
    extras: Extras = field(default=(), metadata={"released": ()})
    controls: bool = field(default=True, metadata={"released": False})

    @classmethod
    def read(cls, block: object, algorithms: Collection[str], extras: Extras = ()) -> SamplerOptions:
        with under("sampler"):
            defaults = {key: value for key, value in vars(cls()).items() if key != "extras"}
            given = defaults | fields.record(block, defaults)
            return cls(
                fields.choice(given["algorithm"], ("auto", *algorithms), "algorithm"),
                _read_window(given["window"]),
                fields.integer(given["coupling_samples"], "coupling_samples", maximum=10**7),
                fields.integer(given["max_horizon"], "max_horizon", minimum=1, maximum=MOST_STEPS),
                extras,
                _read_controls(given["controls"]),
            )


def _read_controls(value: object) -> bool:
    if isinstance(value, str) and value.strip() == "auto":
        return True
    try:
        return fields.boolean(value, "controls")
    except InputError:
        raise InputError(f"expected auto or false, got {fields.describe(value)}", "controls") from None


def _read_window(value: object) -> int | None:
    if value is None or (isinstance(value, str) and value.strip() == "auto"):
        return None
    try:
        return fields.integer(value, "window", maximum=MOST_STEPS)
    except InputError as error:
        raise InputError(f"{error.cause}. Give auto, a number of steps, or 0 for no window", "window") from None
