"""Which points of a figure's table have moved."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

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
