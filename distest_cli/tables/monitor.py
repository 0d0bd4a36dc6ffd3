"""The time stamps that a serial monitor puts before each line that a board prints."""

import re
from collections.abc import Sequence

_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:[.:]\d+)?"
# Arduino's and PlatformIO's arrows, and a terminal's brackets unless those are a cell already.
_STAMP = re.compile(rf"\s*(?:({_TIME}) -?> ?|\[({_TIME})\] (?![,;|\t]))")


def split_stamp(line: str) -> tuple[str, str]:
    """Return a line's stamp, which may be none, and the rest of it."""
    if not (match := _STAMP.match(line)):
        return "", line
    return re.sub(r"(:\d\d:\d\d):", r"\1.", match[1] or match[2]), line[match.end() :]


def are_stamped(lines: Sequence[str]) -> bool:
    return 2 * sum(map(bool, map(_STAMP.match, lines))) > len(lines)


def stamp_name(others: Sequence[str]) -> str:
    return "stamp" if "time" in map(str.casefold, others) else "time"
