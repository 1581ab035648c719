"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])

AHEAD = 16  # how many rows before its use a prefetch is issued
_CACHE_LINE = 64  # bytes


def jit(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk."""
    return _compile(function)


def jit_reordered(function: _Function) -> _Function:
    """As `jit`, but sums may be taken in any order, which lets dot products use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: _Function, **options: Any) -> _Function:
    # Never parallel=True: numba's default thread layers abort under threads or fork.
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return cast(_Function, numba.njit(**options)(function))


def _prefetch(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        fields = context.make_array(array)(context, builder, arguments[0])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        width = builder.extract_value(fields.strides, 0)
        start = builder.gep(builder.bitcast(fields.data, cgutils.voidptr_t), [builder.mul(arguments[1], width)])

        def load(byte: Any) -> None:
            flags = (cgutils.int32_t(flag) for flag in (0, 3, 1))  # read, keep, data
            builder.call(hint, [builder.gep(start, [byte]), *flags])

        if array.ndim > 1:
            with cgutils.for_range_slice(builder, width.type(0), width, width.type(_CACHE_LINE)) as (byte, _):
                load(byte)
        load(builder.sub(width, width.type(1)))

    return numba.void(array, numba.intp), generate


# In a kernel, prefetch(array, i) starts loading array[i], an element or a row. It changes no result, even for an
# i out of bounds, and hides the wait for memory in loops that visit rows in a sorted order.
prefetch = intrinsic(_prefetch)
