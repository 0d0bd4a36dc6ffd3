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
from distest_cli.problems.problem import Assessment
from distest_cli.problems.remembering import gap_lines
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
) -> Assessment | None:
    """Score the rows, or a sample of very many. What ``keys`` leave unsaid is as in training.

    ``facts`` are those of the training table. Return None if these are its very rows.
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
    if read.rows.mark == facts.get("values"):
        return None
    columns = len(read.names)
    rows = (read.series or read.rows).thinned(10 * MOST_HELD_VALUES // columns)
    if not trained.path:  # a simulated design meets real rows: there is nothing to project
        s = replace(s, k_f=columns, data=replace(trained, truth=truths))
    elif s.k_f == columns:
        check_support(s, WIDE)
    scored = Holdout.of(designs, rows, s, mean=facts.get("mean"))
    silent = [
        name for name, x in zip(read.names, rows.readings.T, strict=True) if np.isnan(x).all()
    ]
    lines, doubts = gap_lines(designs[s.method], rows, s, scored.by_loss[0])
    report = [
        *read.notes,
        f"Rows: {len(rows.rows):,} scored, {skipped_rows(read.skipped)}",
        *held_out_lines("Tested", scored, s, columns),
        *lines,
    ]
    warnings = [
        *next(iter(designs.values())).warnings,
        *read.warnings,
        *doubts,
        *(f'column "{name}" has no values' for name in silent),
    ]
    return Assessment(
        {"metrics": scored.metrics},
        report,
        {},
        warnings + shortcomings(scored, s, columns, designs),
    )
