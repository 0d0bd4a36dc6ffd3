"""Time stamps as loggers write them, as nanoseconds; and lengths of time."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError
from distest_cli.tables.numbers import NO_VALUE

Kind = Literal["local", "zoned", "unix", "clock", "elapsed", "number", "row"]

SECOND, DAY = 10**9, 86_400 * 10**9
NONE = np.iinfo(np.int64).min  # stands for no time, as it does in pandas
UNITS = {
    "d": DAY,
    "h": 3600 * SECOND,
    "min": 60 * SECOND,
    "s": SECOND,
    "ms": 10**6,
    "us": 1000,
    "ns": 1,
}
SPELLINGS = {
    "day": "d",
    "hour": "h",
    "hr": "h",
    "m": "min",
    "minute": "min",
    "sec": "s",
    "second": "s",
}
ORDERS = ("dmy", "mdy", "ymd")
UNIX_FROM = 1e8  # 1973 in seconds; a smaller number counts from some start of its own
LIKELY_YEARS = (2000, 2100)  # outside them, a number is more often a count since boot than a date
_ZONE = r"z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?"
CLOCK = rf"(\d{{1,6}}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*({_ZONE})?"
_STAMP = re.compile(rf"(.*?)(?:(?:^|[t_,\s]+){CLOCK})?", re.I | re.S)
_PLAIN_ISO = re.compile(r"(?:(?:19|2[01])\d\d-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?\n)*+")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)([01]\d)([0-3]\d)"
    rf"(?:[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d(?:[.,]\d+)?)?\s*((?i:{_ZONE}))?)?"
)
_DAYS = re.compile(r"(-?\d{1,5}) days?(?:,? \+?(.+))?")  # a duration, as Python and pandas write it
_OFFSET = re.compile(r"(?:utc|gmt)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.I)
DATED, ELAPSED = 1, 2  # what a cell shows besides a time of day
_NUMBER = re.compile(r"[+-]?\d*[.,]?\d+([eE][+-]?\d+)?")


def duration(text: str) -> int:
    """Return the nanoseconds in a length such as 1h or 0.5s."""
    match = re.fullmatch(r"(\d*\.?\d+)\s*([a-z]+)", text.strip().lower())
    word = match[2] if match else ""
    unit = UNITS.get(word) or UNITS.get(SPELLINGS.get(word := word.removesuffix("s"), word), 0)
    if not (match and 1 <= float(match[1]) * unit < 1e18):
        raise InputError(
            f'data.every must be a length of time such as 1s, 10min or 1h, got "{text}"'
        )
    return round(float(match[1]) * unit)


def duration_text(length: int) -> str:
    return next(f"{length // size}{unit}" for unit, size in UNITS.items() if length % size == 0)


@lru_cache(maxsize=1 << 16)
def _days(date: str) -> tuple[int, ...]:
    """Return the days since 1970 by each of ORDERS; NONE where that order makes no date."""
    parts = re.fullmatch(r"(\d+)[-/. ]+(\d\d?)[-/. ]+(\d+)\.?", date)
    days = []
    for order in ORDERS:
        try:
            if parts:
                fields = dict(
                    zip("ymd" if len(parts[1]) == 4 else order, parts.groups(), strict=True)
                )
                year, month, day = (int(fields[letter]) for letter in "ymd")
                if len(fields["y"]) == 2:
                    year += 2000 if year < 70 else 1900
                found = datetime.date(year, month, day)
            elif (
                ":" not in date
                and len(re.findall(r"\d+", date)) == 2
                and re.search("[a-z]{3}", date, re.I)
            ):
                found = pd.Timestamp(date).date()  # the month has a name
            else:
                raise ValueError
            days.append(found.toordinal() - 719_163 if 1700 < found.year < 2250 else NONE)
        except (ValueError, OverflowError):
            days.append(NONE)
    return tuple(days)


def _offset(zone: str) -> int | None:
    """Return the nanoseconds by which a zone such as +0530 is ahead of UTC."""
    if not (match := _OFFSET.fullmatch(zone)):
        return None
    return int(f"{match[1]}1") * (int(match[2]) * UNITS["h"] + int(match[3] or 0) * UNITS["min"])


def _parsed(cell: str) -> tuple[int, ...] | None:
    """Return the day by each order, the time of day, the zone's offset, and if there is a date."""
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = compact.groups("")
        cell = f"{year}-{month}-{day} {hour or 0}:{minute:0>2}:{second:0>2}{zone}"
    if length := _DAYS.fullmatch(cell):
        rest = _parsed(length[2] or "0:00")
        return rest and (0, 0, 0, int(length[1]) * DAY + rest[3], NONE, ELAPSED)
    match = _STAMP.fullmatch(cell)
    assert match
    date, hour, minute, second, half, zone = match.groups("")
    days, seconds = _days(date) if date else (0, 0, 0), float(second.replace(",", ".") or 0)
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "p") if half else int(hour or 0)
    if set(days) == {NONE} or int(minute or 0) > 59 or seconds >= 61 or (date and hours > 24):
        return None
    offset = NONE if not zone else 0 if zone.isalpha() else _offset(zone)
    if offset is None:
        return None
    clock = (hours * 60 + int(minute or 0)) * 60 * SECOND + round(seconds * SECOND)
    return (*days, clock, offset, bool(date))


