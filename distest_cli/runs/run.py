"""A finished run folder, opened for use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from distest_cli.base.devices import pick_device
from distest_cli.base.errors import InputError
from distest_cli.base.files import read_yaml
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import Settings
from distest_cli.models.design import Design
from distest_cli.problems.trained import Trained
from distest_cli.runs.manifest import CONFIG, LAW, MODEL, Manifest, check_intact, open_finished
from distest_cli.runs.model_file import load_design
from distest_cli.sources.inputs import NO_INPUTS, Inputs
from distest_cli.sources.rows import Rows

if TYPE_CHECKING:
    from distest_cli.sources.functions.tabulation import Tabulation
    from distest_cli.tables.files import Table


@dataclass(frozen=True)
class Run(Trained):
    """A design that was read from the folder ``path``, which has its scores and its manifest.

    ``holdout`` has the held-out rows that formats 1 to 4 stored. ``inputs`` are those that it was
    trained on, if that happened in this process.
    """

    path: Path
    settings: Settings
    manifest: Manifest
    design: Design
    baselines: dict[str, Design]
    holdout: Rows | None
    inputs: Inputs = NO_INPUTS

    @classmethod
    def load(cls, path: Path, device: str = "cpu") -> Self:
        manifest = open_finished(path, "run")
        check_intact(path, manifest, (CONFIG, MODEL))
        config = read_yaml(path / CONFIG)
        if not isinstance(config, dict):
            raise InputError(f"{path / CONFIG} is not a run's config")
        settings = resolve(config | {"device": device})
        stored = load_design(path / MODEL, settings, pick_device(device.replace("auto", "cpu")))
        return cls(path, settings, manifest, *stored)

    @property
    def facts(self) -> Manifest:
        return self.manifest

    def with_inputs(self, inputs: Inputs) -> Self:
        return replace(self, inputs=inputs).with_design(inputs.design)

    @property
    def table_hashes(self) -> list[str]:
        return self.manifest.get("contents", {}).get("data", [])

    def held_out(self, tables: Sequence[Table] | None = None) -> Rows | None:
        s = self.settings
        if self.holdout is not None or not s.data.path:
            return self.holdout
        if not tables and self.is_training_table(self.inputs.tables):
            tables = self.inputs.tables
        stored = zip(self.manifest["tables"], self.table_hashes, strict=True)
        from distest_cli.problems.measured import find_table, held_out_again

        tables = tables or [find_table(places, self.path, mark) for places, mark in stored]
        return held_out_again(s, tables, self.manifest["data"])

    def _tabulation(self) -> Tabulation | None:
        if not self.settings.sensor.is_function:
            return None
        check_intact(self.path, self.manifest, [LAW])
        from distest_cli.sources.functions.tabulation import load_law

        return load_law(self.path / LAW, self.settings.prior.size)

    def _tables(self) -> dict[str, pd.DataFrame]:
        names = (name[:-4] for name in self.manifest["files"] if name.endswith(".csv"))
        return {name: self.table(name) for name in names}

    def table(self, name: str) -> pd.DataFrame:
        check_intact(self.path, self.manifest, [f"{name}.csv"])
        # pandas before 3.1 rounds the last digits, and NumPy does not.
        table, text = (pd.read_csv(self.path / f"{name}.csv", dtype=x) for x in (None, object))
        numbers = table.select_dtypes("float").columns
        return table.assign(**{name: text[name].to_numpy().astype(float) for name in numbers})
