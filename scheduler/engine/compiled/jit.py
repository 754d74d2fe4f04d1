"""The decorators that compile kernels, and the cache that keeps them between runs."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import types

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is switched off.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path:
    """A folder for this version of the kernels: numba alone would miss an edit to a callee in another file."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    here = Path(__file__).parent
    for source in sorted(here.parent.rglob("*.py")):
        text = source.read_bytes()
        if b"scheduler.engine.compiled" in text or source.parent == here:
            digest.update(text)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("diffusion-planner")
    return Path(root) / digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _widen_integers(numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def small_kernel(function: Function) -> Function:
    """A `kernel` on a hot path, copied into its callers. Doing that to all of them would double the compile time."""
    return _widen_integers(numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def entry_kernel(function: Function) -> Function:
    """Compile a function that Python calls too. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    host_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    with contextlib.suppress(RuntimeError):  # no writable folder: compile on every start instead
        dispatcher.enable_caching()
    numba.config.CACHE_DIR = host_folder
    return _widen_integers(dispatcher)


def _widen_integers(dispatcher: Any) -> Any:
    """Compile one int64 version, where numba would make one per integer width and per constant argument."""
    resolve = dispatcher.get_call_template

    def resolve_widened(arguments: Any, keywords: Any) -> Any:
        widened = [types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind) for kind in arguments]
        return resolve(tuple(widened), keywords)

    dispatcher.get_call_template = resolve_widened
    return dispatcher
