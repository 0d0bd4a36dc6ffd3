"""Measured sensors: a user's rows are all that is known, so errors are held out."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
import torch

from distest_cli.base.errors import InputError
from distest_cli.base.files import relative_path
from distest_cli.base.resolve import check_sizes
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.base.support import check_support, support_of
from distest_cli.designs import check_design_keys
from distest_cli.designs.choice import check_trainable, train_design
from distest_cli.evaluation.holdout import Holdout, trials_of
from distest_cli.models.design import Design, by_method
from distest_cli.plots.maps import draw_holdout
from distest_cli.plots.summary import ErrorPanels
from distest_cli.problems.held_out import held_out_lines, projection_note, series_hint, shortcomings
from distest_cli.problems.problem import (
    Assessment,
    Problem,
    Usual,
    fit_check,
    rows_wanted,
    value_range,
)
from distest_cli.problems.remembering import gap_lines, with_memory
from distest_cli.problems.scores import at_nearest
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.calibration.reading import Calibration, read_calibration
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.rows import (
    PARTS,
    TEST_PART,
    Rows,
    TimeSeries,
    is_sorted,
    mean_of,
    persistence,
)
from distest_cli.tables.files import Table, table_hash
from distest_cli.tables.quantizer_file import QuantizerRows
from distest_cli.tables.reader import skipped_rows
from distest_cli.tables.series import wraps

MOST_HELD_VALUES = 1_000_000  # test readings that are evaluated
TUNING_PART = 4  # of the training rows, on which tuning validates
MOST_INDICATORS = 1024  # columns × (messages - 1), the side of a covariance matrix
MOST_FITTED_ROWS = 200_000  # that the plain alternatives are fitted to


_KEPT: list[dict[str, Calibration]] = []
ADVICE = "a run holds no readings, so give the table as data.path"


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
            kept, name = _KEPT[-1], repr([s.data, s.k_f, s.remembers, inputs.marks])
    if name not in kept:
        kept.clear()
        kept[name] = read_calibration(s.data, inputs.tables, s.k_f, s.remembers)
    return kept[name]


def _held_out(read: Calibration, part: int = TEST_PART) -> Rows:
    return (read.series or read.rows).split(part)[1].thinned(MOST_HELD_VALUES // len(read.names))


def _row_counts(read: Calibration) -> dict[str, int]:
    held = int((read.rows.blocks % PARTS == TEST_PART).sum())
    return {"rows_trained": len(read.rows) - held, "rows_held_out": held}


def held_out_again(s: Settings, tables: Sequence[Table], facts: Mapping[str, Any]) -> Rows:
    """Return the rows that were held out of a run's table. ``facts`` are those of its manifest."""
    read = read_calibration(s.data, tables, s.k_f, s.remembers)
    if any(facts[name] != count for name, count in _row_counts(read).items()):
        raise InputError(
            f"{tables[0]} no longer gives the rows that it gave in training; train again"
        )
    return _held_out(read)


def _sized_to(settings: Settings, columns: int, long: bool, dead: int) -> Settings:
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
    if own and not settings.send_rate and columns * (2**settings.bits - 1) > MOST_INDICATORS:
        most = MOST_INDICATORS // (2**settings.bits - 1)
        raise InputError(f"with bits={settings.bits}, at most {most} readings columns would fit")
    if own and settings.eval.sensors == [columns + dead]:
        settings = replace(settings, eval=replace(settings.eval, sensors=[columns]))
    return settings


