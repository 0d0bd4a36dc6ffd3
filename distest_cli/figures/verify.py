"""Check a results folder against its manifest, a fresh computation, or another folder."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from distest_cli.base.errors import InputError, suggest, typed
from distest_cli.base.files import read_yaml
from distest_cli.base.settings import Settings
from distest_cli.figures.claims import judge
from distest_cli.figures.experiment import Experiment, with_paper
from distest_cli.figures.stored import CONFIGS, DEFAULTS, RESULTS, numbered_folders, read_table
from distest_cli.runs.jobs import Launcher
from distest_cli.runs.manifest import MANIFEST, Manifest, damage, open_finished

SHOWN = 5  # moved numbers listed for each figure


def newest_results() -> Path:
    folders = numbered_folders()
    if not folders and not (RESULTS / "reference").is_dir():
        raise InputError(f"there is no results folder under {RESULTS}/; name one with results=DIR")
    return folders[-1] if folders else RESULTS / "reference"


def moved(name: str, old: pd.DataFrame, new: pd.DataFrame, tolerance: float) -> list[str]:
    """Name the numbers that moved by more than ``tolerance``."""
    keys = [column for column in old if column in new and column not in ("y", "stderr")]
    both = old.astype(dict.fromkeys(keys, object)).merge(
        new.astype(dict.fromkeys(keys, object)), "outer", keys, suffixes=("_old", "_new")
    )
    probability = both.message.notna() if "message" in both else False
    scale = both.y_old.abs().clip(lower=1e-300).mask(both.y_old.notna() & probability, 1)
    both["change"] = (both.y_new - both.y_old) / scale
    far = both[both.change.abs() > tolerance].sort_values("change", key=abs, ascending=False)
    lines = [f"{name}: {len(far)} of {len(both)} numbers moved"] if len(far) else []
    lines += [
        f"  panel {row.panel}, {row.series}, seed {row.seed}, x = {row.x:g}: {row.y_old:.5g} became"
        f" {row.y_new:.5g}"
        for row in far.head(SHOWN).itertuples()
    ]
    if unmatched := int(both.change.isna().sum()):
        lines.append(f"{name}: {unmatched} rows are in only one of the two tables")
    return lines


def _allowed(experiment: Experiment, trusted: Mapping[str, list[str]]) -> Experiment:
    """Return the experiment with the ``trusted`` functions and classes in the place of its own.

    One whose file has moved is known by the file's name and its own.
    """

    def named(s: Settings) -> Settings:
        for key, names in trusted.items():
            if not (code := getattr(s, key)).is_users:
                continue
            found = [x for x in names if x == code.kind]
            if not (found := found or [x for x in names if Path(x).name == Path(code.kind).name]):
                raise InputError(
                    f"recomputing {experiment.name} would run {code.kind}; if you trust it, add "
                    f"{typed(key, code.kind)}. quick=true checks the rest, and runs nothing"
                )
            s = replace(s, **{key: replace(code, kind=found[0])})
        return s

    points = []
    for point in experiment.points:
        design, test = point.request.design, point.request.test
        request = replace(point.request, design=design and named(design), test=named(test))
        points.append(replace(point, request=request))
    return replace(experiment, points=points)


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
        trusted: Mapping[str, list[str]],
        launcher: Launcher,
        device: str,
        tolerance: float,
    ) -> list[str]:
        """Train and measure again from the stored configs, with an empty cache.

        Of the code that the configs name as "sensor" or "design", only the ``trusted`` is run.
        """
        from distest_cli.figures.cache import Cache  # only this check needs torch

        base = read_yaml(self.folder / DEFAULTS)
        experiments = [
            _allowed(Experiment.load(self.folder / CONFIGS / f"{name}.yaml", base), trusted)
            for name in names
        ]
        # Under the working folder, which the nodes of a cluster share and /tmp is not.
        shared = "." if os.access(".", os.W_OK) else None
        with tempfile.TemporaryDirectory(prefix=".verify-", dir=shared) as scratch:
            cache = Cache(experiments, Path(scratch), device)
            if failures := cache.compute(launcher):
                return [f"{name}: {error}" for name, error in failures.items()]
            lines = []
            for experiment, name in zip(experiments, names, strict=True):
                cache.write(experiment, Path(scratch) / f"{name}.csv")
                lines += moved(
                    name, read_table(self.folder, name), read_table(Path(scratch), name), tolerance
                )
        return lines

    def compare(self, other: Self, only: list[str] | None, tolerance: float) -> list[str]:
        """Return what changed from ``other`` to this folder."""
        here, there, lines = self.select(only), other.select(only), []
        for name in sorted({*here, *there}):
            if name in here and name in there:
                lines += moved(
                    name, read_table(other.folder, name), read_table(self.folder, name), tolerance
                )
            else:
                lines.append(f"{name}: only in {(self if name in here else other).folder}")
        before, after = other._verdicts().align(self._verdicts(), join="inner")
        changed = _changed_verdicts(before, after, f"in {other.folder}", f"in {self.folder}")
        return lines + ([] if only else changed)


def _changed_verdicts(first: pd.Series, second: pd.Series, one: str, two: str) -> list[str]:
    pairs = {
        i: (first.get(i, "absent"), second.get(i, "absent"))
        for i in first.index.union(second.index)
    }
    return [f'claim {i}: "{a}" {one}, "{b}" {two}' for i, (a, b) in pairs.items() if a != b]
