"""The arrays of a replication behind one bare pointer, inside a kernel.

numba counts the references to every array that a function receives. With some twenty arrays handed from helper to
helper, that costs many times the simulation itself. A pointer is not counted, and has no bounds or negative indices.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import config, typeof, types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import intrinsic, models, register_model

from psim.kernels.jit import Function, helper, subroutine
from psim.kernels.vectors import addresses, define_operator
from psim.simulate.engine.records import World


class Rows(types.Type):  # type: ignore[misc]
    """A pointer to records. numba's own pointers cover only scalars."""

    def __init__(self, record: Any) -> None:
        self.dtype = record
        super().__init__(f"Rows({record})")


class Borrowed(types.Type):  # type: ignore[misc]
    """A pointer to a tuple of pointers, with the attributes of `World`."""

    def __init__(self, arrays: Any) -> None:
        self.dtype = types.Tuple(
            [(Rows if isinstance(array.dtype, types.Record) else types.CPointer)(array.dtype) for array in arrays]
        )
        self.is_rich = isinstance(arrays[World._fields.index("fittings")].dtype, types.Record)
        super().__init__(f"Borrowed({self.is_rich})")


register_model(Rows)(models.PointerModel)
register_model(Borrowed)(models.PointerModel)


def _row(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
    return builder.gep(arguments[0], [context.cast(builder, arguments[1], called.args[1], types.intp)], inbounds=True)


define_operator(operator.getitem, lambda at, _: at.dtype if isinstance(at, Rows) else None, _row, Rows, types.Integer)


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):  # type: ignore[misc]
    key = Borrowed

    def generic_resolve(self, world: Any, name: str) -> Any:
        return world.dtype[World._fields.index(name)]


@imputils.lower_getattr_generic(Borrowed)  # type: ignore[untyped-decorator]
def _attribute(context: Any, builder: Any, kind: Any, world: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, world, 0, World._fields.index(name)))


@intrinsic  # type: ignore[untyped-decorator]
def _point(typing_context: Any, arrays: Any) -> Any:
    """The same contiguous arrays, valid until the calling kernel returns."""
    result = Borrowed(arrays)

    def generate(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        data = addresses(context, builder, arrays, arguments[0])
        return cgutils.alloca_once_value(builder, context.make_tuple(builder, result.dtype, data))

    return result(arrays), generate


@intrinsic  # type: ignore[untyped-decorator]
def _forbid_inlining(typing_context: Any) -> Any:
    """Stop LLVM from copying the calling subroutine into each of its callers, which slows both compiler and code."""

    def generate(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), generate


def if_rich(function: Function, inline: bool = True) -> Function:
    """Compile a helper for rich worlds alone. In a plain world, its first argument, it does nothing and gives 0."""

    def call(world: World, *arguments: Any) -> Any:
        return function(world, *arguments) if world.fittings.dtype.names else 0

    compiled = helper(function) if inline else subroutine(function)

    class Call(templates.AbstractTemplate):  # type: ignore[misc]
        key = call

        def generic(self, kinds: Any, named: Any) -> Any:
            if kinds[0].is_rich:
                return typeof(compiled).get_call_type(self.context, kinds, named)
            return types.int64(*kinds)

    @imputils.lower_builtin(call, Borrowed, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def generate(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        if called.args[0].is_rich:
            return context.get_function(typeof(compiled), called)(builder, arguments)
        return context.get_constant(types.int64, 0)

    templates.infer_global(call, types.Function(Call))
    return cast(Function, call)


def if_rich_apart(function: Function) -> Function:
    """Like `if_rich`, for a function too large or too seldom called to be worth inlining."""
    return if_rich(function, inline=False)


@if_rich
def is_rich(world: World) -> int:
    return 1


def _with_attributes(arrays: World) -> World:
    return World._make(array.view(np.recarray) if array.dtype.names else array for array in arrays)


# With NUMBA_DISABLE_JIT=1 the engine runs as plain Python, on arrays that keep their bounds.
borrow: Callable[[World], World] = _with_attributes if config.DISABLE_JIT else _point
keep_apart: Callable[[], None] = (lambda: None) if config.DISABLE_JIT else _forbid_inlining