@dataclass(frozen=True)
class MeasuredProblem(Problem):
    """A problem that is a table. A run folder does not keep its ``calibration``."""

    calibration: Calibration | None = None

    @property
    def label(self) -> str:
        return "measured"

    @property
    def given(self) -> QuantizerRows | None:
        return self.inputs.rows

    @classmethod
    def posed(cls, settings: Settings, inputs: Inputs) -> Self:
        check_design_keys(settings)
        read = _read(settings, inputs)
        columns = len(read.names)
        settings = _sized_to(replace(settings, data=read.data), columns, read.long, read.dead)
        check_support(settings, support_of(settings, read.long))
        check_sizes(settings)
        if inputs.rows and len(inputs.rows) > settings.k_f:
            raise InputError(
                f"{settings.quantizer} has {len(inputs.rows)} groups, and the table only "
                f"{settings.k_f} sensors with readings"
            )
        check_trainable(settings, inputs)
        return cls(settings, inputs, _held_out(read), calibration=read)

    def train(self, device: torch.device, checkpoint: Checkpoint) -> TrainingResult:
        read = self.calibration
        assert read
        rows, series = (
            read.rows.split(TEST_PART)[0],
            read.series and read.series.split(TEST_PART)[0],
        )
        return train_design(
            TrainingTask(self.settings, device, checkpoint, self.inputs, rows, series, read.limits)
        )

    def validation_mse(self, device: torch.device, stored: Callable[[], Design]) -> float:
        """A run's design has seen all the training rows, so another is trained without some."""
        s, read = self.settings, self.calibration
        assert read
        series = read.series and read.series.split(TUNING_PART)[0]
        fewer = replace(read, rows=read.rows.split(TUNING_PART)[0], series=series)
        design = replace(self, calibration=fewer).train(device, Checkpoint(device)).design
        checked = _held_out(read, TUNING_PART)
        metrics = replace(self, holdout=checked).metrics(design)
        return float(at_nearest(metrics, s.k_f).set_index("method").mse[s.method])

    @property
    def caveats(self) -> list[str]:
        s = self.settings
        return [projection_note(len(s.data.sensors))] if support_of(s).independent else []

    def metrics(self, design: Design) -> pd.DataFrame:
        assert self.holdout
        check_support(self.settings, support_of(self.settings))
        beside = {name: each for name, each in self.baselines.items() if name != "own_cut"}
        designs = by_method(design, self.settings) | beside
        return Holdout.of(designs, self.holdout, self.settings).metrics

    @property
    def notices(self) -> list[str]:
        return self.caveats + (self.calibration.warnings if self.calibration else [])

    def _fitting(self) -> Rows:
        """Return the rows that the plain alternatives are fitted to."""
        assert self.calibration
        most = min(MOST_FITTED_ROWS, 4 * MOST_HELD_VALUES // len(self.calibration.names))
        return (self.calibration.series or self.calibration.rows).split(TEST_PART)[0].thinned(most)

    def facts(self, design: Design) -> dict[str, Any]:
        read = self.calibration
        assert read
        data = {
            "form": "long" if read.long else "wide",
            "assumes_independence": support_of(self.settings).independent,
            **_row_counts(read),
            "rows_skipped": read.skipped,
            "steps": read.steps,
            "values": read.rows.mark,
            "mean": mean_of(self._fitting().rows, design.scale).tolist(),
        }
        return {"data": data, "memory": design.memory, "usual": asdict(self.usual(design))}

    def places(self, folder: Path) -> list[list[str]]:
        """A file has its path as it was typed, and that from the folder. A DataFrame has none."""
        return [
            [str(x), relative_path(x.resolve(), folder.resolve())] if isinstance(x, Path) else []
            for x in self.inputs.tables
        ]

    def usual(self, design: Design) -> Usual:
        """Without the table, as in a run of an earlier format, only held-out rows are known."""
        s, read, held = self.settings, self.calibration, self.holdout
        assert held
        whole, rng = (read.series or read.rows) if read else held, stream(s.seed, "usual rows")
        samples = [x.thinned(10 * rows_wanted(s.k_f)) for x in (whole, held)]
        if not isinstance(held, TimeSeries):
            samples = [trials_of(x, s.k_f, rows_wanted(s.k_f), rng) for x in samples]
        check, readings = fit_check(design, samples, s), whole.readings
        columns = readings.T if s.has_own_columns else [readings]
        margin = 0 if read else 0.5  # a fifth of the rows does not show the whole range
        named, period = s.data.angles or [], max(s.data.periods)
        ends = [
            [None, None] if name in named or wraps(x.ravel(), period) else value_range(x, margin)
            for name, x in zip(s.data.sensors, columns, strict=False)
        ]
        return Usual(check, [list(x) for x in zip(*ends, strict=True)])

    def assess(self, design: Design) -> Assessment:
        assert self.calibration and self.holdout
        s, read, facts = self.settings, self.calibration, self.facts(design)
        data = facts["data"]
        designs = {s.method: design, **self.baselines}
        scored = Holdout.of(designs, self.holdout, s, self._fitting())
        report = [
            *read.notes,
            *([f"Sensors: {', '.join(read.names)}"] if s.data.use else []),
            f"Rows: {len(read.rows):,} used ({data['rows_trained']:,} to train, "
            f"{data['rows_held_out']:,} held out), {skipped_rows(read.skipped)}",
            *held_out_lines("Held-out", scored, s, len(read.names)),
        ]
        tables = {"metrics": scored.metrics, "holdout": scored.points}
        fields = facts | {"data": data | scored.facts}
        warnings = read.warnings + shortcomings(scored, s)
        if isinstance(self.holdout, TimeSeries):
            report += gap_lines(self.holdout)
            return with_memory(
                Assessment(tables, report, fields, warnings), design, self.holdout, s
            )
        if s.has_own_columns and not is_sorted(read.rows) and design.built_in:
            report += series_hint(persistence(read.rows, design.scale))
        return Assessment(tables, report, fields, warnings)

    @property
    def _error_panels(self) -> ErrorPanels:
        return draw_holdout


def find_table(places: Sequence[str], folder: Path, mark: str) -> Path:
    """Return the first of those places that holds the table with this hash."""
    if not places:
        raise InputError(f"{folder} was trained on a DataFrame; {ADVICE}")
    paths = [Path(places[0]), Path(os.path.normpath(folder.resolve() / places[1]))]
    present = [path for path in paths if path.is_file() or path.is_dir()]
    for path in present:
        if table_hash(path) == mark:
            return path
    fault = "has changed since training" if present else "is gone"
    raise InputError(f"the training table {places[0]} {fault}; {ADVICE}")
