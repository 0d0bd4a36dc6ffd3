"""Measured sensors: a user's rows are all that is known, so errors are held out."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import torch

from distest_cli.base.errors import InputError
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.holdout import Holdout, trials_of
from distest_cli.evaluation.mse import Score
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer
from distest_cli.plots.holdout import draw_holdout
from distest_cli.plots.summary import Tables
from distest_cli.problems.problem import Assessment
from distest_cli.problems.scores import at_nearest, score_lines
from distest_cli.sources.calibration.reading import Calibration, read_calibration
from distest_cli.sources.calibration.rows import TEST_FOLD, Rows
from distest_cli.tables.reader import skipped_rows
from distest_cli.training.calibration.candidates import train_on_rows
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.optimisers import Losses

MOST_HELD_VALUES = 1_000_000  # test readings that are evaluated, and kept in the model file
MOST_INDICATORS = 1024  # columns × (messages - 1), the side of a covariance matrix


def _sized_to(settings: Settings, rows: Rows, long: bool = False) -> Settings:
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


@dataclass(frozen=True)
class MeasuredProblem:
    """``calibration`` is there only while the table is at hand: a run folder does not keep it."""

    settings: Settings
    holdout: Rows | None
    calibration: Calibration | None = None

    label = "measured"

    @classmethod
    def posed(cls, settings: Settings) -> Self:
        calibration = read_calibration(settings.data)
        held = calibration.rows.split(TEST_FOLD)[1]
        test = held.thinned(MOST_HELD_VALUES // held.readings.shape[1])
        return cls(_sized_to(settings, held, calibration.long), test, calibration)

    def train(self, device: torch.device, checkpoint: Checkpoint) -> tuple[Design, Losses]:
        assert self.calibration
        known = self.calibration.rows.split(TEST_FOLD)[0]
        return train_on_rows(self.settings, known, device, checkpoint)

    def metrics(self, design: Design) -> pd.DataFrame:
        assert self.holdout
        return Holdout.of(
            design, None, self.holdout, _sized_to(self.settings, self.holdout)
        ).metrics

    def assess(self, design: Design) -> Assessment:
        assert self.calibration and self.holdout
        s, (known, held) = self.settings, self.calibration.rows.split(TEST_FOLD)
        scored = Holdout.of(design, known.thinned(4 * len(self.holdout)), self.holdout, s)
        independent = s.k_f != known.readings.shape[1]
        report = [
            f"Rows: {len(known) + len(held):,} used ({len(known):,} to train, {len(held):,} held"
            f" out), {skipped_rows(self.calibration.skipped)}",
            f"The {s.k_f} sensors are assumed alike and independent given the true value."
            if independent
            else "The law of the messages is taken row by row: no independence is assumed.",
            *score_lines(
                at_nearest(scored.metrics, s.k_f),
                "Held-out RMSE",
                lambda row: f"{row.mse**0.5:<9.4g}",
            ),
            f"{scored.coverage:.1%} of held-out true values lie within ±2 std",
        ]
        data = {
            "form": "long" if self.calibration.long else "wide",
            "assumes_independence": independent,
            "rows_trained": len(known),
            "rows_held_out": len(held),
            "rows_skipped": self.calibration.skipped,
            "within_2_std": scored.coverage,
        }
        tables = {"metrics": scored.metrics, "holdout": scored.points}
        return Assessment(tables, report, {"data": data})

    def draw(self, path: Path, tables: Tables) -> None:
        draw_holdout(path, tables, self.settings)

    def score_swapped(self, design: Design, quantizer: Quantizer) -> Score:
        """Every quantizer meets the same rows and dither, so differences are not noise."""
        assert self.holdout
        rng = stream(self.settings.seed, "rounding")
        trials = trials_of(self.holdout, self.settings.k_f, 200_000, rng)
        messages = quantizer.encode(trials.readings, rng.random(trials.readings.shape))
        return Score(float(np.mean((design.estimate(messages)[0] - trials.truth) ** 2)))
