"""Numba types for the rows of lanes.py, and the LLVM instructions for their operations.

A row of n lanes is an LLVM `<n x double>`, and a row of one lane a plain double. LLVM splits a vector into whatever
registers the processor has, so one source serves AVX-512, AVX2, SSE2 and NEON. This file is imported only when a kernel
is first needed in compiled form. Numba's cache does not notice a change to it.
"""

import functools
import operator
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import lower_builtin, models, register_model, type_callable

from optq.tracing.interrupts import hold_interrupts
from optq.tracing.kernel_cache import KernelCache

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
MANTISSA_BITS = 52
EXPONENT_BIAS = 1023
# Adding 2^52 leaves a small whole number in the low bits of a double, which converts without a slow instruction.
SHIFTER = 2.0**MANTISSA_BITS
ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}
COMPARISONS = {"<": operator.lt, ">": operator.gt, "==": operator.eq}

_registering = threading.Lock()


def compile_lazily(function: Callable[..., Any], lanes: ModuleType) -> Any:
    """Numba's dispatcher for a kernel. `lanes` is the module whose functions stand for the operations below."""
    with _registering:
        _register(lanes)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no cache folder can be written
        dispatcher._cache = KernelCache(function)  # as `cache=True` does, with Numba's own class
    return dispatcher


class _FirstCompilation(event.Listener):
    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"].py_func.__module__.startswith("optq."):
            self.told = True
            print("optq: compiling kernels for this machine. Later runs reuse them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
hold_interrupts()


class Vector(types.Type):
    """A float in each lane."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Vector{lanes}")


class Mask(types.Type):
    """A truth value in each lane."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Mask{lanes}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(DOUBLE, vector.lanes))


@register_model(Mask)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, mask: Mask) -> None:
        super().__init__(manager, mask, ir.VectorType(ir.IntType(1), mask.lanes))


