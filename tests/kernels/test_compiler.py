"""What psim's shortcuts through numba's private classes must keep. Run these first with a new numba."""

import gc
import sys

import numba
import numpy as np
import pytest
from numba.core import errors, registry, types

from psim.kernels.jit import helper, kernel, subroutine
from psim.kernels.vectors import bits, lanes


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PSIM_CACHE_DIR", str(tmp_path))


def has_machine_code(function):
    return [result.library._finalized for result in function.overloads.values()]


def test_a_helper_is_translated_once_and_gets_machine_code_only_for_others():
    add = helper(lambda x, y: max(x, 0) + y)
    twice = subroutine(lambda x: add(x, 1) + add(x, 2))
    assert kernel(lambda x: twice(x) + twice(0) + add(x, 3))(10) == 39
    assert has_machine_code(add) == has_machine_code(twice) == [False]
    assert twice(10) == 23 and add(1, y=0.5) == 1.5
    assert numba.njit(lambda x: twice(x) + max(x, 0))(10) == 33
    assert has_machine_code(twice) == [True]
    assert kernel(lambda x: twice(x) - add(x, 3))(10) == 10


def test_a_helper_gets_the_constants_that_its_types_depend_on():
    positive = helper(lambda items, count: bits(lanes(items, count)[0] > 0))
    assert kernel(lambda items: (positive(items, 2), positive(items, 4)))(np.array([1, 0, 1, 1])) == (0b01, 0b1101)


def test_an_error_in_a_helper_reaches_python():
    @helper
    def check(x):
        if x < 0:
            raise ValueError("negative", x)
        return x

    with pytest.raises(ValueError, match="-3"):
        kernel(lambda x: check(x))(-3)


def test_references_are_counted_wherever_an_array_is_made_or_returned():
    ends = helper(lambda items: items[0] + items[1:][-1])
    rest = subroutine(lambda items: (items[1:], 0))
    picked = helper(lambda items, places: ends(items[places]))
    doubled = helper(lambda items: ends(2 * items) + ends(np.array([item for item in items])))  # noqa: C416

    @helper
    def shift(items):
        items[1:] = items[:-1]

    @kernel
    def run(items, places):
        shift(items)
        return rest(items)[0], ends(items), picked(items, places), doubled(items)

    items = np.arange(4)
    before = sys.getrefcount(items)
    view, *sums = run(items, np.array([2, 3]))
    assert view.tolist() == [0, 1, 2] and sums == [2, 3, 6] and sys.getrefcount(items) == before + 1
    del view
    assert sys.getrefcount(items) == before
    assert "NRT_incref" not in str(ends.overloads[(numba.typeof(items),)].library._final_module)


def test_numba_is_left_as_it_was_even_after_an_error():
    def state():
        generator = registry.cpu_target.target_context.codegen()
        return generator._library_class.__module__, types.BaseFunction.get_call_type.__module__, gc.isenabled()

    wrong = helper(lambda x: x.missing)
    with pytest.raises(errors.TypingError, match="missing"):
        kernel(lambda x: wrong(x))(1)
    assert state() == ("numba.core.codegen", "numba.core.types.functions", True)
