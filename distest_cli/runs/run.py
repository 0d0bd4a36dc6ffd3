"""A finished run folder, opened for use."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from distest_cli.base.devices import pick_device, working_on
from distest_cli.base.errors import InputError
from distest_cli.base.files import read_yaml
from distest_cli.base.resolve import resolve, under_conditions
from distest_cli.base.schema import build
from distest_cli.base.settings import Settings, TestData
from distest_cli.models.design import Design
from distest_cli.problems.kinds import kind_of
from distest_cli.problems.new_table import assess_on
from distest_cli.problems.problem import Assessment, Problem
from distest_cli.runs.law_file import load_law
from distest_cli.runs.manifest import (
    CONFIG,
    LAW,
    MANIFEST,
    MODEL,
    Manifest,
    damage,
    open_finished,
    read_manifest,
)
from distest_cli.runs.model_file import load_design
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.functions.trial import Tried
from distest_cli.sources.inputs import Inputs, without_function
from distest_cli.tables.files import Table, table_files


@dataclass(frozen=True)
class Run:
    """``holdout`` keeps a measured design's held-out rows."""

    path: Path
    settings: Settings
    manifest: Manifest
    design: Design
    holdout: Rows | None

    @classmethod
    def load(cls, path: Path, device: str = "cpu") -> Self:
        manifest = open_finished(path, "run")
        if faults := damage(path, manifest, (CONFIG, MODEL)):
            raise InputError(faults[0])
        config = read_yaml(path / CONFIG)
        if not isinstance(config, dict):
            raise InputError(f"{path / CONFIG} is not a run's config")
        settings = resolve(config | {"device": device})
        return cls(
            path, settings, manifest, *load_design(path / MODEL, settings, pick_device(device))
        )

    @property
    def problem(self) -> Problem:
        return self._problem(self.settings)

    def _problem(self, settings: Settings) -> Problem:
        table = None
        if settings.sensor.is_function:
            if faults := damage(self.path, self.manifest, [LAW]):
                raise InputError(faults[0])
            table = load_law(self.path / LAW, settings.prior.size)
        return kind_of(settings).stored(settings, self.holdout, table)

    def _rescored(
        self, settings: Settings, keys: Collection[str], function: Callable[..., Any] | None
    ) -> Assessment:
        """Score under other conditions. A user's function is run only if ``keys`` name it."""
        sensor, named = settings.sensor, bool({"sensor", "sensor.kind"} & set(keys))
        asks = f"add sensor={sensor.kind} to run it" if sensor.is_users and not named else ""
        if not any(key.startswith("sensor") for key in keys):
            problem = self._problem(settings)
        elif asks:
            raise InputError(f"other sensor.args need the function itself: {asks}")
        else:
            problem = kind_of(settings).posed(
                settings, Inputs(function=Tried.of(settings, function))
            )
        notes = [f"The simulated row needs fresh readings from the function: {asks}"]
        metrics = {"metrics": problem.metrics(self.design)}
        return Assessment(
            metrics, notes if asks and settings.eval.trials else [], {}, problem.caveats
        )

    def table(self, name: str) -> pd.DataFrame:
        """Return a stored table: metrics, history, quantizer, or another that the folder has."""
        if faults := damage(self.path, self.manifest, [f"{name}.csv"]):
            raise InputError(faults[0])
        return pd.read_csv(self.path / f"{name}.csv")

    @property
    def metrics(self) -> pd.DataFrame:
        return self.table("metrics")

    def evaluate(self, changes: Mapping[str, Any]) -> pd.DataFrame:
        """Return the rows of metrics.csv under other conditions, or on another table."""
        return self.assess(changes).tables["metrics"]

    def assess(
        self, changes: Mapping[str, Any], tables: Sequence[Table] | None = None
    ) -> Assessment:
        """Return them with what is to be said of them. ``tables`` stand in for ``data.path``."""
        flat, function = without_function(changes)
        keys = {key[5:]: flat.pop(key) for key in list(flat) if key.startswith("data.")}
        data, settings = build(TestData, keys, "data"), under_conditions(self.settings, flat)
        with working_on(self.design.device, settings.threads):
            if data == TestData():
                return self._rescored(settings, flat, function)
            if not data.path:
                raise InputError("data.path is required to evaluate on a table")
            if simulated := [
                key for key in flat if key.startswith(("snr", "spike", "noise", "sensor", "fusion"))
            ]:
                raise InputError(
                    f"{simulated[0]} describes simulated sensors and cannot go with data.path"
                )
            mean = self.manifest.get("data", {}).get("mean")
            return assess_on(tables or table_files(data.path), data, self.design, settings, mean)

    def check_output(self, output: Path, *inputs: Table) -> None:
        """Refuse an output file that would replace an input or a part of a stored folder."""
        if not output.parent.is_dir() or (output.exists() and not output.is_file()):
            raise InputError(f"output must be a file in a folder that exists, got {output}")
        if output.suffix.lower() in (
            ".xlsx",
            ".xls",
            ".xlsb",
            ".ods",
            ".parquet",
            ".gz",
            ".bz2",
            ".xz",
        ):
            raise InputError(f"output is written as text; name it .csv, not {output.suffix}")
        try:
            stored = [MANIFEST, *read_manifest(output.parent)["files"]]
        except InputError:
            stored = []
        for path in (*inputs, *(output.parent / name for name in stored)):
            if (
                output.exists()
                and isinstance(path, Path)
                and path.exists()
                and output.samefile(path)
            ):
                raise InputError(f"output would overwrite {path}; choose another name")
