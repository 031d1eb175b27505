"""From the text of a program to the address of its machine code. Every CPU gives the same numbers."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding
from numba.core import config
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock

from psim import timing
from psim.kernels import cache_folders
from psim.kernels.cache import intact, keep
from psim.version import __version__


class Compiled(NamedTuple):
    """The code lives as long as its `engine`."""

    address: int
    engine: Any

    def __call__(self, *arguments: int) -> None:
        """Run a function with `Function.parameters`, without the GIL."""
        _prototype(len(arguments))(self.address)(*arguments)


@functools.cache
def _prototype(count: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * count)


@functools.lru_cache(maxsize=256)
def written(write: Callable[..., str], *arguments: Hashable) -> Compiled:
    """The text `write(*arguments)`, compiled or from the disk cache of kernels. All of that counts as compiling."""
    timing.enter_compiler()
    try:
        text = write(*arguments)
        key = text, __version__, llvmlite.__version__, binding.get_process_triple(), _cpu()
        name = cache_folders.entry_name(write.__name__, repr(key))
        if (found := next(intact(name), None)) is None:
            keep(name, found := _machine_code(text))
        return _loaded(found)
    finally:
        timing.leave_compiler()


@functools.lru_cache(maxsize=64)
def compiled(text: str) -> Compiled:
    return _loaded(_machine_code(text))


def _machine_code(text: str) -> bytes:
    with global_compiler_lock:
        machine, module = _machine(), binding.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_aggressive_dce_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))
        return bytes(machine.emit_object(module))


def _loaded(machine_code: bytes) -> Compiled:
    with global_compiler_lock:
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(machine_code))
        engine.finalize_object()
        return Compiled(engine.get_function_address("advance"), engine)


def shuffles_bytes() -> bool:
    """Whether `Value.look_up` takes few instructions for 32 bytes."""
    return "+avx2" in _cpu()[1].split(",")


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = _cpu()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


@functools.cache
def _cpu() -> tuple[str, str]:
    """The name and the features of the CPU that numba compiles for."""
    name = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    return name, get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
