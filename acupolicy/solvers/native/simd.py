"""Vectors of float64 for kernels, and a layout of columns that lets running sums use them.

The compiler cannot vectorise a running sum, but it can run four of them side by side. So whole columns are
packed into four *lanes*, one after another, and each step of a loop advances every lane by one place. LLVM turns
these vectors into whatever the processor has. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from acupolicy.common.arrays import Floats, Ints
from acupolicy.solvers.native.jit import kernel

LANES = 4
_FAST = ("fast",)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector({width})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


def _operation(describe: Callable[..., tuple[Any, Callable[..., Any]]]) -> Any:
    """An instruction for kernels, from a function of its arguments' types to its own type and its emitter."""

    def typed(_context: Any, arguments: Any) -> tuple[Any, Any]:
        result, emit = describe(*arguments)

        def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else context.cast(builder, value, kind, types.intp)
                if isinstance(kind, types.Integer)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            emitted = emit(builder, *operands)
            return context.get_dummy_value() if result is types.none else emitted

        return result(*arguments), lowered

    # Numba reads the number of arguments from the signature.
    forms = [
        lambda context, a: typed(context, (a,)),
        lambda context, a, b: typed(context, (a, b)),
        lambda context, a, b, c: typed(context, (a, b, c)),
    ]
    return intrinsic(prefer_literal=True)(forms[describe.__code__.co_argcount - 1])


def _shuffle(builder: Any, a: Any, b: Any, positions: Any) -> Any:
    positions = list(positions)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(positions)), positions))


def _repeat(builder: Any, number: Any, width: int) -> Any:
    single = builder.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffle(builder, single, single, [0] * width)


def _address(builder: Any, data: Any, at: Any, width: int) -> Any:
    return builder.bitcast(builder.gep(data, [at]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def _call(builder: Any, name: str, *operands: Any) -> Any:
    """One of LLVM's own functions. A comparison and a choice can turn into masked stores, which are slow."""
    kind = operands[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    prototype = ir.FunctionType(kind, [kind] * len(operands))
    function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", fnty=prototype)
    return builder.call(function, operands, fastmath=_FAST)


@_operation
def load(array: Any, at: Any, width: Any) -> Any:
    """``width`` numbers of a contiguous array, from its flat position ``at``."""
    n = width.literal_value
    return _Vector(n), lambda builder, data, at, _: builder.load(_address(builder, data, at, n), align=8)


@_operation
def store(array: Any, at: Any, vector: Any) -> Any:
    return types.none, lambda builder, data, at, value: builder.store(
        value, _address(builder, data, at, vector.width), align=8
    )


@_operation
def add_at(array: Any, at: Any, number: Any) -> Any:
    """Add one number to a contiguous array, at a flat position."""

    def emit(builder: Any, data: Any, at: Any, value: Any) -> None:
        address = builder.gep(data, [at])
        builder.store(builder.fadd(builder.load(address), value), address)

    return types.none, emit


@_operation
def broadcast(number: Any, width: Any) -> Any:
    n = width.literal_value
    return _Vector(n), lambda builder, value, _: _repeat(builder, value, n)


@_operation
def concatenate(a: Any, b: Any) -> Any:
    """Two vectors of one width, end to end."""
    return _Vector(2 * a.width), lambda builder, x, y: _shuffle(builder, x, y, range(2 * a.width))


@_operation
def maximum(a: Any, b: Any) -> Any:
    return a, lambda builder, x, y: _call(builder, "maxnum", x, y)


@_operation
def minimum(a: Any, b: Any) -> Any:
    return a, lambda builder, x, y: _call(builder, "minnum", x, y)


@_operation
def absolute(a: Any) -> Any:
    return a, lambda builder, x: _call(builder, "fabs", x)


@_operation
def where_negative(test: Any, then: Any, otherwise: Any) -> Any:
    return then, lambda builder, x, y, z: builder.select(
        builder.fcmp_ordered("<", x, x.type(None), flags=_FAST), y, z
    )


@_operation
def reduce_min(vector: Any) -> Any:
    """The least of each four numbers in turn, as a tuple."""
    n = vector.width // LANES

    def emit(builder: Any, x: Any) -> Any:
        for width in (4 * n, 2 * n):
            x = _call(builder, "minnum", *(_shuffle(builder, x, x, range(odd, width, 2)) for odd in (0, 1)))
        result = ir.ArrayType(ir.DoubleType(), n)(ir.Undefined)
        for i in range(n):
            result = builder.insert_value(result, builder.extract_element(x, ir.IntType(32)(i)), i)
        return result

    return types.UniTuple(types.float64, n), emit


def _arithmetic(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if isinstance(a, _Vector) and a == b else None)
    lower_builtin(symbol, _Vector, _Vector)(
        lambda _context, builder, _signature, values: getattr(builder, instruction)(*values, flags=_FAST)
    )


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


@kernel
def assign_lanes(firsts: Ints) -> tuple[Ints, Floats]:
    """Give each column to the shortest lane. Column j has the items ``firsts[j]`` to ``firsts[j + 1]``.

    Returns each item's *spot*, which is ``step * LANES + lane``, and for each spot the factor by which a running
    sum carries into it: 0 where a column begins, else 1. Step 0 is left empty.
    """
    spots, used = np.empty(firsts[-1], np.int64), np.zeros(LANES, np.int64)
    steps = 0
    for j in range(len(firsts) - 1):
        lane = 0
        for other in range(LANES):
            if used[other] < used[lane]:
                lane = other
        for item in range(firsts[j], firsts[j + 1]):
            used[lane] += 1
            spots[item] = used[lane] * LANES + lane
        steps = max(steps, used[lane])
    carries = np.zeros((steps + 1) * LANES, np.float64)
    for j in range(len(firsts) - 1):
        for item in range(firsts[j] + 1, firsts[j + 1]):
            carries[spots[item]] = 1.0
    return spots, carries
