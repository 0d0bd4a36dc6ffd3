"""A finished run folder, opened for use."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from distest_cli.base.devices import pick_device
from distest_cli.base.errors import InputError
from distest_cli.base.files import read_yaml
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import Settings
from distest_cli.models.design import Design
from distest_cli.problems.trained import Trained
from distest_cli.runs.law_file import load_law
from distest_cli.runs.manifest import (
    CONFIG,
    LAW,
    MANIFEST,
    MODEL,
    Manifest,
    check_intact,
    open_finished,
    read_manifest,
)
from distest_cli.runs.model_file import load_design
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.tables.files import Table

NOT_TEXT = (".xlsx", ".xls", ".xlsb", ".ods", ".parquet", ".gz", ".bz2", ".xz")


@dataclass(frozen=True)
class Run(Trained):
    """A design that was read from the folder ``path``, which has its scores and its manifest."""

    path: Path
    settings: Settings
    manifest: Manifest
    design: Design
    baselines: dict[str, Design]
    holdout: Rows | None

    @classmethod
    def load(cls, path: Path, device: str = "cpu") -> Self:
        manifest = open_finished(path, "run")
        check_intact(path, manifest, (CONFIG, MODEL))
        config = read_yaml(path / CONFIG)
        if not isinstance(config, dict):
            raise InputError(f"{path / CONFIG} is not a run's config")
        settings = resolve(config | {"device": device})
        stored = load_design(path / MODEL, settings, pick_device(device))
        return cls(path, settings, manifest, *stored)

    @property
    def facts(self) -> Manifest:
        return self.manifest

    def _tabulation(self) -> Tabulation | None:
        if not self.settings.sensor.is_function:
            return None
        check_intact(self.path, self.manifest, [LAW])
        return load_law(self.path / LAW, self.settings.prior.size)

    def _tables(self) -> dict[str, pd.DataFrame]:
        names = (name[:-4] for name in self.manifest["files"] if name.endswith(".csv"))
        return {name: self.table(name) for name in names}

    def table(self, name: str) -> pd.DataFrame:
        check_intact(self.path, self.manifest, [f"{name}.csv"])
        return pd.read_csv(self.path / f"{name}.csv", float_precision="round_trip")

    def check_output(self, output: Path, *inputs: Table) -> None:
        """Refuse an output file that would replace an input or a part of a stored folder."""
        if not output.parent.is_dir() or (output.exists() and not output.is_file()):
            raise InputError(f"output must be a file in a folder that exists, got {output}")
        if output.suffix.lower() in NOT_TEXT:
            raise InputError(f"output is written as text; name it .csv, not {output.suffix}")
        try:
            stored = [MANIFEST, *read_manifest(output.parent)["files"]]
        except InputError:
            stored = []
        for path in (*inputs, *(output.parent / name for name in stored)):
            exist = output.exists() and isinstance(path, Path) and path.exists()
            if exist and output.samefile(str(path)):
                raise InputError(f"output would overwrite {path}; choose another name")
