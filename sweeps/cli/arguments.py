"""The study and overrides of a command line."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from psim.errors import InputError
from sweeps.study.study import Study


def read_study(words: Sequence[str]) -> Study:
    sources = [word for word in words if not ("=" in word or word.startswith("~")) or _is_file(word)]
    if not words:
        raise InputError("name a study file, a shipped study (see `psim list`), or a topology such as network=line")
    if len(sources) > 1:
        raise InputError(f'expected one study and then key=value overrides, got "{sources[0]}" and "{sources[1]}"')
    return Study(sources[0] if sources else None, [word for word in words if word not in sources])


def _is_file(word: str) -> bool:
    try:
        return Path(word).expanduser().is_file()
    except (OSError, RuntimeError):
        return False
