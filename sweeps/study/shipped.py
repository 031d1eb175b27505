"""The configuration that ships with psim, composed by Hydra."""

from __future__ import annotations

import functools
import threading
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

GROUPS = ("network", "cluster")

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel holds conf/ inside this package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_HYDRA_IS_GLOBAL = threading.Lock()


def options(group: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((CONF / group).glob("*.yaml"))}


def description(path: Path) -> str:
    """The comment on a shipped file's first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


@functools.cache
def composed(*choices: str) -> dict[str, Any]:
    """config.yaml with choices such as `network=line`. The caller's own Hydra application is left as it was."""
    with _HYDRA_IS_GLOBAL:
        hydra = GlobalHydra.instance()
        callers, hydra.hydra = hydra.hydra, None
        try:
            with initialize_config_dir(str(CONF), version_base="1.3"):
                return cast(dict[str, Any], OmegaConf.to_container(compose("config", list(choices))))
        finally:
            GlobalHydra.instance().hydra = callers
