"""All the low-level tricks: a Numba type that holds one number for each of 8 designs, and the kernel decorator.

A `Lanes` value is an LLVM `<8 x double>`. LLVM splits it into whatever registers the processor has, so one source
serves AVX-512, AVX2, SSE2 and NEON. `load` and `store` index a flat float64 array in units of 8, without bounds checks.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class _FirstCompilation(event.Listener):
    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"].py_func.__module__.startswith("optq."):
            self.told = True
            print("optq: compiling kernels for this machine. Later runs reuse them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles on first use, releases the GIL, and caches on disk if any cache folder can be written."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def workspace(rows: int) -> np.ndarray:
    """Room for `rows` lane values, aligned so that none straddles two cache lines."""
    block = np.empty((rows + 1) * LANES)
    return block[-block.ctypes.data % 64 // 8 :]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


Lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front: Any) -> None:
        super().__init__(manager, front, _DOUBLES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [index])


def _load(_: Any, array: Any, index: Any) -> Any:
    return Lanes(array, index), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8)


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, Lanes), emit


def _splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_DOUBLES(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return Lanes(types.float64), emit


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: (Lanes(Lanes), lambda c, builder, s, values: emit(builder, *values)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x, y: (Lanes(Lanes, Lanes), lambda c, builder, s, values: emit(builder, *values)))


def _fma(_: Any, x: Any, y: Any, z: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v8f64"), arguments)

    return Lanes(Lanes, Lanes, Lanes), emit


# Adding 2^52 leaves a small whole number in the low bits of a double, which converts without a slow instruction.
_SHIFTER = 2.0**52


def _exponent(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * LANES))
    shifted = builder.or_(biased, builder.bitcast(_DOUBLES([_SHIFTER] * LANES), _INTEGERS))
    return builder.fsub(builder.bitcast(shifted, _DOUBLES), _DOUBLES([_SHIFTER + 1023] * LANES))


def _power_of_two(builder: Any, x: Any) -> Any:
    shifted = builder.fadd(_larger(builder, x, _DOUBLES([-1023.0] * LANES)), _DOUBLES([_SHIFTER + 1023] * LANES))
    return builder.bitcast(builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS([52] * LANES)), _DOUBLES)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
splat: Any = intrinsic(_splat)
fma: Any = intrinsic(_fma)  # x·y + z
larger = _binary(_larger)
smaller = _binary(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
zero_below = _binary(lambda b, x, least: b.select(b.fcmp_ordered("<", x, least), _DOUBLES(None), x))
exponent = _unary(_exponent)  # ⌊log₂ x⌋ for x > 0
power_of_two = _unary(_power_of_two)  # 2^x for whole x ≤ 1023; 0 below the normal range


def _overload(python: Any, instruction: str) -> None:
    vector = _binary(lambda builder, x, y: getattr(builder, instruction)(x, y))
    overload(python)(lambda x, y: (lambda x, y: vector(x, y)) if x == y == Lanes else None)


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"), (operator.truediv, "fdiv")):
    _overload(*_pair)
