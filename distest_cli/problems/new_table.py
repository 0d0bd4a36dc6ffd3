"""A table that a design was not trained on: the checks of its rows, and its scores."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distest_cli.base.errors import InputError, counted, typed
from distest_cli.base.files import exact
from distest_cli.base.settings import Layout, Settings, TestData
from distest_cli.base.support import WIDE, check_support
from distest_cli.evaluation.holdout import Holdout
from distest_cli.models.design import Design
from distest_cli.models.gateway import check_columns
from distest_cli.problems.held_out import held_out_lines, shortcomings
from distest_cli.problems.measured import MOST_HELD_VALUES
from distest_cli.problems.problem import FAR, Assessment, Usual
from distest_cli.problems.remembering import gap_lines
from distest_cli.sources.calibration.reading import measurements, why_few
from distest_cli.tables.assembly import stream_like
from distest_cli.tables.files import Table, check_size
from distest_cli.tables.names import listed
from distest_cli.tables.numbers import HIGH, LOW
from distest_cli.tables.reader import skipped_rows
from distest_cli.tables.stream import Stream, Wanted

OTHER_STEP = 1.25  # times the design's, or the inverse of that
NEAR = 0.1  # of a range: new readings often pass it by so much, and do no harm
LEAST_STUCK = 50  # readings


def check_sensors(
    source: Stream, form: Layout, design: Design, s: Settings, facts: Mapping[str, Any]
) -> None:
    """Refuse columns that may not be the design's sensors, unless the user has listed them."""
    if len(form.readings or ()) != len(source.names) and not s.has_own_columns:
        advice = ", put any other in keep, or list the sensors in order in data.readings"
        check_columns(design, len(source.names), s.k_f, facts.get("kinds", 1), advice)


def check_step(source: Stream, design: Design, facts: Mapping[str, Any]) -> None:
    own = np.array(facts.get("data", {}).get("steps", []) if design.remembers else [])
    for step in source.steps if len(own) else ():
        if np.abs(np.log(step / own)).min() > np.log(OTHER_STEP):
            from distest_cli.tables.times import duration_text  # pandas is slow to import

            raise InputError(
                f"{source.table} has a row every {duration_text(step)}, and the design is for one "
                f"every {duration_text(int(own.min()))}; give it such rows, or train on these"
            )


class Screen:
    """A filter that turns impossible readings into missing ones, and refuses unusable columns."""

    def __init__(self, usual: Usual, names: Sequence[str], s: Settings) -> None:
        self._names, (self._lows, self._highs) = names, usual.possible(len(names))
        self._spans = (self._highs - self._lows) / (1 + 2 * FAR)  # of the calibrated ranges
        self._margins = (FAR - NEAR) * np.nan_to_num(self._spans, posinf=0)
        self._far, self._kept, self._beyond = np.zeros((3, len(names)), int)
        self._least, self._most = np.full((2, len(names)), np.nan)
        self._follow_one_value = s.has_own_columns and len(s.components) == 1

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        measured = ~np.isin(readings, (LOW, HIGH))
        far = measured & ((readings < self._lows) | (readings > self._highs))
        readings = np.where(far, np.nan, readings)
        self._far += far.sum(0)
        beyond = (readings < self._lows + self._margins) | (readings > self._highs - self._margins)
        self._beyond += (measured & beyond).sum(0)
        self._kept += np.isfinite(readings).sum(0)
        self._least = np.fmin(self._least, np.fmin.reduce(readings, initial=np.nan))
        self._most = np.fmax(self._most, np.fmax.reduce(readings, initial=np.nan))
        return readings

    def finish(self) -> list[str]:
        """Return the lines that say what was left out."""
        for column in np.flatnonzero((self._far > 0) & (self._kept == 0)).tolist():
            raise InputError(
                f'column "{self._names[column]}" has no reading from {self._lows[column]:.4g} to '
                f"{self._highs[column]:.4g}, as this sensor's must be; check its unit, or if it is "
                "no sensor, put it in keep or choose data.readings"
            )
        if self._follow_one_value and np.isfinite(self._highs).all():
            self._check_stuck()
        found = {
            "Readings far outside their sensor's range count as missing": self._far,
            "Readings beyond their sensor's range saturate, so estimates fall short": self._beyond,
        }
        return [f"{line}: {self._listed(counts)}" for line, counts in found.items() if counts.any()]

    def _listed(self, counts: np.ndarray) -> str:
        return listed(
            [f'{x:,} of "{name}"' for name, x in zip(self._names, counts, strict=True) if x]
        )

    def _check_stuck(self) -> None:
        """Refuse a reading that stays put within its range, while all the others cross theirs."""
        moved = (self._most - self._least) / self._spans
        places = (self._least - self._lows) / self._spans - FAR
        stuck = (moved == 0) & (self._kept >= LEAST_STUCK) & (np.abs(places - 0.5) < 0.48)
        if stuck.any() and not stuck.all() and (moved[~stuck] > 0.5).all():
            value = exact(self._least[column := int(stuck.argmax())])
            raise InputError(
                f'column "{self._names[column]}" is stuck at {value} while the other sensors move; '
                f"empty it, or set {typed('data.missing', f'[{value}]')}"
            )


def assess_on(
    tables: Sequence[Table],
    keys: TestData,
    designs: Mapping[str, Design],
    s: Settings,
    facts: Mapping[str, Any],
    usual: Usual,
) -> Assessment | None:
    """Score the rows, or a sample of very many. What ``keys`` leave unsaid is as in training.

    ``facts`` are the run's. Return None if these are the very rows of its training table.
    """
    trained, truths = s.data, keys.truths or s.data.truths
    if len(truths) != (size := len(designs[s.method].scale.weights)):
        raise InputError(
            f"data.truth must name this design's {counted(size, 'column')} of true values"
        )
    check_size(tables)
    wanted = Wanted(keys, truths, usual=trained, steps=s.remembers)
    stream = stream_like(tables, wanted, trained, s.has_own_columns)
    read = measurements(stream, replace(trained, truth=truths, missing=wanted.missing), s.remembers)
    if not len(read.rows):
        raise InputError(f"{tables[0]} has no row with a true value and a reading{why_few(read)}")
    if keys == TestData(path=keys.path) and read.rows.mark == facts.get("data", {}).get("values"):
        return None
    check_step(stream, designs[s.method], facts)
    columns = len(read.names)
    rows = (read.series or read.rows).thinned(10 * MOST_HELD_VALUES // columns)
    screen = Screen(usual, read.names, s)
    rows = replace(rows, readings=screen(rows.readings))
    notes = screen.finish()
    if not trained.path:  # a simulated design meets real rows: there is nothing to project
        check_sensors(stream, keys, designs[s.method], s, facts)
        s = replace(s, k_f=columns, data=replace(trained, truth=truths))
    elif s.k_f == columns:
        check_support(s, WIDE)
    scored = Holdout.of(designs, rows, s, mean=facts.get("data", {}).get("mean"))
    silent = [
        name for name, x in zip(read.names, rows.readings.T, strict=True) if np.isnan(x).all()
    ]
    report = [
        *read.notes,
        *notes,
        f"Rows: {len(rows.rows):,} scored, {skipped_rows(read.skipped)}",
        *held_out_lines("Tested", scored, s, columns),
        *gap_lines(rows),
    ]
    warnings = [
        *next(iter(designs.values())).warnings,
        *read.warnings,
        *(f'column "{name}" has no values' for name in silent),
    ]
    return Assessment(
        {"metrics": scored.metrics},
        report,
        {},
        warnings + shortcomings(scored, s),
    )
