"""Check a results folder against its manifest, a fresh computation, or another folder."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.files import read_yaml
from distest_cli.base.schema import build
from distest_cli.figures.claims import judge
from distest_cli.figures.differences import Differences, moved
from distest_cli.figures.experiment import Experiment, with_paper
from distest_cli.figures.own_files import Trusted
from distest_cli.figures.spec import Spec
from distest_cli.figures.stored import CONFIGS, DEFAULTS, RESULTS, numbered_folders, read_table
from distest_cli.runs.jobs import Launcher
from distest_cli.runs.manifest import MANIFEST, Manifest, damage, open_finished


def newest_results() -> Path:
    folders = numbered_folders()
    if not folders and not (RESULTS / "reference").is_dir():
        raise InputError(f"there is no results folder under {RESULTS}/; name one with results=DIR")
    return folders[-1] if folders else RESULTS / "reference"


@dataclass(frozen=True)
class Stored:
    folder: Path
    manifest: Manifest

    @classmethod
    def open(cls, folder: Path) -> Self:
        manifest = open_finished(folder, "results")
        if not all(isinstance(manifest.get(key), list) for key in ("figures", "judged")):
            raise InputError(f"{folder / MANIFEST} is damaged: it does not list its figures")
        return cls(folder, manifest)

    def select(self, only: list[str] | None) -> list[str]:
        """Return the figures that ``only`` names, but for diagrams, which have no table."""
        known = [
            name.removesuffix(".png") for name in self.manifest["files"] if name.endswith(".png")
        ]
        only = only and with_paper(only)
        for name in only or ():
            if name not in known:
                raise InputError(f'{self.folder} has no figure "{name}"{suggest(name, known)}')
        return [name for name in self.manifest["figures"] if only is None or name in only]

    def _verdicts(self) -> pd.Series:
        return pd.read_csv(self.folder / "claims.csv", index_col="id").verdict

    def _moved_to(self, name: str, new: Path, tolerance: float | None) -> Differences:
        """Compare one of its tables with that in the folder ``new``."""
        path = self.folder / CONFIGS / f"{name}.yaml"
        panels = Experiment(path, build(Spec, read_yaml(path)), []).panels
        loose = [number for number, (panel, _) in enumerate(panels, 1) if not panel.repeatable]
        before, after = read_table(self.folder, name), read_table(new, name)
        return moved(name, before, after, tolerance, loose)

    def check(self) -> list[str]:
        """Return what is wrong with the hashes or, if nothing is, with the verdicts."""
        needed = [
            part for n in self.manifest["figures"] for part in (f"{n}.csv", f"{CONFIGS}/{n}.yaml")
        ]
        names = dict.fromkeys([*self.manifest["files"], *needed, DEFAULTS, "claims.csv"])
        if faults := damage(self.folder, self.manifest, names):
            return faults
        tables = {name: read_table(self.folder, name) for name in self.manifest["judged"]}
        fresh = judge(tables, scopes=False).set_index("id").verdict
        return _changed_verdicts(self._verdicts(), fresh, "in claims.csv", "by its tables")

    def recompute(
        self,
        names: list[str],
        trusted: Trusted,
        launcher: Launcher,
        device: str,
        tolerance: float | None,
    ) -> Differences:
        """Train and measure again from the stored configs, with an empty cache.

        Of the code that the configs name as "sensor" or "design", only the ``trusted`` is run.
        """
        from distest_cli.figures.cache import Cache  # only this check needs torch

        base = read_yaml(self.folder / DEFAULTS)
        experiments = [
            Experiment.load(self.folder / CONFIGS / f"{name}.yaml", base).running(trusted, True)
            for name in names
        ]
        # Under the working folder, which the nodes of a cluster share and /tmp is not.
        shared = "." if os.access(".", os.W_OK) else None
        with tempfile.TemporaryDirectory(prefix=".verify-", dir=shared) as scratch:
            cache = Cache(experiments, Path(scratch), device)
            if failures := cache.compute(launcher):
                return Differences([f"{name}: {error}" for name, error in failures.items()])
            found = Differences()
            for experiment, name in zip(experiments, names, strict=True):
                cache.write(experiment, Path(scratch) / f"{name}.csv")
                found += self._moved_to(name, Path(scratch), tolerance)
        return found

    def compare(self, other: Self, only: list[str] | None, tolerance: float | None) -> Differences:
        """Return what changed from ``other`` to this folder."""
        here, there, found = self.select(only), other.select(only), Differences()
        for name in sorted({*here, *there}):
            if name in here and name in there:
                found += other._moved_to(name, self.folder, tolerance)
            else:
                found += Differences(
                    [f"{name}: only in {(self if name in here else other).folder}"]
                )
        before, after = other._verdicts().align(self._verdicts(), join="inner")
        changed = _changed_verdicts(before, after, f"in {other.folder}", f"in {self.folder}")
        return found + Differences([] if only else changed)


def _changed_verdicts(first: pd.Series, second: pd.Series, one: str, two: str) -> list[str]:
    pairs = {
        i: (first.get(i, "absent"), second.get(i, "absent"))
        for i in first.index.union(second.index)
    }
    return [f'claim {i}: "{a}" {one}, "{b}" {two}' for i, (a, b) in pairs.items() if a != b]
