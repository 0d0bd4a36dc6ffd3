"""Score any design on a table that it was not trained on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Settings, TestData
from distest_cli.base.support import WIDE, check_support
from distest_cli.evaluation.holdout import Holdout
from distest_cli.models.design import Design
from distest_cli.problems.held_out import held_out_lines, shortcomings
from distest_cli.problems.measured import MOST_HELD_VALUES
from distest_cli.problems.new_rows import Screen, check_sensors, check_step
from distest_cli.problems.problem import Assessment
from distest_cli.problems.remembering import gap_lines
from distest_cli.problems.usual import Usual
from distest_cli.sources.calibration.reading import measurements, why_few
from distest_cli.tables.assembly import stream_like
from distest_cli.tables.files import Table, check_size
from distest_cli.tables.reader import skipped_rows
from distest_cli.tables.stream import Wanted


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
            f"data.truth must name this design's {size} column{'s' * (size > 1)} of true values"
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
        warnings + shortcomings(scored, s, columns, designs),
    )
