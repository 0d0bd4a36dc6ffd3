"""The time stamps that a serial monitor puts before each line that a board prints."""

import re
from collections.abc import Sequence

_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d?:\d\d?(?:[.:]\d+)?"
# Arduino's and PlatformIO's arrows, and a terminal's brackets unless those are a cell already.
_STAMP = re.compile(rf"\s*(?:({_TIME}) -?> ?|\[({_TIME})\] (?![,;|\t]))")
# ESP-IDF's log level, and the milliseconds since boot or the time of day.
_LOG_STAMP = re.compile(rf"[EWIDV] \((?:(\d{{1,12}})|({_TIME}))\) ")


def split_stamp(line: str) -> tuple[str, str]:
    """Return a line's stamp, which may be none, and the rest of it."""
    if not (match := _STAMP.match(line)):
        return "", line
    stamp = re.sub(r"(:\d+:\d+):", r"\1.", match[1] or match[2])
    return re.sub(r"(?<=:)\d(?!\d)", r"0\g<0>", stamp), line[match.end() :]


def split_log_stamp(line: str) -> tuple[str, str]:
    """Return a labelled line's stamp, from the monitor or from ESP-IDF, and the rest of it."""
    stamp, rest = split_stamp(line)
    if not (match := _LOG_STAMP.match(rest)):
        return stamp, rest
    minutes, milliseconds = divmod(int(match[1] or 0), 60_000)
    own = match[2] or f"{minutes // 60:02d}:{minutes % 60:02d}:{milliseconds / 1000:06.3f}"
    return stamp or own, rest[match.end() :]


def are_stamped(lines: Sequence[str]) -> bool:
    return 2 * sum(map(bool, map(_STAMP.match, lines))) > len(lines)


def stamp_name(others: Sequence[str]) -> str:
    return "stamp" if "time" in map(str.casefold, others) else "time"
