"""Keeps compiled kernels between runs. What is damaged counts as missing, so it is compiled again."""

import contextlib
import hashlib
import os
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import FunctionCache, IndexDataCacheFile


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


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process, so it is stored with a checksum.

    That covers the key too: two processes that compile at once can leave the index pointing at the other's file.
    """

    def save(self, key: Any, data: Any) -> None:
        content = self._dump(data)
        with contextlib.suppress(OSError):  # a full disk only costs compiling again next time
            super().save(key, (_checksum(key, content), content))

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):
            checksum, content = super().load(key)
            return pickle.loads(content) if _checksum(key, content) == checksum else None

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):
            return super()._load_index()
        return {}


def _checksum(key: Any, content: bytes) -> bytes:
    return hashlib.sha256(repr(key).encode() + content).digest()


def cache_for(function: Callable[..., Any]) -> FunctionCache:
    """Return the disk cache for a kernel. Raises `RuntimeError` if no folder is writable."""
    host_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        found = FunctionCache(function)
    finally:
        numba.config.CACHE_DIR = host_folder
    found._cache_file.__class__ = _CheckedFiles
    return found
