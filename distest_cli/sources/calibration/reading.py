"""A user's calibration rows: reading them from tables, and checking them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.settings import MAX_GROUPS, DataSettings, Layout
from distest_cli.sources.rows import PARTS, TEST_PART, Rows, TimeSeries, is_sorted
from distest_cli.tables.assembly import joining_advice, stream_of
from distest_cli.tables.files import Table, check_size, check_values
from distest_cli.tables.numbers import HIGH, LOW, brought_in, check_codes
from distest_cli.tables.reader import Chunk, skipped_rows
from distest_cli.tables.stream import Stream, Wanted

MOST_VISITS = 4  # to each set point: two sweeps, up and down
LEAST_RUNS = 12  # that it takes to show a pattern within runs
MOST_CREEP = 0.5  # of the way to the next set point's readings, within one run
CHANCE = 24  # noise alone makes squared jumps of up to this many variances over the runs' number
BLOCKS = 25
LEAST_ROWS = 50
LARGEST_VALUE = 1e30


def _runs(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's run of one true value, its place in it, and the run's mean reading."""
    run = np.r_[0, np.diff(rows.truth) != 0].cumsum()
    sizes = np.bincount(run)
    places = np.arange(len(rows)) - (sizes.cumsum() - sizes)[run]
    return run, places, np.bincount(run, rows.readings[:, 0]) / sizes


def at_set_points(rows: Rows) -> bool:
    """Tell a true value that was held while many readings were taken from one that is rounded.

    A rounded value is returned to again and again or, if it moves slowly, the readings creep on
    through each of its runs.
    """
    run, places, means = _runs(rows)
    if len(means) > min(MOST_VISITS * len(np.unique(rows.truth)), len(rows) / 2):
        return False
    creep = ((places + 0.5) / np.bincount(run)[run] - 0.5) * np.gradient(means)[run]
    return bool((rows.readings[:, 0] - means[run]) @ creep <= MOST_CREEP * creep @ creep)


def in_turns(rows: Rows) -> bool:
    """Say whether unlike sensors take turns: a reading then depends on its place in its run."""
    run, places, means = _runs(rows)
    residuals, sizes = rows.readings[:, 0] - means[run], np.bincount(places)
    if np.median(np.bincount(run)) < 2 or len(means) < LEAST_RUNS:
        return False
    by_place = np.bincount(places, residuals) / sizes
    # Drift through a run depends on the place too, but does not jump from one place to the next.
    jumps = np.diff(by_place[sizes >= len(means) / 2])
    return bool(np.mean(jumps**2) > residuals.var() * (1 + CHANCE / len(means)))


@dataclass(frozen=True)
class Measurements:
    """Rows that have a true value and a reading, and what to tell of the reading of them.

    ``first_skipped`` shows the first row that is not among them, and says why. ``series`` has
    them among all the other rows, if those were asked for.
    """

    rows: Rows
    names: list[str]
    skipped: dict[str, int]
    notes: list[str]
    warnings: list[str]
    first_skipped: str
    series: TimeSeries | None


@dataclass(frozen=True)
class Calibration(Measurements):
    """A table that was read for training.

    ``data`` is the keys with what was detected filled in. ``long`` says that the one readings
    column has many readings of each of a few set points. ``dead`` counts the columns that were
    asked for, but tell nothing. ``limits`` [2, columns] are the values that stand for readings
    below and above a limit; infinite where there are none. ``steps`` are as in ``Stream``.
    """

    data: DataSettings
    long: bool
    dead: int
    limits: np.ndarray
    steps: list[int]


def blocks_of(present: np.ndarray) -> np.ndarray:
    """Return each row's block, given which values it has. If most are complete, only they count."""
    complete = present[:, present.any(0)].all(1)
    counted = complete if complete.sum() > len(present) / 2 else np.ones_like(complete)
    return (counted.cumsum() - 1).clip(0) * BLOCKS // max(counted.sum(), 1)


