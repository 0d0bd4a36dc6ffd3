"""Names that a released ``Run`` exposed, which programs may still use."""

from operator import attrgetter
from typing import Any


def released(name: str) -> Any:
    """Return a read-only property that stands for the attribute now called ``name``."""
    return property(attrgetter(name), doc=f"The released name of ``{name}``.")
