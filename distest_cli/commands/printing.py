"""What the commands print."""

import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from distest_cli.base.errors import DistestError

if TYPE_CHECKING:
    import pandas as pd


def print_grid(table: "pd.DataFrame", index: list[str]) -> None:
    """Print MSEs with one column a method."""
    grid = table.pivot_table("mse", index, "method", sort=False).rename_axis(columns=None)
    print(
        grid.reset_index().to_string(
            index=False, na_rep="", formatters=dict.fromkeys(grid, "{:.3e}".format)
        )
    )


def print_report(lines: Iterable[str], warnings: Iterable[str]) -> None:
    for line in (*lines, *(f"Warning: {warning}" for warning in warnings)):
        print(line)


def raise_failures(failures: Mapping[str, str]) -> None:
    for name, error in failures.items():
        print(f"distest: {name}: {error}", file=sys.stderr)
    if failures:
        raise DistestError(
            f"{len(failures)} failed; the same command retries them and keeps the rest"
        )
