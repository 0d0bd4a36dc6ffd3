"""Where things lie in a results folder, and reading its tables."""

import re
from pathlib import Path

import pandas as pd

RESULTS = Path("results")
CONFIGS = "configs"
DEFAULTS = f"{CONFIGS}/defaults.yaml"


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
