"""The schema of an experiment file, and where a results folder keeps it and its table."""

import copy
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd

from distest_cli.base.schema import Between, build
from distest_cli.base.settings import Method, Seed

# What can stand on the x axis for each y; the first is the default.
AXES = {
    "mse": (
        *("sensors", "total_bits", "snr_db", "failure_prob", "spike_prob", "flip_prob"),
        *("channel.snr_db", "theta"),
    ),
    "controller": ("reading",),
    "law": ("theta",),
    "controller_loss": ("step",),
    "fusion_loss": ("step",),
    "loss": ("step",),
}
Quantity = Literal["mse", "controller", "law", "controller_loss", "fusion_loss", "loss"]
RESULTS = Path("results")
CONFIGS = "configs"
DEFAULTS = f"{CONFIGS}/defaults.yaml"


@dataclass(frozen=True)
class Series:
    """One line of a panel.

    ``each`` repeats the series; "{name}" in a label or a setting stands for the value.
    ``stage`` picks the losses for y=loss; by default they are the first stage's.
    """

    label: str
    method: Method = "network"
    each: dict[str, list[Any]] = field(default_factory=dict)
    train: dict[str, Any] = field(default_factory=dict)
    test: dict[str, Any] = field(default_factory=dict)
    values: list[float] | None = None
    seeds: list[Seed] | None = None
    stage: str = ""


@dataclass(frozen=True)
class Panel:
    """One plot of a figure.

    ``relative_to`` names a series: MSEs are drawn over its own, and curves less its own. A panel
    that is not ``repeatable`` shows what differs between equally good designs.
    """

    series: list[Series]
    y: Quantity = "mse"
    x: str | None = None
    values: list[float] | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    relative_to: str | None = None
    repeatable: bool = True
    each: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def axis(self) -> str:
        return self.x or AXES[self.y][0]


@dataclass(frozen=True)
class Notes:
    """Which of a figure's settings the paper gives, and which are our choices."""

    paper: list[str] = field(default_factory=list)
    ours: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Spec:
    title: str
    caption: str | None = None
    origin: Literal["paper", "ours", "user"] = "user"
    settings: Notes = Notes()
    diagram: Literal["system", "quantizer", "fusion", "networks", "parallel", "onehot"] | None = (
        None
    )
    seeds: list[Seed] = field(default_factory=lambda: [0, 1, 2])
    train: dict[str, Any] = field(default_factory=dict)
    columns: Annotated[int, Between(1, 4)] = 1
    panels: list[Panel] = field(default_factory=list)


@dataclass(frozen=True)
class Variant:
    """The ``recipe`` and the ``seeds`` that replace each figure's own, if they are given."""

    recipe: Literal["fast", "paper"] | None = None
    seeds: list[Seed] | None = None

    def of(self, data: Any) -> Any:
        """Return the contents of a figure file, changed."""
        if build(Spec, data := copy.deepcopy(data)).diagram:
            return data
        if self.recipe:
            data["train"] = (data.get("train") or {}) | {"recipe": self.recipe}
        if self.seeds is not None:
            data["seeds"] = self.seeds
            for panel in data.get("panels", []):
                for series in panel["series"]:
                    series.pop("seeds", None)
        return data


def numbered_folders() -> list[Path]:
    """Return results/v001 and its successors, oldest first."""
    folders = (path for path in RESULTS.glob("v*") if re.fullmatch(r"v\d+", path.name))
    return sorted(folders, key=lambda path: int(path.name[1:]))


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """Return a figure's table, with its labels as they were typed."""
    table = pd.read_csv(
        folder / f"{name}.csv", dtype={"series": str}, keep_default_na=False, na_values=[""]
    )
    return table.assign(series=table.series.str.replace(r"^'(?=\s*[=+@-])", "", regex=True))
