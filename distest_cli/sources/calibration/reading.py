"""A user's calibration rows: reading them from files, and checking them."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import MAX_GROUPS, DataSettings
from distest_cli.sources.calibration.rows import FOLDS, TEST_FOLD, Rows
from distest_cli.tables.files import table_files
from distest_cli.tables.reader import TableReader

BLOCKS = 25
LEAST_ROWS = 50
MOST_VALUES = 50_000_000
LARGEST_VALUE = 1e30


@dataclass(frozen=True)
class Calibration:
    """``long`` says that there is one readings column, whose true values repeat."""

    rows: Rows
    long: bool
    skipped: dict[str, int]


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
