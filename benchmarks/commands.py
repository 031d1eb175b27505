"""Run the `psim` command and measure it from outside."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measured:
    """Seconds, and the peak memory of the command's own process in MB."""

    wall: float
    cpu: float
    first_result: float
    memory: float
    files: int
    found: Any


def psim_run(*words: str, inspect: Callable[[Path], Any] = lambda folder: None) -> Measured:
    """Run a study into an empty folder, which `inspect` may read before it is removed."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        folder = Path(scratch) / "out"
        began, first = time.monotonic(), None
        command = [sys.executable, "-m", "sweeps", "run", *words, f"output={folder}"]
        process = subprocess.Popen(command, stdout=log, stderr=log)
        while first is None and os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
            time.sleep(0.02)
            first = time.monotonic() - began if any(folder.glob("work/*.journal")) else None
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.monotonic() - began, status
        if status:
            log.seek(0)
            raise RuntimeError(log.read())
        files = sum(path.is_file() for path in folder.rglob("*"))
        cpu = usage.ru_utime + usage.ru_stime
        return Measured(wall, cpu, first or wall, usage.ru_maxrss / 1024, files, inspect(folder))