def _first_unusable(stream: Stream, chunk: Chunk, truths: list[str]) -> str:
    absent, size = np.isnan(chunk.values), len(truths)
    for row in np.flatnonzero(absent[:, :size].any(1) | absent[:, size:].all(1))[:1]:
        first = int(absent[row].argmax())
        lacking = f'no value for "{truths[first]}"' if first < size else "no reading"
        if stream.found.join:
            return f"the row at {chunk.kept[0][row]}, which has {lacking}"
        return f"{stream.table} line {chunk.lines[row]}, which has {lacking}"
    return ""


def measurements(stream: Stream, data: DataSettings, steps: bool = False) -> Measurements:
    """Return the stream's usable rows, in 25 blocks of equally many complete rows.

    With ``steps``, they also come as a time series.
    """
    columns, size = [*data.truths, *stream.names], len(data.truths)
    parts, held, unusable, beginnings = [np.empty((0, len(columns)))], 0, "", []
    absent = 0  # steps that have no row
    for chunk in stream:
        chunk, pauses = chunk.without_pauses()
        beginnings += (held // len(columns) + chunk.steps[pauses]).tolist()
        parts.append(np.full((chunk.steps.max(initial=-1) + 1, len(columns)), np.nan))
        parts[-1][chunk.steps], absent = chunk.values, absent + len(parts[-1]) - len(chunk.values)
        beginnings += [held // len(columns)] * chunk.begins
        unusable = unusable or _first_unusable(stream, chunk, data.truths)
        check_values(held := held + parts[-1].size, len(columns), "data.path holds")
    if not (held or stream.first_skipped):
        raise stream.no_rows(stream.table)
    table, skipped = np.concatenate(parts), Counter(stream.skipped)
    parts.clear()
    if (huge := (np.abs(table) > LARGEST_VALUE).any(0)).any():
        raise InputError(
            f'column "{columns[huge.argmax()]}" has values beyond {LARGEST_VALUE:g}; '
            "list such codes in data.missing"
        )
    for index, name in enumerate(() if stream.found.join else columns):  # a join has looked
        check_codes(name, table[:, index], index < size, data.missing)
    present = np.isfinite(table)
    has_truth, has_reading = present[:, :size].all(1), present[:, size:].any(1)
    skipped["empty"] += int((~has_truth & ~has_reading).sum()) - absent
    skipped["no true value"] += int((~has_truth & has_reading).sum())
    skipped["no reading"] += int((has_truth & ~has_reading).sum())
    usable, readings = np.asarray(has_truth & has_reading), table[:, size:] if steps else None
    table, present = table[usable], present[usable]
    blocks = blocks_of(present)
    rows = Rows(table[:, :size] if size > 1 else table[:, 0], table[:, size:], blocks)
    series = None
    if readings is not None and len(rows):
        series = TimeSeries.around(rows, usable, readings, beginnings)
    mostly_empty = (~has_truth | ~has_reading).sum() - absent > stream.skipped.total()
    first = unusable if mostly_empty else stream.first_skipped
    return Measurements(
        rows, stream.names, dict(+skipped), stream.notes, stream.warnings, first, series
    )


def why_few(read: Measurements) -> str:
    """Return the end of a message that rows are too few."""
    first = f". The first is {read.first_skipped}" if read.first_skipped else ""
    return f"; {skipped_rows(read.skipped)}{first}" if read.skipped else ""


def _bring_in_limits(read: Measurements) -> dict[str, tuple[float, float]]:
    """Put readings beyond a limit next to the training rows' others, and return where."""
    rows, limits = read.rows, {}
    for name, values in zip(read.names, rows.readings.T, strict=True):
        low, high, limits[name] = values == LOW, values == HIGH, (-np.inf, np.inf)
        if low.any() or high.any():
            values[:] = brought_in(values, values[rows.blocks % PARTS != TEST_PART])
            limits[name] = values[low].max(initial=-np.inf), values[high].min(initial=np.inf)
    return limits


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
    warnings = read.warnings + ([f"unused columns: {dead} in the training rows"] if dead else [])
    kept = replace(read, rows=rows[heard], names=alive, skipped=dict(skipped), warnings=warnings)
    return kept, len(names) - len(alive)


def _enough(read: Measurements, advice: str = "") -> Measurements:
    if len(read.rows) < LEAST_ROWS:
        overlap = "".join(f" ({note})" for note in read.notes if note.startswith("Overlap"))
        raise InputError(
            f"too little data: {len(read.rows)} rows have a true value and a reading{overlap}, "
            f"and training needs at least {LEAST_ROWS}{why_few(read)}"
            + (f". True values and readings are on different rows; {advice}" if advice else "")
        )
    return read


def _respelled(data: DataSettings, spellings: dict[str, str]) -> DataSettings:
    def spelled(names: str | list[str] | None) -> Any:
        if isinstance(names, str):
            return spellings.get(names, names)
        return names and [spellings.get(name, name) for name in names]

    keys = ["truth", "readings", "join", "sensor"]
    if (
        not data.sensor_columns
    ):  # which would make labels of these, whatever columns they might name
        keys += ["use", "angles"]
    return replace(data, **{key: spelled(getattr(data, key)) for key in keys})


def read_calibration(
    data: DataSettings, tables: Sequence[Table], sensors: int = 0, steps: bool = False
) -> Calibration:
    """Return rows that are fit to train on, in blocks (wide) or by true value (long).

    ``sensors`` is the number that the user wants a design for, if any. With ``steps``, the rows
    also come as a time series.
    """
    check_size(tables)
    wanted = Wanted(data, data.truths, data.periods, use=data.use, steps=steps)
    stream = stream_of(tables, wanted)
    if len(data.use or stream.names) > MAX_GROUPS:
        raise InputError(
            f"a table may have at most {MAX_GROUPS} sensors, and data.readings"
            f"{' with data.sensor' if data.sensor_columns else ''} gives {len(stream.names):,}"
        )
    read = measurements(stream, data, steps)
    apart = min(read.skipped.get(x, 0) for x in ("no true value", "no reading")) > len(read.rows)
    _enough(
        read,
        joining_advice(tables, wanted, stream) if apart and len(read.rows) < LEAST_ROWS else "",
    )
    by_name = _bring_in_limits(read)
    read, dead = _without_dead(read, data)
    limits = np.array([by_name[name] for name in read.names]).T
    rows, long = _enough(read).rows, False
    if steps and not data.join and is_sorted(rows):
        raise InputError(
            "the true value only rises or only falls, as in a sorted table, so its rows are no "
            "time series; set memory=none, or data.join=row if they are in the order of time"
        )
    series = read.series and read.series.of_columns(list(map(stream.names.index, read.names)))
    series = series and replace(series, readings=series.readings.clip(*limits))
    if len(stream.names) == 1 and rows.truth.ndim == 1 and not any(data.periods):
        values, rank = np.unique(rows.truth, return_inverse=True)
        repeated = len(rows) >= 2 * len(values)
        if (mixed := repeated and in_turns(rows)) and not data.is_told_of_sensors:
            raise InputError(
                f'"{read.names[0]}" seems to hold several sensors in turn; name their column with '
                "data.sensor and the time column with data.join, or set data.sensor=none"
            )
        long = repeated and not steps and (sensors > 1 or (not mixed and at_set_points(rows)))
        if repeated and len(values) < PARTS:
            raise InputError(
                f'too little data: column "{data.truth}" has {len(values)} different values, and a '
                f"table of one sensor needs at least {PARTS}"
            )
        rows = replace(rows, blocks=rank) if long else rows
    found = {field.name: getattr(stream.found, field.name) for field in fields(Layout)}
    found["angles"] = found["angles"] and [x for x in found["angles"] if x in read.names]
    data = replace(data, **found, use=None if read.names == data.readings else read.names)
    data = _respelled(data, stream.spellings)
    read = replace(read, rows=rows, names=data.sensors, series=series)
    return Calibration(
        **vars(read), data=data, long=long, dead=dead, limits=limits, steps=stream.steps
    )
