"""Readings beyond a sensor's limits, such as <LOD or >500, of which only the side is known."""

import re

import numpy as np

# What they are read as: beyond every edge, and exact in single precision too.
HIGH = 2.0**96
LOW = -HIGH
MARGIN = 0.01  # of the measured range: room for an edge between them and the measured readings

_NAMES = "[lu]?lo[dq]|[mi]?dl|[mp]?[qr]l|[lu]l|min|max|limit|range"
_LIMIT = re.compile(rf"\s*(?:([<≤>≥])=?\s*(?:({_NAMES})|(.+?))|b(?:dl|lq|lo[dq]))\s*", re.I)


def limit_in(cell: str) -> tuple[float, str] | None:
    """Return LOW or HIGH, and whatever text stands for a limit that has no usual name."""
    if not (match := _LIMIT.fullmatch(cell)):
        return None
    return HIGH if match[1] in (">", "≥") else LOW, match[3] or ""


def is_beyond(values: np.ndarray) -> np.ndarray:
    return np.abs(values) == HIGH


def brought_in(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return values with LOW and HIGH put just beyond the range of the ``known`` readings."""
    if not (beyond := is_beyond(values)).any():
        return values
    measured = known[np.abs(known) < HIGH]
    low, high = (measured.min(), measured.max()) if len(measured) else (0.0, 0.0)
    margin = MARGIN * ((high - low) or abs(high) or 1)
    return np.where(beyond, np.where(values < 0, low - margin, high + margin), values)
