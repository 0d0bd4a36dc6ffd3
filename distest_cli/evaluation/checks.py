"""Which of a design's scores can be believed."""

import math

import numpy as np
import pandas as pd

from distest_cli.base.errors import DistestError
from distest_cli.base.resolve import USUAL_TRIALS
from distest_cli.base.settings import Settings

MOST_Z = 4.0  # standard errors by which two rows may differ by chance
QUADRATURE = 0.01  # the share by which a computed row may be off


def quoted_method(rows: pd.DataFrame, s: Settings) -> str:
    """Return the deployed rule's name, or "simulated" if real bits contradict its computed MSE.

    ``rows`` are those of one K, indexed by method.
    """
    if {s.method, "simulated"} <= set(rows.index):
        computed, real = rows.loc[s.method], rows.loc["simulated"]
        if abs(real.mse - computed.mse) > MOST_Z * np.hypot(real.stderr, computed.stderr):
            return "simulated"
    return s.method


def check_scores(metrics: pd.DataFrame, s: Settings) -> None:
    """Fail a design whose MSE is not finite, or is below the floor by more than chance."""
    floors = {row.sensors: row for row in metrics[metrics.method == "floor"].itertuples()}
    for row in metrics[metrics.method == s.method].itertuples():
        found = f"the design's MSE with K = {row.sensors} is {row.mse:.3e}"
        if not math.isfinite(row.mse):
            raise DistestError(f"{found}, which is not finite; check what its estimate returns")
        if floor := floors.get(row.sensors):
            error = row.stderr
            if error or s.design.is_users:  # a few trials can all be small, and so show no spread
                trials = s.eval.trials_at(row.sensors) or USUAL_TRIALS
                error = max(error, floor.mse * math.sqrt(2 / trials))
            if row.mse < (1 - QUADRATURE) * floor.mse - MOST_Z * math.hypot(error, floor.stderr):
                raise DistestError(
                    f"{found}, below the floor of {floor.mse:.3e} that no design can pass; it must "
                    "be using more than the messages, or else the sensors are not as described"
                )