def _row_of(space: Any) -> Any:
    """The type of a row in a workspace."""
    return Vector(space.dtype.size // 8) if isinstance(space.dtype, types.Record) else space.dtype


def _widest(*kinds: Any) -> Any:
    """The type to which operands are brought: a vector if any is one, or else a float."""
    return next((Vector(kind.lanes) for kind in kinds if isinstance(kind, Vector | Mask)), types.float64)


def _spread(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """A value as the type `wanted`. A plain number goes into every lane."""
    if isinstance(kind, Vector | Mask):
        return value
    value = context.cast(builder, value, kind, types.boolean if kind == types.boolean else types.float64)
    return value if kind == types.boolean else broadcast(builder, value, context.get_value_type(wanted))


def broadcast(builder: Any, number: Any, row: Any) -> Any:
    """A double in every lane of the LLVM type `row`."""
    if not isinstance(row, ir.VectorType):
        return number
    first = builder.insert_element(row(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), row.count)(None))


def _lane_by_lane(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's form of `emit(builder, *operands)`, which sees all its operands at one width."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = _widest(*signature.args)
        return emit(builder, *(_spread(context, builder, *pair, wanted) for pair in zip(values, signature.args)))

    return lower


def _like(x: Any, element: Any) -> Any:
    """The LLVM type of `element`s in as many lanes as x has."""
    return ir.VectorType(element, x.type.count) if isinstance(x.type, ir.VectorType) else element


def _constant(x: Any, value: float, element: Any = DOUBLE) -> Any:
    kind = _like(x, element)
    return kind([value] * kind.count) if isinstance(kind, ir.VectorType) else kind(value)


def larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def smaller(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


def _is_nan(builder: Any, x: Any) -> Any:
    return builder.fcmp_unordered("uno", x, x)


def _zero_below(builder: Any, x: Any, least: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, least), _constant(x, 0.0), x)


def exponent(builder: Any, x: Any) -> Any:
    bits = _like(x, INTEGER)
    biased = builder.lshr(builder.bitcast(x, bits), _constant(x, MANTISSA_BITS, INTEGER))
    shifted = builder.or_(biased, builder.bitcast(_constant(x, SHIFTER), bits))
    return builder.fsub(builder.bitcast(shifted, x.type), _constant(x, SHIFTER + EXPONENT_BIAS))


def mantissa(builder: Any, x: Any) -> Any:
    bits = _like(x, INTEGER)
    fraction = builder.and_(builder.bitcast(x, bits), _constant(x, 2**MANTISSA_BITS - 1, INTEGER))
    return builder.bitcast(builder.or_(fraction, builder.bitcast(_constant(x, 1.0), bits)), x.type)


def power_of_two_below(builder: Any, x: Any, top: Any) -> Any:
    offset = builder.fsub(_constant(x, SHIFTER + EXPONENT_BIAS), top)  # shared by all calls with one top
    shifted = larger(builder, builder.fadd(x, offset), _constant(x, SHIFTER))
    bits = builder.shl(builder.bitcast(shifted, _like(x, INTEGER)), _constant(x, MANTISSA_BITS, INTEGER))
    return builder.bitcast(bits, x.type)


def _anywhere(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind,), (condition,) = signature.args, values
    if not isinstance(kind, Mask):
        return condition
    bits = ir.IntType(kind.lanes)
    return builder.icmp_unsigned("!=", builder.bitcast(condition, bits), bits(0))


def _count_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.ctpop(values[0])


def _lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.cttz(values[0], cgutils.true_bit)


def _row_address(context: Any, builder: Any, signature: Any, values: Any, row: Any) -> Any:
    """Of the row, of the type `row`, that the first two arguments name in an array."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, context.get_value_type(row).as_pointer()), [index])


def _lane_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row, lane = (context.cast(builder, values[k], signature.args[k], types.intp) for k in (1, 2))
    return builder.gep(builder.bitcast(builder.gep(values[0], [row]), DOUBLE.as_pointer()), [lane])


def _define(function: Any, typer: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """`typer` gives the result's type from the arguments' types, and `lower` emits the instructions."""
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _define_operator(function: Any, result: type, emit: Callable[..., Any]) -> None:
    def typer(x: Any, y: Any) -> Any:
        on_lanes = isinstance(x, Vector) or isinstance(y, Vector)
        return result(_widest(x, y).lanes) if on_lanes else None

    type_callable(function)(lambda context: typer)
    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *operands)(_lane_by_lane(emit))


@functools.cache
def _register(lanes: ModuleType) -> None:
    _register_arithmetic(lanes)
    _register_rows(lanes)
    _register_flat_arrays(lanes)


def _register_arithmetic(lanes: ModuleType) -> None:
    for instruction, functions in ARITHMETIC.items():
        for function in functions:
            _define_operator(function, Vector, getattr(ir.IRBuilder, instruction))
    for sign, comparison in COMPARISONS.items():
        _define_operator(comparison, Mask, lambda builder, x, y, sign=sign: builder.fcmp_ordered(sign, x, y))
    for function, emit in ((lanes.exponent, exponent), (lanes.mantissa, mantissa)):
        _define(function, lambda x: _widest(x), _lane_by_lane(emit))
    for function, emit_pair in ((lanes.larger, larger), (lanes.smaller, smaller), (lanes.zero_below, _zero_below)):
        _define(function, lambda x, y: _widest(x, y), _lane_by_lane(emit_pair))
    _define(lanes.power_of_two_below, lambda x, top: _widest(x, top), _lane_by_lane(power_of_two_below))
    _define(lanes.where, lambda x, y, z: _widest(x, y, z), _lane_by_lane(ir.IRBuilder.select))
    _define(lanes.is_nan, lambda x: Mask(x.lanes), _lane_by_lane(_is_nan))
    _define(lanes.anywhere, lambda condition: types.boolean, _anywhere)
    _define(lanes.count_bits, lambda mask: types.int64, _count_bits)
    _define(lanes.lowest_bit, lambda mask: types.int64, _lowest_bit)


def _register_rows(lanes: ModuleType) -> None:
    """Rows are a bare pointer, which Numba knows how to index."""

    def rows_from(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _row_address(context, builder, signature, values, signature.return_type.dtype)

    def lane_count(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.intp, getattr(_row_of(signature.args[0]), "lanes", 1))

    def filled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], signature.args[1], signature.return_type)

    def get_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_lane_address(context, builder, signature, values))

    def set_lane(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = context.cast(builder, values[3], signature.args[3], types.float64)
        builder.store(value, _lane_address(context, builder, signature, values))

    def run_routine(context: Any, builder: Any, signature: Any, values: Any) -> None:
        space = context.make_array(signature.args[1])(context, builder, values[1]).data
        routine = builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [space.type]).as_pointer())
        builder.call(routine, [space])

    _define(lanes.run_routine, lambda address, space: types.void, run_routine)
    _define(lanes.rows_from, lambda space, first: types.CPointer(_row_of(space)), rows_from)
    _define(lanes.lane_count, lambda space: types.intp, lane_count)
    _define(lanes.filled, lambda rows, value: rows.dtype, filled)
    _define(lanes.get_lane, lambda rows, row, lane: types.float64, get_lane)
    _define(lanes.set_lane, lambda rows, row, lane, value: types.void, set_lane)


def _register_flat_arrays(lanes: ModuleType) -> None:
    row = Vector(lanes.LANES)

    def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, values, row), align=8)

    def store(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_address(context, builder, signature, values, row), align=8)

    def splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[0], signature.args[0], row)

    _define(lanes.load, lambda flat, index: row, load)
    _define(lanes.store, lambda flat, index, value: types.void, store)
    _define(lanes.splat, lambda value: row, splat)
