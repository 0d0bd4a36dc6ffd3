"""Which numbers of a figure's table have moved, and whether chance explains that."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
import pandas as pd

SHOWN = 5  # moved numbers listed for each figure
TOLERANCE = 0.02  # within which a number counts as the same
MOST_Z = 4.0  # standard errors of a difference; a folder has thousands of sampled numbers
# Times the range of three seeds. A fourth lies so near to one of them 96 times in 100, if normal.
RANGES = 3

Side = Literal["old", "new"]


@dataclass(frozen=True)
class Differences:
    """The lines that describe ``faults``, and those that describe ``accepted`` differences."""

    faults: list[str] = field(default_factory=list)
    accepted: list[str] = field(default_factory=list)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.faults + other.faults, self.accepted + other.accepted)


def _scale(both: pd.DataFrame, side: Side) -> pd.Series:
    """Return what a change is measured against: the number itself, or 1 for a probability."""
    y = both[f"y_{side}"]
    probability = both.message.notna() if "message" in both else False
    return y.abs().clip(lower=1e-300).mask(y.notna() & probability, 1)


def _chance(both: pd.DataFrame, keys: list[str], reference: Side) -> pd.Series:
    """Return the change that the spread between the reference's seeds, or sampling, can explain.

    Another processor rounds differently, which can lead training to another optimum, as another
    seed does. A point's own spread comes on top of ``TOLERANCE``. Its few seeds may all happen to
    find the same optimum, so it may also use the widest spread in the figure. A real regression
    moves every seed the same way, beyond their range, and gets no such allowance.
    """
    point = [both[key] for key in keys if key != "seed"]
    scale = _scale(both, reference)
    y = both[f"y_{reference}"].groupby(point, dropna=False)
    change = ((both.y_new - both.y_old) / scale).groupby(point, dropna=False)
    own = (y.transform("max") - y.transform("min")) / scale
    together = np.maximum(change.transform("min"), -change.transform("max")) > TOLERANCE + own
    spread = own.where(together, (TOLERANCE + RANGES * own).clip(lower=RANGES * own.max()))
    errors = (both.get(f"stderr_{side}", 0.0) for side in ("old", "new"))
    return np.fmax(spread * scale, MOST_Z * np.hypot(*errors))


def moved(
    name: str,
    old: pd.DataFrame,
    new: pd.DataFrame,
    tolerance: float | None,
    unrepeatable: Collection[int] = (),
    reference: Side = "old",
) -> Differences:
    """Name the numbers that moved by more than ``tolerance`` or, with none, by more than chance.

    A change is relative for an MSE or a loss, and absolute for a probability. Without a
    ``tolerance``, differences in the ``unrepeatable`` panels are only reported. The spread between
    seeds is that of the ``reference``, never that of the table being checked, where a wrong number
    would widen the spread enough to excuse itself.
    """
    keys = [column for column in old if column in new and column not in ("y", "stderr")]
    both = old.astype(dict.fromkeys(keys, object)).merge(
        new.astype(dict.fromkeys(keys, object)), "outer", keys, suffixes=("_old", "_new")
    )
    both["change"] = (both.y_new - both.y_old) / _scale(both, "old")
    lines, loose = [], both.panel.isin(unrepeatable if tolerance is None else ())
    if len(panels := both.panel[loose & ~(both.change.abs() <= TOLERANCE)].unique()):
        lines.append(
            f"{name}: the differences in panel {', '.join(map(str, sorted(panels)))} are not "
            "judged, since they depend on which of many equally good designs was found"
        )
    both = both[~loose]
    size = both.change.abs()
    changed = size > (TOLERANCE if tolerance is None else tolerance)
    by_chance = (both.y_new - both.y_old).abs() <= _chance(both, keys, reference)
    excused = changed & by_chance & (tolerance is None)
    far = both[changed & ~excused].sort_values("change", key=abs, ascending=False)
    faults = [f"{name}: {len(far)} of {len(both)} numbers moved"] if len(far) else []
    faults += [
        f"  panel {row.panel}, {row.series}, seed {row.seed}, x = {row.x:g}: {row.y_old:.5g} became"
        f" {row.y_new:.5g}"
        for row in far.head(SHOWN).itertuples()
    ]
    if unmatched := int(both.change.isna().sum()):
        faults.append(f"{name}: {unmatched} rows are in only one of the two tables")
    accepted = (
        f"{name}: {excused.sum()} of {len(both)} numbers differ by up to "
        f"{size[excused].max():.1%}, which is within the spread between seeds or the sampling error"
    )
    return Differences(faults, lines + [accepted] * bool(excused.any()))
