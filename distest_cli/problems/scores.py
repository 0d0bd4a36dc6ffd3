"""A run's scores, in the words that the command prints."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from distest_cli.base.settings import Settings

MEANINGS = {
    "design": "your design, with real bits",
    "network": "learned: the fusion network",
    "posterior": "learned: the posterior mean",
    "ml": "learned: the maximum-likelihood estimate",
    "map": "learned: the posterior's mode",
    "median": "learned: the posterior's median",
    "bound": "learned: the best fusion for this quantizer",
    "simulated": "learned: real dithered bits",
    "memoryless": "baseline: the design of memory=none",
    "delta": "baseline: plain adaptive delta modulation",
    "send_on_delta": "baseline: plain send-on-delta, at the same mean bit rate",
    "periodic": "baseline: the same messages, sent at fixed intervals",
    "innovations": "reference, 1 bit: a broadcast after every message",
    "sqmlf": "baseline, 1 bit: sine, arcsine fusion",
    "sine_ml": "baseline, 1 bit: sine, maximum likelihood",
    "sine": "baseline, 1 bit: sine, best fusion",
    "threshold": "baseline, 1 bit: threshold, best fusion",
    "pcrlb": "reference line, 1 bit: not a floor",
    "unquantized": "limit: all the raw readings",
    "floor": "limit: no design with these bits can do better",
    "own_cut": "baseline: each sensor's own Lloyd-Max cut",
    "raw_best": "reference: the best fit to the raw readings",
    "mean": "baseline: the mean alone",
    "lloyd_max": "baseline: one Lloyd-Max cut for all sensors",
    "raw_linear": "reference: a linear fit to the raw readings",
}


def at_nearest(metrics: pd.DataFrame, sensors: int) -> pd.DataFrame:
    """Return the rows at the K nearest to ``sensors``."""
    return metrics[metrics.sensors == metrics.sensors[(metrics.sensors - sensors).abs().idxmin()]]


def trained_for_another(s: Settings, sensors: int) -> list[str]:
    """Say so if the quantizer was trained for another number of sensors than it is scored with."""
    if s.k_s == sensors or s.robust.sensors or s.data.path or s.design.is_users:
        return []
    advice = f"k={s.k_s} sets both" if sensors == s.k_f else f"add {s.k_s} to eval.sensors"
    return [f"The errors are for K = {sensors}, but the design is for k_s={s.k_s}; {advice}"]


def name_width(methods: Iterable[str]) -> int:
    return max(12, *map(len, methods))


def score_lines(
    rows: pd.DataFrame,
    heading: str,
    value: Callable[[Any], str],
    meanings: Mapping[str, str] = MEANINGS,
) -> list[str]:
    """Return a heading, and a line for each row of metrics at one K."""
    return [
        f"{heading} with K = {rows.sensors.iloc[0]}",
        *(
            f"  {row.method:{name_width(rows.method)}} {value(row)} {meanings[row.method]}"
            for row in rows.itertuples()
        ),
    ]
