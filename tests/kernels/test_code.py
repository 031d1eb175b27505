"""Written functions, and their place in the disk cache."""

import numpy as np
import pytest

from psim.kernels.code import compiler
from psim.kernels.code.function import Function


def multiples_text(factor):
    code = Function()
    address, first, stop = code.parameters(3)
    for place in code.loop(first, stop, 2):
        code.array(address, 64).at(place).set(place * factor)
    return code.text()


def multiples(factor, first, stop):
    found = np.zeros(6, np.int64)
    compiler.written.__wrapped__(multiples_text, factor)(found.ctypes.data, first, stop)
    return found.tolist()


def test_code_is_kept_by_its_text_and_cpu_and_a_damaged_entry_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("PSIM_CACHE_DIR", str(tmp_path))
    assert multiples(3, 1, 6) == [0, 3, 0, 9, 0, 15]
    (entry,) = tmp_path.iterdir()
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_machine_code", lambda text: pytest.fail("compiled twice"))
        assert multiples(3, 4, 4) == [0] * 6
    entry.write_bytes(entry.read_bytes()[:-100])
    assert multiples(3, 2, 3) == [0, 0, 6, 0, 0, 0]
    assert multiples(5, 2, 3) == [0, 0, 10, 0, 0, 0]
    monkeypatch.setattr(compiler, "_cpu", lambda: ("generic", ""))
    assert multiples(5, 2, 3) == [0, 0, 10, 0, 0, 0]
    assert len(list(tmp_path.iterdir())) == 3
