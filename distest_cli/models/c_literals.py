"""Numbers and text, as C spells them."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def c_list(values: Iterable[Any]) -> str:
    words = list(map(str, values))
    step = 93 // (max(map(len, words)) + 2)
    return ",\n".join("    " + ", ".join(words[i : i + step]) for i in range(0, len(words), step))


def c_reals(values: np.ndarray, real: str = "float") -> str:
    if real == "double":
        return c_list(f"{value:.16e}" for value in values.ravel())
    return c_list(f"{value if abs(value) > 1e-37 else 0:.8e}f" for value in values.ravel())


def c_string(text: str) -> str:
    r"""Return a literal in which nothing of a user's text can act as code.

    >>> from distest_cli.models.c_literals import c_string
    >>> print(c_string('a"b'))
    "a\042b"
    """
    plain = b" _-.()"
    escaped = (
        chr(b) if bytes([b]).isalnum() or b in plain else f"\\{b:03o}" for b in text.encode()
    )
    return f'"{"".join(escaped)}"'
