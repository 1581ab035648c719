"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

AHEAD = 16  # how many rows before its use a prefetch is issued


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


def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, *(cgutils.int32_t(flag) for flag in (0, 3, 1))])  # read, keep, data

    return numba.void(array, numba.intp), generate


# In a kernel, prefetch(array, offset) starts loading that element of the flat array. It changes no result, and
# hides the wait for memory in loops that visit rows in a sorted order.
prefetch = intrinsic(_prefetch)


@register_jitable(inline="always")
def prefetch_row(matrix: Any, row: int) -> None:
    columns = matrix.shape[1]
    for column in range(0, columns - 1, 8):  # eight doubles fill a cache line
        prefetch(matrix, row * columns + column)
    prefetch(matrix, row * columns + columns - 1)
