"""A quicker way through numba's compiler. It extends numba's private classes, so pyproject.toml caps numba's version.

numba optimises every function on its own, wraps it for Python and C, and makes machine code of it, and then does it
all again in each caller. Here only a function that Python calls gets that far, once, with all that it calls linked in.
Other users of numba in the same process get its usual ways.
"""

from __future__ import annotations

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from types import CodeType, SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, compiler_machinery, errors, ir, registry, typed_passes, untyped_passes

OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The LLVM code of one function, which is left as it is until someone needs its machine code."""

    _environment: tuple[Any, ...] = ()
    _linking_libraries: list[Any]

    @property
    def codegen(self) -> Any:
        """numba sets a function's environment through this, at an address that only machine code has."""
        if self._finalized:
            return self._codegen
        return SimpleNamespace(set_env=lambda *environment: setattr(self, "_environment", environment))

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # it only unpacks Python's arguments, yet is often the longest
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def finalize(self) -> None:
        pass

    def get_pointer_to_function(self, name: str) -> Any:
        if not self._finalized and all(function.name != name for function in self._final_module.functions):
            return 0
        self._compile()
        return super().get_pointer_to_function(name)

    def _get_module_for_linking(self) -> Any:
        self._compile()
        return super()._get_module_for_linking()

    def _compile(self) -> None:
        if self._finalized:
            return
        reached = [self]
        for library in reached:
            if not library._finalized:
                reached += [each for each in dict.fromkeys(library._linking_libraries) if each not in reached]
        parts = [library for library in reached[1:] if not library._finalized]
        own = {function.name for function in self.get_defined_functions()}
        for part in parts:
            self._final_module.link_in(part._final_module, preserve=True)
        for function in self.get_defined_functions():
            if function.name not in own and function.linkage == binding.Linkage.external:
                function.linkage = binding.Linkage.linkonce_odr
        self._linking_libraries = [library for library in reached if library._finalized]
        super().finalize()
        for library in (self, *parts):
            if library._environment:
                self._codegen.set_env(*library._environment)

    def _optimize_functions(self, module: Any) -> None:
        """Just enough to keep the code small while it is copied into its callers."""
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _Borrow(compiler_machinery.AnalysisPass):  # type: ignore[misc]
    """Count no references in a function that returns no array, and has none but its arguments and views of them."""

    _name = "psim_borrow"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        models = state.targetctx.data_model_manager
        is_counted = functools.cache(lambda kind: models[kind].contains_nrt_meminfo())

        def holds_array(variable: Any) -> bool:
            return variable is not None and is_counted(state.typemap[variable.name])

        def may_allocate(step: Any) -> bool:
            if isinstance(step, ir.SetItem | ir.StaticSetItem):  # overlapping arrays are copied first
                return holds_array(step.value)
            if not (isinstance(step, ir.Assign) and isinstance(step.value, ir.Expr) and holds_array(step.target)):
                return isinstance(step, ir.DynamicRaise)
            if step.value.op in ("getitem", "static_getitem"):
                return holds_array(step.value.index if step.value.op == "getitem" else step.value.index_var)
            return step.value.op not in ("getattr", "build_tuple", "exhaust_iter")

        steps = (step for block in state.func_ir.blocks.values() for step in block.body)
        if not is_counted(state.return_type) and not any(map(may_allocate, steps)):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


class Pipeline(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        [manager] = super().define_pipelines()
        idle = {untyped_passes.WithLifting, untyped_passes.InlineInlinables, typed_passes.NopythonRewrites}
        if not any(isinstance(constant, CodeType) for constant in self.state.func_id.code.co_consts):
            idle.add(untyped_passes.InlineClosureLikes)
        manager.passes = [each for each in manager.passes if each[0] not in idle]
        manager.add_pass_after(_Borrow, typed_passes.InlineOverloads)
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        generator = self.state.targetctx.codegen()
        with contextlib.nullcontext() if generator._library_class is _Library else _shortcuts(generator):
            return super().compile_extra(function)


@contextlib.contextmanager
def _shortcuts(generator: Any) -> Iterator[None]:
    """For numba's own functions too, such as `min`. No one else compiles meanwhile, since we hold numba's lock."""
    library, call_type, collects = generator._library_class, types.BaseFunction.get_call_type, gc.isenabled()
    known: dict[Any, Any] = {}

    def remembered(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        """numba searches all that `+` can mean several times for each `+`."""
        if named:
            return call_type(function, context, arguments, named)
        if (key := (function, *arguments)) not in known:
            signature = call_type(function, context, arguments, named)
            known[key] = signature, function._impl_keys[signature.args]
        signature, function._impl_keys[signature.args] = known[key]
        return signature

    generator._library_class, types.BaseFunction.get_call_type = _Library, remembered
    gc.disable()
    try:
        yield
    finally:
        generator._library_class, types.BaseFunction.get_call_type = library, call_type
        if collects:
            gc.enable()


class Part(registry.CPUDispatcher):  # type: ignore[misc]
    """A function for kernels to call. If Python calls it, it is compiled once more."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        super().__init__(function, {}, OPTIONS | {"forceinline": inline, "no_cpython_wrapper": True}, Pipeline)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._for_python(*arguments, **named)

    @functools.cached_property
    def _for_python(self) -> Any:
        return numba.jit(self.py_func, pipeline_class=Pipeline, **OPTIONS)

    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """One version serves all values of a constant argument, unless its types depend on the value."""
        with contextlib.suppress(errors.TypingError, errors.ForceLiteralArg):
            return super().get_call_template(tuple(map(types.unliteral, arguments)), named)
        return super().get_call_template(arguments, named)
