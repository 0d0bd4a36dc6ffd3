"""Compile a loop on its first use, and keep the result for later processes.

A fault in the cache costs only a recompilation. numba's own cache stops at one, and it writes an
index and its data apart, so a write that is cut short can leave a new index beside old code.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from distest_cli.base.files import file_hash, write
from distest_cli.base.resources import PACKAGE


@cache
def _sources() -> bytes:
    """Return a mark of all our code, since a loop may use loops or constants from any of it."""
    return repr([numba.__version__, *map(file_hash, sorted(PACKAGE.rglob("*.py")))]).encode()


class _Entries:
    """Compiled code, one file for each signature, led by a hash of itself and of its sources."""

    def __init__(self, stem: Path, sources: bytes) -> None:
        self._stem, self._sources = stem, sources

    def _path(self, key: Any) -> Path:
        # The key's last part is a hash of the bytecode; without it, new code replaces the old.
        return Path(f"{self._stem}.{hashlib.sha256(repr(key[:-1]).encode()).hexdigest()[:16]}.nbc")

    def _mark(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._sources + payload).hexdigest().encode()

    def load(self, key: Any) -> Any:
        mark, _, payload = self._path(key).read_bytes().partition(b"\n")
        stored, data = pickle.loads(payload) if mark == self._mark(payload) else (None, None)
        return data if stored == key else None

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((key, data))
        write(self._path(key), self._mark(payload) + b"\n" + payload)


class _Cache(FunctionCache):
    """numba's cache of one function, with checked files, and no fault that reaches the caller."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        sources = _sources()  # as they were imported
        self._cache_file = _Entries(Path(self.cache_path, self._impl.filename_base), sources)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    loop: Any = numba.njit(function, error_model="numpy", **options)
    with suppress(RuntimeError, OSError, AttributeError):  # no folder for it, or another numba
        loop._cache = _Cache(function)
    return loop


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Also let its sums be taken in any order."""
    return compiled(function, fastmath={"reassoc", "contract"})
