"""What a design gives to the C export, and how C spells its numbers and text."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distest_cli.models.quantizer import Quantizer

MOST_FUSION_BYTES = 4 * 2**20
EDGE_PLACES = 1024  # across the readings or the estimates, that a float must keep apart


@dataclass(frozen=True)
class Firmware:
    """The values that a design's C templates are filled with, and the sizes that are reported.

    ``fusion`` is None if its tables are too large. Otherwise it names the template of its
    ``rule``, and gives that rule's ``title``, ``size``, ``stack``, ``groups`` and ``coordinates``.
    ``values`` go to every template. ``shared_bytes`` are those of tables that both ends hold, and
    ``states`` are the most bytes that a sensor and the fusion centre remember. ``real`` is the C
    type of a reading if the design fixes it; otherwise the export rounds the ``quantizer``.
    """

    quantizer: Quantizer
    fusion: dict[str, Any] | None
    values: dict[str, Any] = field(default_factory=dict)
    shared_bytes: int = 0
    states: tuple[int, int] | None = None
    real: str | None = None
    places: int = EDGE_PLACES


def c_list(values: Iterable[Any]) -> str:
    words = list(map(str, values))
    step = 93 // (max(map(len, words)) + 2)
    return ",\n".join("    " + ", ".join(words[i : i + step]) for i in range(0, len(words), step))


def c_reals(values: np.ndarray, real: str = "float") -> str:
    if real == "double":
        return c_list(f"{value:.16e}" for value in values.ravel())
    return c_list(f"{value if abs(value) > 1e-37 else 0:.8e}f" for value in values.ravel())


def c_string(text: str) -> str:
    r"""Return a literal in which nothing of a user's text can act as code."""
    plain = b" _-.()"
    escaped = (
        chr(b) if bytes([b]).isalnum() or b in plain else f"\\{b:03o}" for b in text.encode()
    )
    return f'"{"".join(escaped)}"'
