"""How messages name the parts of a network."""

from __future__ import annotations

from collections.abc import Iterable


def spell_node(node: tuple[str, str | None]) -> str:
    return f'"{node[0]}"' + ("" if node[1] is None else f' in class "{node[1]}"')


def spell_names(names: Iterable[str]) -> str:
    quoted = [f'"{name}"' for name in dict.fromkeys(names)]
    return ", ".join(quoted[:8]) + (f" and {len(quoted) - 8} more" if len(quoted) > 8 else "")
