"""Compile a loop on its first use, and keep the result for later processes."""

from collections.abc import Callable
from typing import Any

import numba

from distest_cli.base.files import data_hash, file_hash
from distest_cli.base.resources import PACKAGE

# numba notices an edit only in a loop's own file, but a loop may use code from any of ours.
SOURCES = data_hash([file_hash(file) for file in sorted(PACKAGE.rglob("*.py"))])
CACHE = PACKAGE / "__pycache__" / f"numba-{SOURCES[:16]}"


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(CACHE)
    try:
        return numba.njit(function, error_model="numpy", cache=True, **options)
    except RuntimeError:  # no folder can be written
        return numba.njit(function, error_model="numpy", **options)
    finally:
        config.CACHE_DIR = usual


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Also let its sums be taken in any order."""
    return compiled(function, fastmath={"reassoc", "contract"})
