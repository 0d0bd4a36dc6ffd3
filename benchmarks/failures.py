"""What a failed sensor costs on the public logs, and what watching for one costs otherwise."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.field import SETS, WIDE, keys_of
from benchmarks.process import Row

SETTLED = 100  # steps after a fault, from which rows are scored
JUMP = 2.0  # standard deviations of the sensor's readings
MOST_SENSORS = 4  # of a set, each of which fails in turn


def _rmse(design: Any, series: Any) -> float:
    from distest_cli.evaluation.simulation import run_series

    estimates = run_series(design, series, np.random.default_rng(0))[0]
    errors = design.scale.errors(estimates, series.rows.truth)
    return float(np.mean(errors**2 @ design.scale.weights) ** 0.5)


def _failing(series: Any, sensor: int, fault: str) -> Any:
    """Return the series with a fault that begins shortly before each held-out block.

    The first ``SETTLED`` rows after a reset are not scored, or fewer if the files are short.
    """
    readings, own = series.readings.copy(), series.readings[:, sensor]
    last = pd.Series(own).ffill().bfill().to_numpy()
    for block in np.unique(series.rows.blocks):
        steps = np.flatnonzero(series.known & (series.blocks == block))
        part = slice(first := max(steps[0] - SETTLED, 0), steps[-1] + 1)
        jumped = own[part] + JUMP * np.nanstd(own)
        values = {"reads 0": 0, "sticks": last[first], "jumps": jumped, "silent": np.nan}
        readings[part, sensor] = values[fault]
    ages = np.concatenate([np.arange(len(own[piece])) for piece in series.pieces])
    return replace(series, readings=readings).only(ages >= min(SETTLED, ages.max() // 2))


def _sent(model: Any, series: Any) -> Any:
    """Leave out the readings that encode would not send."""
    readings, (lows, highs) = series.readings, model.usual.possible(series.readings.shape[1])
    return replace(
        series, readings=np.where((readings < lows) | (readings > highs), np.nan, readings)
    )


def failed_sensors() -> Iterator[Row]:
    """A fault's RMSE is over that with the sensor silent: the sensors' median, and the most."""
    import distest_cli

    warnings.simplefilter("ignore", distest_cli.DistestWarning)
    ways: list[Row] = [{"memory": "sensors"}, {"send_rate": 0.125}]
    for name, keys in itertools.product(WIDE, ways):
        model: Any = distest_cli.fit(data=keys_of(SETS[name]), **keys)
        design, series, sensors = model.design, model.held_out(), model.settings.k_f
        unwatched = replace(design, decoder=replace(design.decoder, monitor=None))
        row: Row = {"set": name, "design": next(iter(keys))}
        row["healthy"] = _rmse(design, series) / _rmse(unwatched, series)
        for fault in ("reads 0", "sticks", "jumps"):
            ratios = [
                _rmse(design, _sent(model, _failing(series, x, fault)))
                / _rmse(design, _failing(series, x, "silent"))
                for x in range(min(sensors, MOST_SENSORS) * (sensors > 2))
            ]
            row[fault] = f"{np.median(ratios):.2f}, {max(ratios):.2f}" if ratios else ""
        yield row
