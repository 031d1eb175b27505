"""The kernel cache, tried on a copy of the package in processes of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import psim

KERNEL = """
from psim.kernels.jit import kernel
from psim.probe_helper import amount

@kernel
def probe(x):
    return x + amount()
"""
HELPER = "from psim.kernels.jit import helper\n\n@helper\ndef amount():\n    return {}\n"


@pytest.fixture
def call(tmp_path):
    shutil.copytree(Path(psim.__file__).parent, tmp_path / "psim")
    (tmp_path / "psim/probe.py").write_text(KERNEL)

    def run(amount, cache="cache"):
        (tmp_path / "psim/probe_helper.py").write_text(HELPER.format(amount))
        command = [sys.executable, "-B", "-c", "from psim.probe import probe; print(probe(1))"]
        environment = os.environ | {"PSIM_CACHE_DIR": str(tmp_path / cache)}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr

    return run


def test_the_cache_announces_compiling_sees_edited_helpers_and_survives_damage(call, tmp_path):
    result, said = call(1)
    assert result == 2 and "Compiling kernels" in said
    assert call(1) == (2, "")
    assert call(5)[0] == 6
    for entry in (tmp_path / "cache").rglob("*.nb?"):
        entry.write_bytes(b"damaged")
    assert call(5)[0] == 6
    assert not list((tmp_path / "psim").rglob("*.nbi"))


def test_kernels_run_where_no_cache_can_be_written(call, tmp_path):
    (tmp_path / "file").write_text("")
    result, said = call(1, cache="file/cache")
    assert result == 2 and "PSIM_CACHE_DIR" in said
