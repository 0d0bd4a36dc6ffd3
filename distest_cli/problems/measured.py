"""Measured sensors: a user's rows are all that is known, so errors are held out."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import torch

from distest_cli.base.errors import InputError
from distest_cli.base.resolve import check_broadcasts
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.alternatives import mean_of
from distest_cli.evaluation.holdout import Holdout, trials_of
from distest_cli.evaluation.mse import Score
from distest_cli.evaluation.simulation import transmit
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer
from distest_cli.plots.holdout import draw_holdout
from distest_cli.plots.summary import Tables
from distest_cli.problems.held_out import held_out_lines, projection_note, shortcomings
from distest_cli.problems.problem import Assessment
from distest_cli.sources.calibration.reading import Calibration, read_calibration
from distest_cli.sources.calibration.rows import TEST_PART, Rows
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.inputs import Inputs
from distest_cli.tables.quantizer_file import QuantizerRows
from distest_cli.tables.reader import skipped_rows
from distest_cli.training.calibration.contest import train_on_rows
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.optimisers import Losses

MOST_HELD_VALUES = 1_000_000  # test readings that are evaluated, and kept in the model file
MOST_INDICATORS = 1024  # columns × (messages - 1), the side of a covariance matrix
MOST_FITTED_ROWS = 200_000  # that the plain alternatives are fitted to


_KEPT: list[dict[str, Calibration]] = []


@contextmanager
def keeping_table() -> Iterator[None]:
    """Keep the last table that was read, for the points of a sweep that share it."""
    _KEPT.append({})
    try:
        yield
    finally:
        _KEPT.pop()


def _read(s: Settings, inputs: Inputs) -> Calibration:
    kept, name = dict[str, Calibration](), ""
    with suppress(OSError):  # reading the table will say what is wrong with it
        if _KEPT:
            kept, name = _KEPT[-1], repr([s.data, s.k_f, inputs.marks])
    if name not in kept:
        kept.clear()
        kept[name] = read_calibration(s.data, inputs.tables, s.k_f)
    return kept[name]


def _sized_to(settings: Settings, columns: int, long: bool = False, dead: int = 0) -> Settings:
    """Return the settings with K taken from the table, unless the user gave it.

    A count that the user took from the columns follows them, when ``dead`` ones are dropped.
    """
    if not settings.k_f or (dead and settings.k_f == columns + dead):
        sensors = settings.usual_sensors if long else columns
        settings = replace(settings, k_s=sensors, k_f=sensors)
    own = settings.k_f == columns
    if own and settings.groups != "auto" and columns < settings.groups <= columns + dead:
        settings = replace(settings, groups=columns)
    if settings.groups != "auto" and settings.groups > settings.k_f:
        raise InputError(
            f"groups must be at most the {settings.k_f} sensors, got {settings.groups}"
        )
    if not own and (len(settings.data.truths) > 1 or any(settings.data.periods)):
        raise InputError(
            f"a position or an angle needs each sensor's own column: leave k_f at {columns}"
        )
    if own and columns * (2**settings.bits - 1) > MOST_INDICATORS:
        most = MOST_INDICATORS // (2**settings.bits - 1)
        raise InputError(f"with bits={settings.bits}, at most {most} readings columns would fit")
    if own and settings.eval.sensors not in (None, [columns], [columns + dead]):
        raise InputError(
            f"eval.sensors must be [{columns}] for this table's {columns} columns; "
            "set k_f to design for another number of sensors"
        )
    if own and settings.eval.sensors:
        settings = replace(settings, eval=replace(settings.eval, sensors=[columns]))
    return settings


@dataclass(frozen=True)
class MeasuredProblem:
    """``calibration`` is there only while the table is at hand: a run folder does not keep it."""

    settings: Settings
    holdout: Rows | None
    calibration: Calibration | None = None
    given: QuantizerRows | None = None

    label = "measured"
    table = None

    @classmethod
    def stored(cls, settings: Settings, holdout: Rows | None, table: Tabulation | None) -> Self:
        return cls(settings, holdout)

    @classmethod
    def posed(cls, settings: Settings, inputs: Inputs) -> Self:
        read = _read(settings, inputs)
        columns = len(read.names)
        test = read.rows.split(TEST_PART)[1].thinned(MOST_HELD_VALUES // columns)
        settings = _sized_to(replace(settings, data=read.data), columns, read.long, read.dead)
        if settings.feedback:
            if not read.long or settings.k_f == columns:
                raise InputError(
                    "feedback cannot go with a wide table, whose sensors may share their errors; "
                    "it needs a long one, with one sensor's readings in one column"
                )
            check_broadcasts(settings.feedback, min(settings.k_s, settings.k_f))
        if inputs.rows and len(inputs.rows) > settings.k_f:
            raise InputError(
                f"{settings.quantizer} has {len(inputs.rows)} groups, and the table only "
                f"{settings.k_f} sensors with readings"
            )
        return cls(settings, test, read, inputs.rows)

    def train(self, device: torch.device, checkpoint: Checkpoint) -> tuple[Design, Losses]:
        assert self.calibration
        known = self.calibration.rows.split(TEST_PART)[0]
        return train_on_rows(self.settings, known, device, checkpoint, self.given)

    @property
    def caveats(self) -> list[str]:
        s = self.settings
        return [] if s.has_own_columns else [projection_note(len(s.data.sensors))]

    def metrics(self, design: Design) -> pd.DataFrame:
        assert self.holdout
        settings = _sized_to(self.settings, self.holdout.readings.shape[1])
        return Holdout.of({"posterior": design}, self.holdout, settings).metrics

    def assess(self, design: Design) -> Assessment:
        assert self.calibration and self.holdout and design.baseline
        s, read = self.settings, self.calibration
        (known, held), columns = read.rows.split(TEST_PART), len(read.names)
        fitting = known.thinned(min(MOST_FITTED_ROWS, 4 * MOST_HELD_VALUES // columns))
        designs = {"posterior": design, "own_cut": design.baseline}
        scored = Holdout.of(designs, self.holdout, s, fitting)
        report = [
            *read.notes,
            *([f"Sensors: {', '.join(read.names)}"] if s.data.use else []),
            f"Rows: {len(known) + len(held):,} used ({len(known):,} to train, {len(held):,} held"
            f" out), {skipped_rows(read.skipped)}",
            *held_out_lines("Held-out", scored, s, columns),
        ]
        data = {
            "form": "long" if read.long else "wide",
            "assumes_independence": s.k_f != columns,
            "rows_trained": len(known),
            "rows_held_out": len(held),
            "rows_skipped": read.skipped,
            "mean": mean_of(fitting, design.scale).tolist(),
            "within_2_std": scored.coverage,
        }
        tables = {"metrics": scored.metrics, "holdout": scored.points}
        warnings = read.warnings + shortcomings(scored, s, columns, design)
        return Assessment(tables, report, {"data": data}, warnings)

    def draw(self, path: Path, tables: Tables) -> None:
        draw_holdout(path, tables, self.settings)

    def score_swapped(self, design: Design, quantizer: Quantizer) -> Score:
        """Every quantizer meets the same rows and dither, so differences are not noise."""
        assert self.holdout
        rng = stream(self.settings.seed, "rounding")
        count = 1 if quantizer.edges and self.settings.has_own_columns else 200_000
        trials = trials_of(self.holdout, self.settings.k_f, count, rng)
        messages = transmit(replace(design, quantizer=quantizer), trials.readings, rng)
        errors = design.scale.errors(design.estimate(messages)[0], trials.truth)
        return Score(float(np.mean(errors**2 @ design.scale.weights)))
