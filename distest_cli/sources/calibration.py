"""A user's calibration rows: reading them, checking them and holding some out."""

import glob
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_GROUPS, DataSettings, Settings
from distest_cli.sources.tables.reader import TableReader

FOLDS = 5
TEST_FOLD = 2
BLOCKS = 25
LEAST_ROWS = 50
MOST_VALUES = 50_000_000
MOST_BYTES = 4_000_000_000
MOST_INDICATORS = 1024  # columns × (messages - 1), the side of a covariance matrix
LARGEST_VALUE = 1e30


@dataclass(frozen=True)
class Rows:
    """True values [rows], readings [rows, columns] with NaN where missing, and block numbers.

    Neighbouring rows are alike, so rows are only ever held out by whole blocks.
    """

    truth: np.ndarray
    readings: np.ndarray
    blocks: np.ndarray

    def __len__(self) -> int:
        return len(self.truth)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.truth[rows], self.readings[rows], self.blocks[rows])

    def split(self, fold: int) -> tuple[Self, Self]:
        """Return the rows outside and inside one fold."""
        inside = self.blocks % FOLDS == fold
        return self[~inside], self[inside]

    def thinned(self, most: int) -> Self:
        """Return at most ``most`` rows, in order: random, so that no cycle aliases."""
        if len(self) <= most:
            return self
        return self[np.sort(np.random.default_rng(0).choice(len(self), most, replace=False))]

    def levels(self, least: int = 24, most: int = 256) -> np.ndarray:
        """Return each row's level: its true value, merged with others if readings are few."""
        _, value = np.unique(self.truth, return_inverse=True)
        sizes = np.bincount(value, np.isfinite(self.readings).sum(1))
        if len(sizes) <= most and np.median(sizes) >= least / 6:
            return value
        step = max(least, sizes.sum() / most)
        return np.unique((sizes.cumsum() - sizes / 2) // step, return_inverse=True)[1][value]

    def pools(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return each row's level, and all the readings at each level."""
        level = self.levels()
        order = np.argsort(level, kind="stable")
        parts = np.split(self.readings[order], np.bincount(level).cumsum()[:-1])
        return level, [part[np.isfinite(part)] for part in parts]


@dataclass(frozen=True)
class Calibration:
    """``long`` says that there is one readings column, whose true values repeat."""

    rows: Rows
    long: bool
    skipped: dict[str, int]


def table_files(data: DataSettings) -> list[Path]:
    files: list[Path] = []
    for name in data.path or ():
        path = Path(name).expanduser()
        matches = [] if path.exists() else sorted(glob.glob(str(path)))
        files += [Path(match) for match in matches] or [path]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("data.path names a file twice, which would put test rows into training")
    if sum(file.stat().st_size for file in files if file.is_file()) > MOST_BYTES:
        raise InputError(f"data.path must total at most {MOST_BYTES:,} bytes; use a sample of it")
    return files


def read_rows(data: DataSettings) -> tuple[Rows, dict[str, int]]:
    """Return the usable rows in 25 blocks of equally many complete rows, and what was skipped."""
    columns = [str(data.truth), *(data.readings or ())]
    if len(columns) - 1 > MAX_GROUPS:
        raise InputError(f"data.readings must name at most {MAX_GROUPS} columns")
    parts, skipped, size = [np.empty((0, len(columns)))], Counter[str](), 0
    for file in table_files(data):
        reader = TableReader(file, columns, data)
        for chunk in reader:
            parts.append(chunk.values)
            if (size := size + chunk.values.size) > MOST_VALUES:
                raise InputError(
                    f"data.path holds over {MOST_VALUES:,} values; "
                    f"{MOST_VALUES // len(columns):,} rows would fit"
                )
        skipped += reader.skipped
    table = np.concatenate(parts)
    if (huge := (np.abs(table) > LARGEST_VALUE).any(0)).any():
        raise InputError(
            f'column "{columns[huge.argmax()]}" has values beyond {LARGEST_VALUE:g}; '
            "list such codes in data.missing"
        )
    present = np.isfinite(table)
    has_truth, has_reading = present[:, 0], present[:, 1:].any(1)
    skipped["empty"] += int((~has_truth & ~has_reading).sum())
    skipped["no true value"] += int((~has_truth & has_reading).sum())
    skipped["no reading"] += int((has_truth & ~has_reading).sum())
    table = table[has_truth & has_reading]
    complete = np.isfinite(table).all(1)
    counted = complete if complete.sum() > len(table) / 2 else np.ones_like(complete)
    blocks = (counted.cumsum() - 1).clip(0) * BLOCKS // max(counted.sum(), 1)
    return Rows(table[:, 0], table[:, 1:], blocks), dict(+skipped)


def read_calibration(data: DataSettings) -> Calibration:
    """Return rows that are fit to train on, in blocks (wide) or by true value (long)."""
    rows, skipped = read_rows(data)
    if len(rows) < LEAST_ROWS:
        raise InputError(
            f"too little data: {len(rows)} rows have a true value and a reading, and training "
            f"needs at least {LEAST_ROWS}"
        )
    values, rank = np.unique(rows.truth, return_inverse=True)
    long = rows.readings.shape[1] == 1 and len(rows) >= 2 * len(values)
    if long and len(values) > 1:
        if len(values) < FOLDS:
            raise InputError(
                f'too little data: column "{data.truth}" has {len(values)} different values, and a '
                f"long table needs at least {FOLDS}"
            )
        rows = replace(rows, blocks=rank)
    known = rows.split(TEST_FOLD)[0]
    columns = np.c_[known.truth, known.readings].T
    for name, column in zip([data.truth, *(data.readings or ())], columns, strict=True):
        distinct = np.unique(column[np.isfinite(column)])
        if len(distinct) < 2:
            state = f"is constant ({distinct[0]:g})" if len(distinct) else "has no values"
            raise InputError(f'column "{name}" {state} in the training rows, so it tells nothing')
    return Calibration(rows, long, skipped)


def sized_to(settings: Settings, rows: Rows, long: bool = False) -> Settings:
    """Return the settings with K taken from the table, unless the user gave it."""
    columns = rows.readings.shape[1]
    if not settings.k_f:
        sensors = settings.usual_sensors if long else columns
        settings = replace(settings, k_s=sensors, k_f=sensors)
    if settings.groups != "auto" and settings.groups > settings.k_f:
        raise InputError(
            f"groups must be at most the {settings.k_f} sensors, got {settings.groups}"
        )
    if settings.k_f == columns and columns * (2**settings.bits - 1) > MOST_INDICATORS:
        most = MOST_INDICATORS // (2**settings.bits - 1)
        raise InputError(f"with bits={settings.bits}, at most {most} readings columns would fit")
    if settings.k_f == columns and settings.eval.sensors not in (None, [columns]):
        raise InputError(
            f"eval.sensors must be [{columns}] for this table's {columns} columns; "
            "set k_f to design for another number of sensors"
        )
    return settings
