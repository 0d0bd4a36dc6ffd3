"""Each figure's PNG and PDF, kept in the cache; and emptying the cache of what no figure uses."""

import re
import shutil
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pandas as pd

from distest_cli.base.files import data_hash, file_hash
from distest_cli.base.resolve import resolve
from distest_cli.base.resources import CONF, uncollected
from distest_cli.figures.cache import Cache
from distest_cli.figures.experiment import Experiment
from distest_cli.runs.locks import is_held, locked
from distest_cli.runs.manifest import code_hash
from distest_cli.runs.store import read_record, write_record

FILES, RECORD = ("picture.png", "picture.pdf"), "picture.json"
DRAWING_CODE = ("base", "models", "plots", "figures")
ENTRY = re.compile(r"[0-9a-f]{20}")
# Whatever else is found in a folder shows that it is not the cache's own.
OURS = re.compile(
    r"([0-9a-f]{20}|training)\.json|picture\.(json|png|pdf)|"
    r"(model|(\.\w+)?\.checkpoint)\.safetensors|\.(lock|partial).*"
)


def picture_folder(experiment: Experiment, cache: Cache) -> Path:
    """Return the entry for what the pictures depend on: the file, its answers and the drawing."""
    answers = [path.parts[-2:] for path in cache.places_of(experiment)]
    files = [repr(experiment.data), file_hash(CONF / "train.yaml")]
    drawing = [code_hash(DRAWING_CODE), metadata.version("matplotlib")]
    return cache.folder.absolute() / data_hash([files, answers, drawing])[:20]


@dataclass(frozen=True)
class PictureJob:
    """A diagram has no ``table``."""

    experiment: Experiment
    table: pd.DataFrame | None
    folder: Path
    runs_with, device = None, "cpu"

    @property
    def name(self) -> str:
        return self.experiment.path.name

    @property
    def files(self) -> list[Path]:
        return [self.folder / name for name in FILES]

    def _record(self) -> list[str]:
        """An answer that is made again may differ, as on a GPU, so the table is recorded too."""
        table = [] if self.table is None else pd.util.hash_pandas_object(self.table).tolist()
        return [data_hash(table), *map(file_hash, self.files)]

    def is_done(self) -> bool:
        there = all(path.is_file() for path in self.files)
        return there and read_record(self.folder / RECORD) == self._record()

    def run(self, number: int) -> None:
        with uncollected():  # a full cache needs neither matplotlib nor torch
            from distest_cli.figures.diagrams import draw_diagram
            from distest_cli.figures.draw import draw_figure
            from distest_cli.plots.style import without_font

        self.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.folder):
            if (spec := self.experiment.spec).diagram:
                draw_diagram(spec.diagram, resolve(spec.train), *self.files)
            else:
                draw_figure(self.experiment, self.table, *self.files)
            # Boxes in place of letters are not kept, since a font may be installed later.
            if not without_font(repr(self.experiment.spec)):
                write_record(self.folder / RECORD, self._record())


def prune(experiments: list[Experiment], folder: Path) -> tuple[int, int]:
    """Remove the entries that these experiments do not use; return their number and bytes."""
    caches = [Cache(experiments, folder, device) for device in ("cpu", "cuda")]
    used, entries, size = {place.parent.name for c in caches for place in c.places}, 0, 0
    used |= {picture_folder(e, cache).name for cache in caches for e in experiments}
    for entry in sorted(folder.glob("*")):
        if entry.name in used or not ENTRY.fullmatch(entry.name):
            continue
        if entry.is_symlink() or not entry.is_dir():
            continue
        files = list(entry.iterdir())
        if all(OURS.fullmatch(x.name) and x.is_file() for x in files) and not is_held(entry):
            entries, size = entries + 1, size + sum(x.stat().st_size for x in entry.iterdir())
            shutil.rmtree(entry)
    return entries, size
