"""Eight doubles at a time, for the short vectors that the kernels live on.

The compiler's own vector loops pay for overlap tests and a scalar tail, which on a few dozen
elements is most of their time. These mask the tail instead. LLVM lowers them for any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGER = ir.IntType(64)
_ALIGNMENT = ir.IntType(32)(8)
_SUFFIX = f"v{WIDTH}f64"


class _Lanes(types.Type):
    """A register's worth of doubles."""


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_lanes = _Lanes("Lanes")


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **flags)


def _repeat(builder: Any, value: Any) -> Any:
    vector = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(vector, value, _INTEGER(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _window(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """The address of array[start], and which lanes from there come before `end`."""
    array, start, end = arguments[:3]
    data = context.make_array(signature.args[0])(context, builder, array).data
    address = builder.bitcast(builder.gep(data, [start]), _DOUBLES.as_pointer())
    places = ir.VectorType(_INTEGER, WIDTH)(list(range(WIDTH)))
    return address, builder.icmp_signed("<", places, _repeat(builder, builder.sub(end, start)))


@intrinsic
def load(_: Any, array: Any, start: Any, end: Any) -> Any:
    """array[start : start + WIDTH], with zeros from `end` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _window(context, builder, signature, arguments)
        name = f"llvm.masked.load.{_SUFFIX}.p0"
        return _call(builder, name, _DOUBLES, address, _ALIGNMENT, mask, _DOUBLES(None))

    return (_lanes(array, types.int64, types.int64), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, start: Any, end: Any, lanes: Any) -> Any:
    """Set array[start : start + WIDTH], up to `end`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, mask = _window(context, builder, signature, arguments)
        name = f"llvm.masked.store.{_SUFFIX}.p0"
        _call(builder, name, ir.VoidType(), arguments[3], address, _ALIGNMENT, mask)
        return context.get_dummy_value()

    signature = types.none(array, types.int64, types.int64, _lanes)
    return (signature, generate) if array.layout == "C" else None


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """The value in every lane."""
    return _lanes(types.float64), lambda _, builder, __, arguments: _repeat(builder, arguments[0])


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.{_SUFFIX}", _DOUBLES, *arguments)

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def add_up(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.{_SUFFIX}", ir.DoubleType()(0)
        return _call(builder, name, ir.DoubleType(), zero, arguments[0], fastmath=("reassoc",))

    return types.float64(_lanes), generate