@dataclass(frozen=True)
class Times:
    """Nanoseconds, with NONE for an empty cell. Zoned ones are in UTC, ``offset`` behind local.

    ``offsets`` holds the UTC offset of each zoned time. If ``changes`` is set, the values are local
    times instead: its first row is the time of each clock change, and its second row is the UTC
    offset from then on. ``unit`` is the unit in which plain numbers were given.
    """

    values: np.ndarray
    kind: Kind
    offset: int = 0
    order: str | None = None
    unit: int = SECOND
    offsets: np.ndarray | None = None
    changes: np.ndarray | None = None

    def in_zone(self, zone: str) -> "Times":
        """Return local times as zoned ones. An hour that a clock change repeats is dropped."""
        stamps = pd.DatetimeIndex(self.values.view("M8[ns]"))
        try:
            place: str | datetime.tzinfo = zone
            if (offset := _offset(zone.strip())) is not None:
                place = datetime.timezone(datetime.timedelta(seconds=offset // SECOND))
            elif re.match(r"\s*(utc|gmt)?[+-]", zone, re.I):  # pandas would read a part of it
                raise ValueError
            zoned = stamps.tz_localize(place, ambiguous="NaT", nonexistent="NaT")
        except (KeyError, ValueError, OSError) as error:
            raise InputError(
                f'data.zone "{zone}" is unknown; try UTC, +01:00 or Europe/Zurich'
            ) from error
        offsets = self.values - zoned.asi8
        first = int(offsets[zoned.notna()][:1].sum())
        return Times(zoned.asi8, "zoned", first, self.order, offsets=offsets)

    def labels(self, values: np.ndarray) -> list[str]:
        """Return times of this kind as text."""
        if self.kind == "row":
            return [str(value + 1) for value in values.tolist()]
        if self.kind == "number":
            return [f"{Decimal(value) / self.unit:f}" for value in values.tolist()]
        unit = next(u for u in ("s", "ms", "us", "ns") if not (values % UNITS[u]).any())
        if self.kind == "elapsed":
            hours, rests = np.divmod(np.abs(values), UNITS["h"])
            ends = np.datetime_as_string(rests.view("M8[ns]"), unit)  # type: ignore[call-overload]
            parts = zip((values < 0).tolist(), hours.tolist(), ends.tolist(), strict=True)
            return [f"{'-' if before else ''}{hour:02d}{end[13:]}" for before, hour, end in parts]
        stamps = np.datetime_as_string((values + self.offset).view("M8[ns]"), unit)  # type: ignore[call-overload]
        moments, offsets = [[0], [self.offset]] if self.changes is None else self.changes
        zones = np.array([_zone_text(x) if self.kind in ("zoned", "unix") else "" for x in offsets])
        ends, start = (
            zones[np.searchsorted(moments[1:], values, "right")],
            11 * (self.kind == "clock"),
        )
        pairs = zip(stamps.tolist(), ends.tolist(), strict=True)
        return [stamp.replace("T", " ")[start:] + zone for stamp, zone in pairs]


def _zone_text(offset: int) -> str:
    hour, minute = divmod(abs(offset) // UNITS["min"], 60)
    return f"{'-' if offset < 0 else '+'}{hour:02d}:{minute:02d}"


def _may_count_from_boot(stamps: np.ndarray) -> bool:
    """Say whether numbers that are large enough for Unix time may be a count since boot.

    Read as Unix time, such counts have an unlikely year, or a step such as 200,000 s, which is
    round as a number but not on a clock.
    """
    distinct = np.unique(stamps) / SECOND
    steps = np.diff(distinct)
    step = float(np.median(steps)) if len(steps) else 0.0
    if distinct[0] < UNIX_FROM:  # a clock that is set after boot jumps, which is another fault
        return steps.max() < np.ptp(distinct) / 2
    on_clock = [60 * n for n in range(1, 1441) if 1440 % n == 0] + [86_400 * n for n in range(367)]
    if step and np.isclose(step, on_clock, rtol=0.01).any():
        return False
    years = 1970 + distinct[[0, -1]] / (365.25 * 86_400)
    if years[0] < LIKELY_YEARS[0] - 0.01 or years[1] > LIKELY_YEARS[1]:
        return True
    digits = step / 10 ** np.floor(np.log10(step)) if step >= 990 else 0
    return bool(
        np.isclose(digits, [1.25, 2.5, *range(1, 11)], rtol=0.01).any()
        and np.isclose(steps, step, rtol=0.05).mean() > 0.5
    )


class TimeReader:
    """A parser of times.

    It takes one column in chunks, since only the whole of it shows the order of day and month.
    ``where`` names the cell on a line. ``unit`` is that of times that are numbers, if it is known.
    """

    def __init__(self, where: Callable[[int], str], unit: str | None = None) -> None:
        self._where, self._unit = where, UNITS[unit] if unit else None
        self._numeric: bool | None = None
        self._parts: list[np.ndarray] = []
        self._lines: list[np.ndarray] = []
        self._example = ""  # of a date that can be read in two ways

    def _refuse(self, line: int, cell: str) -> InputError:
        if self._unit and self._numeric and _NUMBER.fullmatch(cell.strip()):
            return InputError(f'{self._where(line)}: "{cell[:40]}" is too large for data.time_unit')
        return InputError(
            f'{self._where(line)}: "{cell[:40]}" is not a time like the others; write times as '
            "2025-03-10 14:00, with any zone as +01:00"
        )

    def add(self, cells: list[str], lines: np.ndarray) -> None:
        self._lines.append(lines)
        if not self._numeric and _PLAIN_ISO.fullmatch("\n".join([*cells, ""])):
            stamps = pd.to_datetime(cells, format="ISO8601", errors="coerce").as_unit("ns").asi8
            if NONE not in stamps:
                days, clock = np.divmod(stamps, DAY)
                self._parts.append(
                    np.c_[days, days, days, clock, 0 * days + NONE, 0 * days + DATED]
                )
                self._numeric = False
                return
        known: dict[str, tuple[int, ...]] = {}
        for cell in dict.fromkeys(cells):
            text = cell.strip().removeprefix("'")
            if text.casefold() in NO_VALUE | {"nat"}:
                known[cell] = (NONE,) * 6
                continue
            numeric = bool(_NUMBER.fullmatch(text))
            if self._numeric is None:
                compact = text.isdecimal() and _COMPACT.fullmatch(text) and _parsed(text)
                self._numeric = numeric and bool(self._unit or not compact)
            if not (parsed := self._as_number(text) if self._numeric else _parsed(text)):
                raise self._refuse(lines[cells.index(cell)], cell)
            known[cell] = parsed
            if not self._example and parsed[0] != parsed[1]:
                self._example = f'{self._where(lines[cells.index(cell)])}: "{text}"'
        self._parts.append(np.array([known[cell] for cell in cells], dtype=np.int64))

    def _as_number(self, text: str) -> tuple[int, ...] | None:
        """Return a number as a time. Failing a known unit, its size shows that of Unix time."""
        if not _NUMBER.fullmatch(text):
            return None
        value = Decimal(text.replace(",", "."))
        units = [self._unit] if self._unit else [SECOND // 1000**n for n in range(4)]
        if not (unit := next((unit for unit in units if abs(value) < 9 * 10**18 // unit), 0)):
            return None
        seconds = abs(value) * (self._unit or SECOND) / SECOND
        return 0, 0, 0, int(value * unit), NONE, seconds >= UNIX_FROM

    def times(self, order: str | None, usual: str | None) -> Times:
        """``order`` is the user's word on dates. ``usual`` is taken if nothing else decides."""
        table, lines = np.concatenate(self._parts), np.concatenate(self._lines)
        present = table[:, 3] != NONE
        table, lines, values = table[present], lines[present], np.full(len(present), NONE)
        dated, zoned = table[:, 5] == DATED, table[:, 4] != NONE
        if self._numeric and not self._unit and dated.any() and _may_count_from_boot(table[:, 3]):
            raise InputError(
                f"{self._where(lines[0])}: these numbers could be Unix time, or count from a start "
                "such as boot; give their unit with data.time_unit=s, ms, us or ns"
            )
        for has, what in ((dated, "a date"), (zoned, "a zone")):
            if has.any() and not has.all():
                line = lines[has.argmin()]
                raise InputError(
                    f"{self._where(line)}: other times here give {what}; make them alike"
                )
        valid = [o for i, o in enumerate(ORDERS) if NONE not in table[:, i]]
        if order and order not in valid:
            line = lines[(table[:, ORDERS.index(order)] == NONE).argmax()]
            raise InputError(f"{self._where(line)}: that is no date with data.dates={order}")
        if not order and valid[:2] == ["dmy", "mdy"] and self._example:
            if usual not in valid:
                raise InputError(
                    f"{self._example} could be day first or month first; "
                    "set data.dates=dmy or data.dates=mdy"
                )
            order = usual
        if not valid:
            raise InputError(f"{self._example} is day first or month first, but other dates differ")
        order = order or valid[0]
        stamps = table[:, ORDERS.index(order)] * DAY + table[:, 3]
        kind: Kind = "zoned" if zoned.any() else "local"
        if self._numeric:
            kind = "unix" if dated.any() else "number"
        elif not dated.any():
            # A clock that falls back by hours has passed midnight, which some write as 24:30.
            kind, zoned = "clock", zoned & False
            midnights = (np.diff(stamps, prepend=stamps[:1]) < -DAY // 2).cumsum()
            most = DAY + UNITS["h"] * midnights.any()
            if ELAPSED in table[:, 5] or stamps.max(initial=0) >= most:
                kind = "elapsed"
            else:
                stamps += DAY * midnights
        values[present] = stamps - table[:, 4] * zoned
        offset = int(table[0, 4]) if zoned.any() else 0
        offsets = np.zeros_like(values) if zoned.any() else None
        if offsets is not None:
            offsets[present] = table[:, 4]
        order = order if self._example else None
        return Times(values, kind, offset, order, self._unit or SECOND, offsets)


def steady_step(times: np.ndarray) -> int:
    """Return the time from one row to the next, or 0 if that varies. Some rows may be absent."""
    steps = np.abs(np.diff(times[times != NONE]))
    if len(steps) < 3 or not (low := np.quantile(steps, 0.25, method="lower")):
        return 0
    usual = np.median(steps[steps < 1.5 * low])
    return int(usual) if np.mean(abs(steps / usual - np.round(steps / usual)) < 0.1) > 0.8 else 0
