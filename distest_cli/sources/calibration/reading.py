"""A user's calibration rows: reading them from tables, and checking them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.settings import MAX_GROUPS, DataSettings, Layout
from distest_cli.sources.calibration.rows import PARTS, TEST_PART, Rows
from distest_cli.sources.calibration.set_points import at_set_points, in_turns
from distest_cli.tables.assembly import stream_of
from distest_cli.tables.codes import code_warnings, suspect_codes
from distest_cli.tables.files import Table, check_size, check_values
from distest_cli.tables.stream import Stream, Wanted

BLOCKS = 25
LEAST_ROWS = 50
LARGEST_VALUE = 1e30


@dataclass(frozen=True)
class Measurements:
    """Rows that have a true value and a reading, and what to tell of the reading of them."""

    rows: Rows
    names: list[str]
    skipped: dict[str, int]
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Calibration(Measurements):
    """``data`` is the keys with what was detected filled in.

    ``long`` says that the one readings column has many readings of each of a few set points.
    ``dead`` counts the columns that were asked for, but tell nothing.
    """

    data: DataSettings
    long: bool
    dead: int


def measurements(stream: Stream, data: DataSettings) -> Measurements:
    """Return the stream's usable rows, in 25 blocks of equally many complete rows."""
    columns, size = [*data.truths, *stream.names], len(data.truths)
    parts, held = [np.empty((0, len(columns)))], 0
    for chunk in stream:
        parts.append(chunk.values)
        check_values(held := held + chunk.values.size, len(columns), "data.path holds")
    table, skipped = np.concatenate(parts), Counter(stream.skipped)
    parts.clear()
    if (huge := (np.abs(table) > LARGEST_VALUE).any(0)).any():
        raise InputError(
            f'column "{columns[huge.argmax()]}" has values beyond {LARGEST_VALUE:g}; '
            "list such codes in data.missing"
        )
    codes = {
        (name, value): count
        for index, name in enumerate(() if stream.found.join else columns)  # a join has looked
        for value, count in suspect_codes(table[:, index], index < size).items()
    }
    present = np.isfinite(table)
    has_truth, has_reading = present[:, :size].all(1), present[:, size:].any(1)
    skipped["empty"] += int((~has_truth & ~has_reading).sum())
    skipped["no true value"] += int((~has_truth & has_reading).sum())
    skipped["no reading"] += int((has_truth & ~has_reading).sum())
    table, present = table[has_truth & has_reading], present[has_truth & has_reading]
    complete = present[:, present.any(0)].all(1)
    counted = complete if complete.sum() > len(table) / 2 else np.ones_like(complete)
    blocks = (counted.cumsum() - 1).clip(0) * BLOCKS // max(counted.sum(), 1)
    rows = Rows(table[:, :size] if size > 1 else table[:, 0], table[:, size:], blocks)
    warnings = stream.warnings + code_warnings(codes)
    return Measurements(rows, stream.names, dict(+skipped), stream.notes, warnings)


def _fault(column: np.ndarray) -> str | None:
    values = column[np.isfinite(column)]
    if not len(values):
        return "has no values"
    return f"is constant ({values[0]:g})" if values.min() == values.max() else None


def _without_dead(read: Measurements, data: DataSettings) -> tuple[Measurements, int]:
    """Keep the sensors that ``data.use`` picks, if their training rows tell anything."""
    known, names = read.rows.split(TEST_PART)[0], data.use or read.names
    if unknown := [name for name in names if name not in read.names]:
        raise InputError(
            f'data.use names no sensor "{unknown[0]}"{suggest(unknown[0], read.names)}'
        )
    if len(set(names)) < len(names):
        raise InputError("data.use names a sensor twice")
    faults = {name: _fault(known.readings[:, read.names.index(name)]) for name in names}
    alive = [name for name in names if not faults[name]]
    truths = zip(data.truths, map(_fault, known.truth.reshape(len(known), -1).T), strict=True)
    for name, fault in (*truths, *({} if alive else faults).items()):
        if fault:
            raise InputError(f'column "{name}" {fault} in the training rows, so it tells nothing')
    if alive == read.names:
        return read, 0
    rows = replace(read.rows, readings=read.rows.readings[:, list(map(read.names.index, alive))])
    heard = np.isfinite(rows.readings).any(1)
    skipped = Counter(read.skipped) + Counter({"no reading": int((~heard).sum())})
    dead = ", ".join(f'"{name}" {fault}' for name, fault in faults.items() if fault)
    warnings = [*read.warnings, *[f"unused columns: {dead} in the training rows"] * bool(dead)]
    kept = Measurements(rows[heard], alive, dict(skipped), read.notes, warnings)
    return kept, len(names) - len(alive)


def _enough(read: Measurements) -> Measurements:
    if len(read.rows) < LEAST_ROWS:
        overlap = "".join(f" ({note})" for note in read.notes if note.startswith("Overlap"))
        raise InputError(
            f"too little data: {len(read.rows)} rows have a true value and a reading{overlap}, "
            f"and training needs at least {LEAST_ROWS}"
        )
    return read


def read_calibration(data: DataSettings, tables: Sequence[Table], sensors: int = 0) -> Calibration:
    """Return rows that are fit to train on, in blocks (wide) or by true value (long).

    ``sensors`` is the number that the user wants a design for, if any.
    """
    check_size(tables)
    stream = stream_of(tables, Wanted(data, data.truths, data.periods, use=data.use))
    if len(data.use or stream.names) > MAX_GROUPS:
        raise InputError(
            f"a table may have at most {MAX_GROUPS} sensors, and data.readings"
            f"{' with data.sensor' * bool(data.sensor)} gives {len(stream.names):,}"
        )
    read, dead = _without_dead(_enough(measurements(stream, data)), data)
    rows, long = _enough(read).rows, False
    if len(stream.names) == 1 and rows.truth.ndim == 1 and not any(data.periods):
        values, rank = np.unique(rows.truth, return_inverse=True)
        repeated = len(rows) >= 2 * len(values)
        if mixed := repeated and in_turns(rows):
            read.warnings.append(
                f'"{read.names[0]}" seems to hold several sensors in turn, and was taken as one; '
                "name their column with data.sensor, and the time column with data.join"
            )
        long = repeated and (sensors > 1 or (not mixed and at_set_points(rows)))
        if repeated and len(values) < PARTS:
            raise InputError(
                f'too little data: column "{data.truth}" has {len(values)} different values, and a '
                f"table of one sensor needs at least {PARTS}"
            )
        rows = replace(rows, blocks=rank) if long else rows
    found = {field.name: getattr(stream.found, field.name) for field in fields(Layout)}
    found["angles"] = found["angles"] and [x for x in found["angles"] if x in read.names]
    data = replace(data, **found, use=None if read.names == data.readings else read.names)
    return Calibration(**vars(replace(read, rows=rows)), data=data, long=long, dead=dead)
