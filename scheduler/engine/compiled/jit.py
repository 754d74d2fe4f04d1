"""The decorators that compile kernels."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types

from scheduler.engine.compiled.cache import cache_for
from scheduler.engine.compiled.linking import InnerCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is switched off.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _widen_integers(numba.njit(no_cpython_wrapper=True, pipeline_class=InnerCompiler, **_OPTIONS)(function))


def small_kernel(function: Function) -> Function:
    """A `kernel` on a hot path, copied into its callers. Doing that to all of them would double the compile time."""
    return _widen_integers(
        numba.njit(no_cpython_wrapper=True, pipeline_class=InnerCompiler, forceinline=True, **_OPTIONS)(function)
    )


def entry_kernel(function: Function) -> Function:
    """Compile a function that Python calls too. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder: compile on every start instead
        dispatcher._cache = cache_for(function)
    return _widen_integers(dispatcher)


def uncompiled(function: Any) -> Callable[..., Any]:
    """A kernel as plain Python, in which a formula also takes whole arrays."""
    return cast(Callable[..., Any], function.py_func)


def _widen_integers(dispatcher: Any) -> Any:
    """Compile one int64 version, where numba would make one per integer width and per constant argument."""
    resolve = dispatcher.get_call_template

    def resolve_widened(arguments: Any, keywords: Any) -> Any:
        widened = [types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind) for kind in arguments]
        return resolve(tuple(widened), keywords)

    dispatcher.get_call_template = resolve_widened
    return dispatcher
