"""The study of a folder that was written before psim had control variates."""

from __future__ import annotations

from typing import Any

from sweeps.study.study import Study


class StudyWithoutControls(Study):
    """An override would not do: an axis can replace the whole `sampler` block, and the block can be a reference."""

    def settings(self, index: int, found: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        config, shown = super().settings(index, found)
        return config | {"sampler": {"controls": False, **(config.get("sampler") or {})}}, shown
