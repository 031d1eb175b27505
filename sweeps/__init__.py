"""Sweeps over many queueing networks. The names in `__all__` are the public interface.

They are imported on first use, so that workers and `psim --help` do not wait for what they do not need.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweeps.api.results import Results, load
    from sweeps.api.running import run

__all__ = ["Results", "load", "run"]

_HOMES = {"Results": "sweeps.api.results", "load": "sweeps.api.results", "run": "sweeps.api.running"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweeps' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
