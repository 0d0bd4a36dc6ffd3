"""Spot a logger's code for "no value" that the user has not declared."""

import re

import numpy as np

from distest_cli.base.errors import InputError, typed
from distest_cli.base.files import exact
from distest_cli.tables.limits import HIGH

USUAL = re.compile(r"-?(9{2,}(\.9+)?|255|32767|32768|65535|4294967295|214748364[78])|-127|-200")
REAL = "real:"  # before an entry of data.missing, says that it is a value and no code
OUTERMOST = 3  # values at each end that may be codes
FAR, APART = 2.0, 0.5  # gaps, in ranges of the other values
LEAST_OTHERS = 5  # different values, without which there is no range to be far from


def suspect_codes(values: np.ndarray, spaced: bool = False) -> dict[float, int]:
    """Return the counts of values that recur or look like codes, and stand apart from the rest.

    If the values may be ``spaced`` on purpose, as set points are, only a wide gap counts.
    """
    distinct, counts = np.unique(values[np.abs(values) < HIGH], return_counts=True)
    found: dict[float, int] = {}
    for order in (slice(None), slice(None, None, -1)):
        ordered, sizes = distinct[order], counts[order]
        for inner in range(1, min(OUTERMOST, len(ordered) - LEAST_OTHERS) + 1):
            rest = ordered[inner : max(inner + LEAST_OTHERS, len(ordered) - OUTERMOST)]
            gap = abs((ordered[inner - 1] - rest[0]) / (rest[-1] - rest[0]))
            for value, count in zip(ordered[:inner].tolist(), sizes.tolist(), strict=False):
                usual = bool(USUAL.fullmatch(f"{value:.12g}"))
                lone_sign = value * rest[0] < 0 < rest[0] * rest[-1]
                recurs = count >= 3 and (usual or value.is_integer()) and not spaced
                if (
                    (gap > FAR and (usual or count > 1))
                    or (recurs and gap > APART and len(rest) >= 2 * LEAST_OTHERS)
                    or (recurs and usual and lone_sign and gap > APART / 10)
                ):
                    found[value] = count
    return found


def check_codes(name: str, values: np.ndarray, spaced: bool, missing: list[str] | None) -> None:
    """Refuse a suspected code, unless the user has said that it is real, or that there are none."""
    real = [x.removeprefix(REAL) for x in missing or () if x.startswith(REAL)]
    for value, count in suspect_codes(values, spaced).items() if missing != [] else ():
        if (shown := exact(value)) not in real:
            code, kept = (",".join([*(missing or ()), x]) for x in (shown, REAL + shown))
            raise InputError(
                f'column "{name}" has {shown} in {count:,} row{"s" * (count > 1)}, far from its '
                f"other values; set {typed('data.missing', f'[{code}]')} if that means no value, "
                f"or else {typed('data.missing', f'[{kept}]')}"
            )
