"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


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
