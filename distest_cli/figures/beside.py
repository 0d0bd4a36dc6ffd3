"""Another results folder, most often of the other recipe, which a report sets beside its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError
from distest_cli.base.files import write
from distest_cli.figures.claims import judge
from distest_cli.figures.spec import read_table
from distest_cli.figures.verify import Stored

FOLDER = "beside"  # of a results folder, for copies of the other's pictures
MUCH_FACTOR, MUCH_GAP = 2.0, 0.2  # for an MSE or a loss, and for a probability


@dataclass(frozen=True)
class Beside:
    """The other folder's ``recipe``, and the ``tables`` of its built-in figures."""

    folder: Path
    recipe: str
    tables: dict[str, pd.DataFrame]

    @classmethod
    def open(cls, folder: Path) -> Self:
        stored = Stored.open(folder)
        if faults := stored.check():
            raise InputError(f"beside={folder} did not verify: {faults[0]}")
        tables = {name: read_table(folder, name) for name in stored.manifest["judged"]}
        return cls(folder, "paper" if stored.manifest.get("recipe") == "paper" else "fast", tables)

    @property
    def seeds(self) -> int:
        """The number of seeds that most of its figures have."""
        return int(np.median([table.seed.nunique() for table in self.tables.values()] or 0))

    def with_verdicts(self, verdicts: pd.DataFrame) -> pd.DataFrame:
        """Return the ``verdicts`` with the other folder's, judged from its tables."""
        other = judge(self.tables, scopes=False)[["id", "verdict", "measured"]]
        return verdicts.merge(other, "left", "id", suffixes=("", "_beside")).fillna("")

    def great_change(self, name: str, table: pd.DataFrame, results: Path) -> str | None:
        """Say how far the figure differs if that is much, and then copy the other's picture."""
        if name not in self.tables:
            return None
        place = [key for key in ("panel", "series", "group", "message", "x") if key in table]
        pair = table, self.tables[name]
        if seeds := set(table.seed) & set(pair[1].seed):  # so that only the recipe differs
            pair = pair[0][pair[0].seed.isin(seeds)], pair[1][pair[1].seed.isin(seeds)]
        ours, theirs = (each.groupby(place, dropna=False).y.median() for each in pair)
        both = pd.DataFrame({"ours": ours, "theirs": theirs}).dropna().reset_index()
        is_curve = both.get("message", both.x * np.nan).notna()
        gap = (both.ours - both.theirs)[is_curve].abs().max()
        factor = np.exp(np.log((both.ours / both.theirs)[~is_curve]).abs().max())
        if not (factor >= MUCH_FACTOR or gap >= MUCH_GAP):
            return None
        (results / FOLDER).mkdir(exist_ok=True)
        write(results / FOLDER / f"{name}.png", (self.folder / f"{name}.png").read_bytes())
        return f"a factor of {factor:.1f}" if factor >= MUCH_FACTOR else f"{gap:.2f} in probability"
