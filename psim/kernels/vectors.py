"""Short vectors of numbers for kernels, as generic LLVM vectors: every CPU gives the same results, at its own width.

`lanes(array, 32)[offset]` reads or writes 32 consecutive items, from a flat offset that is not checked. Vectors have
`+ - * & | ^ >>` and comparisons, with a vector of the same type or a scalar on the right. Arithmetic wraps around in
the item type. A comparison gives a mask, which has `& | ^ ~`. These names exist in compiled code only.
Vectors of float64 have `+ - * /` and comparisons, each rounded on its own.

`lanes`, `flat` and `flat_fields` do not keep an array alive: use them on a kernel's arguments.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_INDEX = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any, count: int) -> None:
        self.item, self.count = item, count
        super().__init__(f"Vector({item}, {count})")


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, vector: Vector) -> None:
        self.vector = vector
        super().__init__(f"Lanes({vector})")


def _llvm(vector: Vector) -> Any:
    item = ir.DoubleType() if vector.item == types.float64 else ir.IntType(getattr(vector.item, "bitwidth", 1))
    return ir.VectorType(item, vector.count)


def _is_real(value: Any) -> bool:
    return isinstance(value.type.element, ir.DoubleType)


def _model(kind: type, llvm_type: Callable[[Any], Any]) -> None:
    class Model(extending.models.PrimitiveModel):  # type: ignore[misc]
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, llvm_type(numba_type))

    extending.register_model(kind)(Model)


_model(Vector, _llvm)
_model(Lanes, lambda kind: _llvm(kind.vector).element.as_pointer())

_primitive: Callable[[Callable[..., Any]], Any] = extending.intrinsic(prefer_literal=True)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    """A vector as it is, or a scalar in every lane."""
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(_llvm(wanted), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, wanted.item), _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, wanted.count), None))


def _fits(vector: Any, other: Any) -> bool:
    return isinstance(vector, Vector) and (
        other in (vector, vector.item) or isinstance(other, types.Integer | types.Boolean)
    )


def define_operator(function: Any, typer: Callable[..., Any], emit: Callable[..., Any], *kinds: Any) -> None:
    extending.type_callable(function)(lambda context: typer)
    extending.lower_builtin(function, *kinds)(emit)


def _binary(function: Any, instruction: Callable[..., Any], gives_mask: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        return (Vector(types.boolean, left.count) if gives_mask else left) if _fits(left, right) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args
        signed = getattr(left.item, "signed", False)
        return instruction(builder, signed, values[0], _as_vector(context, builder, values[1], right, left))

    define_operator(function, typer, emit, Vector, types.Any)


def _plain(name: str) -> Callable[..., Any]:
    return lambda builder, signed, left, right: getattr(builder, "f" * _is_real(left) + name)(left, right)


def _comparison(symbol: str) -> Callable[..., Any]:
    def compare(builder: Any, signed: bool, left: Any, right: Any) -> Any:
        whole = builder.icmp_signed if signed else builder.icmp_unsigned
        return (builder.fcmp_ordered if _is_real(left) else whole)(symbol, left, right)

    return compare


def _address(builder: Any, kind: Lanes, start: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(start, [offset]), _llvm(kind.vector).as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.load(_address(builder, signature.args[0], values[0], offset), align=1)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, offset_type, given = signature.args
    address = _address(builder, kind, values[0], context.cast(builder, values[1], offset_type, types.intp))
    builder.store(_as_vector(context, builder, values[2], given, kind.vector), address, align=1)
    return context.get_dummy_value()


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _binary(getattr(operator, _name), _plain(_name))
for _name, _symbol in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
    _binary(getattr(operator, _name), _comparison(_symbol), gives_mask=True)
_binary(operator.truediv, _plain("div"))
_binary(operator.rshift, lambda builder, signed, *sides: (builder.ashr if signed else builder.lshr)(*sides))
define_operator(
    operator.invert,
    lambda mask: mask if isinstance(mask, Vector) else None,
    lambda context, builder, signature, values: builder.not_(values[0]),
    Vector,
)
define_operator(
    operator.getitem, lambda at, offset: at.vector if isinstance(at, Lanes) else None, _load, Lanes, types.Integer
)
define_operator(
    operator.setitem,
    lambda at, offset, value: types.none if isinstance(at, Lanes) and _fits(at.vector, value) else None,
    _store,
    *(Lanes, types.Integer, types.Any),
)


def _data(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, values[0]).data


def addresses(context: Any, builder: Any, group: Any, value: Any) -> list[Any]:
    """For the code of an intrinsic: the items of a tuple, with each array replaced by the address of its data."""
    return [
        context.make_array(kind)(context, builder, item).data if isinstance(kind, types.Array) else item
        for kind, item in zip(group, cgutils.unpack_tuple(builder, value), strict=True)
    ]


@_primitive
def lanes(typing: Any, array: Any, count: Any) -> Any:
    """A contiguous array, accessed `count` items at a time, which is a constant."""
    size = getattr(count, "literal_value", None)
    return (Lanes(Vector(array.dtype, size))(array, count), _data) if size and array.layout == "C" else None


@_primitive
def flat(typing: Any, array: Any) -> Any:
    """A contiguous array as a bare pointer, which helpers take without counting references."""
    return (types.CPointer(array.dtype)(array), _data) if array.layout == "C" else None


@_primitive
def flat_fields(typing: Any, group: Any) -> Any:
    """A named tuple of the same class, with `flat` applied to each of its arrays."""
    kinds = [types.CPointer(kind.dtype) if getattr(kind, "layout", None) == "C" else kind for kind in group]
    result = types.BaseTuple.from_types(kinds, group.instance_class)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, result, addresses(context, builder, group, values[0]))

    return None if any(isinstance(kind, types.Array) for kind in kinds) else (result(group), emit)


@_primitive
def fill(typing: Any, like: Any, value: Any) -> Any:
    """A vector of the type of `like`, with `value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], value, like)

    return like(like, value), emit


@_primitive
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """The lanes of `chosen` (a vector or a scalar) where the mask is set, and of the vector `otherwise` elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], _as_vector(context, builder, values[1], chosen, otherwise), values[2])

    return (otherwise(mask, chosen, otherwise), emit) if _fits(otherwise, chosen) else None


@_primitive
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """The smaller item in each lane of two signed vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(_comparison("<")(builder, True, *values), *values)

    return (left(left, right), emit) if left == right and getattr(left.item, "signed", True) else None


@_primitive
def convert(typing: Any, vector: Any, like: Any) -> Any:
    """The vector with the item type of the vector `like`."""
    result = Vector(like.item, vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        extend = builder.sext if vector.item.signed else builder.zext
        return (builder.trunc if like.item.bitwidth < vector.item.bitwidth else extend)(values[0], _llvm(result))

    return result(vector, like), emit


@_primitive
def widen(typing: Any, vector: Any) -> Any:
    """Signed items in a type for their sums: 32 bits for items of up to 16, and else 64."""
    result = Vector(types.int32 if vector.item.bitwidth <= 16 else types.int64, vector.count)
    return result(vector), lambda context, builder, signature, values: builder.sext(values[0], _llvm(result))


@_primitive
def halves(typing: Any, vector: Any) -> Any:
    """The low and the high half of the bits of every item, as two unsigned vectors."""
    half = Vector(types.Integer.from_bitwidth(vector.item.bitwidth // 2, signed=False), vector.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = builder.bitcast(values[0], _llvm(Vector(half.item, 2 * half.count)))
        picks = [ir.VectorType(_INDEX, half.count)(list(range(side, 2 * half.count, 2))) for side in (0, 1)]
        return cgutils.pack_array(builder, [builder.shuffle_vector(both, both, pick) for pick in picks])

    return types.UniTuple(half, 2)(vector), emit


@_primitive
def bits(typing: Any, mask: Any) -> Any:
    """A mask of under 64 lanes as a number, with lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@_primitive
def lowest_bit(typing: Any, number: Any) -> Any:
    """The place of the lowest set bit."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.false_bit)
