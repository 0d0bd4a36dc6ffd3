"""Compile a loop on its first use, and keep the result for later processes."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    try:
        return numba.njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(function, error_model="numpy", **options)


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Also let its sums be taken in any order."""
    return compiled(function, fastmath={"reassoc", "contract"})
