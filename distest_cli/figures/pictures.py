"""Each figure's PNG and PDF, drawn once and then kept in the cache."""

from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pandas as pd

from distest_cli.base.files import data_hash, file_hash
from distest_cli.base.imports import uncollected
from distest_cli.base.resolve import resolve
from distest_cli.base.resources import CONF
from distest_cli.figures.cache import Cache, store_entry, stored_entry
from distest_cli.figures.experiment import Experiment
from distest_cli.runs.locks import locked
from distest_cli.runs.manifest import code_hash

FILES, RECORD = ("picture.png", "picture.pdf"), "picture.json"
DRAWING_CODE = ("base", "models", "plots", "figures")


def picture_folder(experiment: Experiment, cache: Cache) -> Path:
    """Return the entry for what the pictures depend on: the file, its answers and the drawing."""
    answers = [path.parts[-2:] for path in cache.places_of(experiment)]
    files = [file_hash(path) for path in (experiment.path, CONF / "train.yaml")]
    drawing = [code_hash(DRAWING_CODE), metadata.version("matplotlib")]
    return cache.folder.absolute() / data_hash([files, answers, drawing])[:20]


@dataclass(frozen=True)
class PictureJob:
    """A diagram has no ``table``."""

    experiment: Experiment
    table: pd.DataFrame | None
    folder: Path
    runs_with = None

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
        return there and stored_entry(self.folder / RECORD) == self._record()

    def run(self, number: int) -> None:
        with uncollected():  # a full cache needs neither matplotlib nor torch
            from distest_cli.figures.diagrams import draw_diagram
            from distest_cli.figures.draw import draw_figure
            from distest_cli.plots.fonts import without_font

        self.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.folder):
            if (spec := self.experiment.spec).diagram:
                draw_diagram(spec.diagram, resolve(spec.train), *self.files)
            else:
                draw_figure(self.experiment, self.table, *self.files)
            # Boxes in place of letters are not kept, since a font may be installed later.
            if not without_font(repr(self.experiment.spec)):
                store_entry(self.folder / RECORD, self._record())
