"""Check a results folder against its manifest, a fresh computation, or another folder."""

import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import pandas as pd

from distest_cli.base.errors import InputError, suggest
from distest_cli.base.files import can_write, read_yaml
from distest_cli.base.schema import build
from distest_cli.figures.claims import judge
from distest_cli.figures.experiment import Experiment, with_paper
from distest_cli.figures.own_files import Trusted
from distest_cli.figures.spec import CONFIGS, DEFAULTS, RESULTS, Spec, numbered_folders, read_table
from distest_cli.runs.jobs import Launcher
from distest_cli.runs.manifest import MANIFEST, Manifest, damage, open_finished

SHOWN = 5  # moved points listed for each figure
# Another processor rounds differently, which can lead training to another optimum, as another seed
# does. The built-in figures have enough seeds to keep every median within this.
TOLERANCE = 0.1


@dataclass(frozen=True)
class Differences:
    """The lines that describe ``faults``, and those that describe ``accepted`` differences."""

    faults: list[str] = field(default_factory=list)
    accepted: list[str] = field(default_factory=list)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.faults + other.faults, self.accepted + other.accepted)


def _changes(table: pd.DataFrame) -> pd.Series:
    """Return each row's change: relative for an MSE or a loss, and absolute for a probability."""
    probability = table.message.notna() if "message" in table else False
    scale = table.y_old.abs().clip(lower=1e-300).mask(table.y_old.notna() & probability, 1)
    return (table.y_new - table.y_old).abs() / scale


def moved(
    name: str,
    old: pd.DataFrame,
    new: pd.DataFrame,
    tolerance: float | None,
    unrepeatable: Collection[int] = (),
) -> Differences:
    """Name the points whose median over seeds has moved by more than ``TOLERANCE``.

    Those in the ``unrepeatable`` panels are only reported. A ``tolerance`` that is given applies to
    every seed's own number, in every panel.
    """
    keys = [column for column in old if column in new and column not in ("y", "stderr")]
    both = old.astype(dict.fromkeys(keys, object)).merge(
        new.astype(dict.fromkeys(keys, object)), "outer", keys, suffixes=("_old", "_new")
    )
    limit, faults, accepted = TOLERANCE if tolerance is None else tolerance, [], []
    loose = both.panel.isin(unrepeatable if tolerance is None else ())
    if len(panels := both.panel[loose & ~(_changes(both) <= limit)].unique()):
        accepted.append(
            f"{name}: the differences in panel {', '.join(map(str, sorted(panels)))} are not "
            "judged, since they depend on which of many equally good designs was found"
        )
    points = both = both[~loose]
    if tolerance is None:
        place = [key for key in keys if key != "seed"]
        medians = both.groupby(place, dropna=False, sort=False)[["y_old", "y_new"]].median()
        points = medians.reset_index()
    far = points.assign(change=_changes(points)).query(f"change > {limit}")
    if len(far):
        kind = "medians" if tolerance is None else "numbers"
        faults.append(f"{name}: {len(far)} of {len(points)} {kind} moved by more than {limit:g}")
    elif single := int((_changes(both) > limit).sum()):
        accepted.append(f"{name}: {single} numbers of single seeds moved, but no median did")
    for row in far.nlargest(SHOWN, "change").itertuples():
        seed = "" if tolerance is None else f", seed {row.seed}"
        faults.append(
            f"  panel {row.panel}, {row.series}{seed}, x = {row.x:g}: {row.y_old:.5g} became "
            f"{row.y_new:.5g}"
        )
    if unmatched := int(_changes(both).isna().sum()):
        faults.append(f"{name}: {unmatched} rows are in only one of the two tables")
    return Differences(faults, accepted)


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
        shared = "." if can_write(Path()) else None
        with tempfile.TemporaryDirectory(prefix=".verify-", dir=shared) as scratch:
            cache = Cache.on(device, launcher, experiments, Path(scratch))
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
