"""What a design gives to the C export."""

from dataclasses import dataclass, field
from typing import Any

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
