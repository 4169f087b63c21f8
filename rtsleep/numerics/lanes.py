"""Sixteen numbers that a kernel treats as one, as the processor's vector registers do.

The compiler vectorises long plain loops by itself, but not the many short ones that scoring has.
In a kernel, `load` gives lanes, and `+ - * /` work on each lane, with other lanes or a number.
The compiler turns that into whatever instructions the processor has.

These functions exist only inside kernels, and check no bounds. Most code wants `sums` instead.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 16
_LANE_NUMBERS = ir.Constant(ir.VectorType(ir.IntType(64), LANES), list(range(LANES)))


class _Lanes(types.Type):
    """The type that numba gives to lanes of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@extending.register_model(_Lanes)
class _InRegisters(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(number, LANES))


# Each intrinsic is handed the types of its arguments. It gives the signature, and a function that
# writes the instructions.


@extending.intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The `LANES` numbers of a contiguous array from `index` on, which may be a tuple."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=1)

    return (_Lanes(array.dtype)(array, index), write) if array.layout == "C" else None


@extending.intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Put `lanes` where `load` would find them."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=1)

    fits = array.layout == "C" and lanes == _Lanes(array.dtype)
    return (types.void(array, index, lanes), write) if fits else None


@extending.intrinsic
def zeros_for(_: Any, array: Any) -> Any:
    """Lanes of zero, as precise as `array`."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Lanes(array.dtype)(array), write


@extending.intrinsic
def keep_from(_: Any, lanes: Any, first: Any) -> Any:
    """The same lanes, with zero in those before number `first`."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kept = builder.icmp_signed(">=", _LANE_NUMBERS, _in_each_lane(builder, values[1]))
        return builder.select(kept, values[0], ir.Constant(values[0].type, None))

    return lanes(lanes, types.int64), write


def _first_lane(comparison: str) -> Any:
    """A function of lanes and a level. It gives the first lane that compares so, or `LANES`."""

    @extending.intrinsic
    def apply(_: Any, lanes: Any, level: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            hits = builder.fcmp_ordered(comparison, *_as_lanes(context, builder, signature, values))
            number = builder.cttz(builder.bitcast(hits, ir.IntType(LANES)), cgutils.false_bit)
            return builder.zext(number, ir.IntType(64))

        return types.int64(lanes, level), write

    return apply


def _for_each_lane(instruction: Callable[..., Any]) -> Any:
    """A function of two lanes, or of lanes and a number."""

    @extending.intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return instruction(builder, *_as_lanes(context, builder, signature, values))

        return (first if isinstance(first, _Lanes) else second)(first, second), write

    return apply


def _over_all_lanes(instruction: Callable[..., Any]) -> Any:
    """A function from lanes to a number. It joins their halves until one lane is left."""

    @extending.intrinsic
    def apply(_: Any, lanes: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rest = values[0]
            while (half := rest.type.count // 2) > 0:
                order = ir.VectorType(ir.IntType(32), half)
                halves = (order(list(range(start, start + half))) for start in (0, half))
                rest = instruction(
                    builder, *(builder.shuffle_vector(rest, rest, h) for h in halves)
                )
            return builder.extract_element(rest, cgutils.int32_t(0))

        return lanes.dtype(lanes), write

    return apply


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


def _one_if_over(builder: Any, first: Any, second: Any) -> Any:
    one, zero = first.type([1.0] * LANES), first.type(None)
    return builder.select(builder.fcmp_ordered(">", first, second), one, zero)


one_if_over = _for_each_lane(_one_if_over)
first_over, first_reaching = _first_lane(">"), _first_lane(">=")
larger, smaller = _for_each_lane(_larger), _for_each_lane(_smaller)
total, highest = _over_all_lanes(ir.IRBuilder.fadd), _over_all_lanes(_larger)


def _define(instruction: Callable[..., Any], *operators: Any) -> None:
    """Let these operators take two lanes, or lanes and a number."""

    def result(first: Any, second: Any) -> Any:
        return next((kind for kind in (first, second) if isinstance(kind, _Lanes)), None)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return instruction(builder, *_as_lanes(context, builder, signature, values))

    for each in operators:
        extending.type_callable(each)(lambda _: result)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            extending.lower_builtin(each, *kinds)(write)


_define(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define(ir.IRBuilder.fdiv, operator.truediv)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the lanes in the array that is the first argument, at the index that is the second."""
    array, index = signature.args[:2]
    if isinstance(index, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
        indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    else:
        indices = [context.cast(builder, values[1], index, types.intp)]
    fields = context.make_array(array)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array, fields, indices)
    return builder.bitcast(pointer, context.get_value_type(_Lanes(array.dtype)).as_pointer())


def _as_lanes(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with a plain number repeated in every lane."""
    dtype = next(kind.dtype for kind in signature.args if isinstance(kind, _Lanes))
    return [
        value
        if isinstance(kind, _Lanes)
        else _in_each_lane(builder, context.cast(builder, value, kind, dtype))
        for value, kind in zip(values, signature.args, strict=True)
    ]


def _in_each_lane(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(ir.Undefined)
    in_first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(in_first, empty, ir.VectorType(ir.IntType(32), LANES)(None))
