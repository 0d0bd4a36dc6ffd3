"""A run's scores, in the words that the command prints."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from distest_cli.base.settings import FIXED, ONE_BIT, Settings
from distest_cli.evaluation.simulation import quoted_method

FARTHEST = 1000  # without noise the floor only counts bits, and can be 1e-150
TIE = 1e-4  # relative difference between errors that quadrature can make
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
    "sine_clipped": "baseline, 1 bit: sine held beyond the range, maximum likelihood",
    "sine": "baseline, 1 bit: sine, best fusion",
    "threshold": "baseline, 1 bit: threshold, best fusion",
    "uniform": "baseline: equal cells, best fusion",
    "dithered": "baseline: random rounding, best fusion",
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


def at_own_rate(metrics: pd.DataFrame, s: Settings) -> pd.DataFrame:
    """Return the rows without those for one bit, if the design sends more."""
    return metrics[~metrics.method.isin((*ONE_BIT, "pcrlb"))] if s.bits > 1 else metrics


def drawn(metrics: pd.DataFrame, s: Settings) -> pd.DataFrame:
    """Return the rows for summary.png, which has no room for baselines that repeat others."""
    repeats = ("sine_clipped", "uniform", "lloyd_max") if s.bits == 1 and not s.data.path else ()
    return at_own_rate(metrics[~metrics.method.isin(repeats)], s)


def first_least(errors: pd.Series) -> int:
    """Return the place of the least error. Of baselines that are alike, the first is named."""
    return int((errors <= errors.min() + TIE * abs(errors.min())).argmax())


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


def headline(rows: pd.DataFrame, s: Settings) -> list[str]:
    """Return the line that gets quoted, and another if a baseline wins. ``rows`` are by method."""
    method = quoted_method(rows, s)
    mse, lines = rows.mse[method], []
    subject = "The design" if method == "design" else f"The design ({method})"
    if "floor" in rows.index:
        floor = rows.loc["floor"]
        if mse >= FARTHEST * floor.mse:
            lines.append(f"{subject} is over {FARTHEST:,} times the floor")
        else:
            sampled = (
                f", which is sampled (± {floor.stderr / floor.mse:.1%})" if floor.stderr else ""
            )
            whose = "" if s.channel.delivers == "messages" else " of a perfect channel"
            lines.append(f"{subject} is {mse / floor.mse:,.2f} times the floor{whose}{sampled}")
    elif method == "simulated":
        lines.append(f"{subject} has an MSE of {mse:.3e}")
    baselines = rows.mse[rows.index.isin(FIXED)]
    if len(baselines) and mse >= baselines.min():
        lines.append(f"{subject} is no better than {baselines.index[first_least(baselines)]}")
    return lines


def contradictions(rows: pd.DataFrame, s: Settings) -> list[str]:
    """Return a warning if real bits contradict the computed MSE."""
    if quoted_method(rows, s) != "simulated":
        return []
    law, cause = "the law on its nodes", ""
    if s.sensor.is_function:
        law = "the tabulated law"
        cause = ". The law is too sharp for its table, or the sensors are not independent"
    return [
        f"fresh readings give an MSE of {rows.mse['simulated']:.3e}, and {law} "
        f"{rows.mse[s.fusion]:.3e}: trust simulated{cause}"
    ]
