"""What the commands print."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from distest_cli.base.errors import DistestError

if TYPE_CHECKING:
    import pandas as pd

MEANINGS = {
    "network": "learned: the fusion network",
    "posterior": "learned: the posterior mean",
    "bound": "learned: the best fusion for this quantizer",
    "simulated": "learned: real dithered bits",
    "sqmlf": "baseline, 1 bit: sine, arcsine fusion",
    "sine": "baseline, 1 bit: sine, best fusion",
    "threshold": "baseline, 1 bit: threshold, best fusion",
    "pcrlb": "reference line, 1 bit: not a floor",
    "unquantized": "limit: all the raw readings",
    "mean": "baseline: the mean alone",
    "lloyd_max": "baseline: Lloyd-Max at the same bits",
    "raw_linear": "reference: a linear fit to the raw readings",
}


def print_scores(metrics: "pd.DataFrame", sensors: int, root: bool) -> None:
    """Print each method's MSE, or with ``root`` its RMSE, at the K nearest to ``sensors``."""
    nearest = metrics.sensors[(metrics.sensors - sensors).abs().idxmin()]
    print(f"{'Held-out RMSE' if root else 'MSE'} with K = {nearest}")
    for row in metrics[metrics.sensors == nearest].itertuples():
        error = f" ± {row.stderr:.1e}" if row.stderr else ""
        value = f"{row.mse**0.5:.4g}" if root else f"{row.mse:.3e}{error}"
        print(f"  {row.method:12} {value:{9 if root else 20}} {MEANINGS[row.method]}")


def print_grid(table: "pd.DataFrame", index: list[str]) -> None:
    """Print MSEs with one column a method."""
    grid = table.pivot_table("mse", index, "method", sort=False).rename_axis(columns=None)
    print(
        grid.reset_index().to_string(
            index=False, na_rep="", formatters=dict.fromkeys(grid, "{:.3e}".format)
        )
    )


def skipped_rows(skipped: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
    return f"{sum(skipped.values()):,} skipped" + (f" ({reasons})" if reasons else "")


def raise_failures(failures: Mapping[str, str]) -> None:
    for name, error in failures.items():
        print(f"distest: {name}: {error}", file=sys.stderr)
    if failures:
        raise DistestError(
            f"{len(failures)} failed; the same command retries them and keeps the rest"
        )
