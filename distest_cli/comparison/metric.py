"""What a comparison shows of each run's errors, and how many digits of it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from distest_cli.base.devices import CPU, working_on
from distest_cli.base.errors import InputError
from distest_cli.base.settings import FIXED, Metric, Settings
from distest_cli.comparison.entries import Entry, worst_case
from distest_cli.evaluation.by_value import errors_by_value
from distest_cli.evaluation.metrics import fixed_baselines
from distest_cli.problems.scores import at_own_rate
from distest_cli.sources.additive import AdditiveWorld

TITLES = {"mse": "MSE", "rmse": "RMSE", "db": "MSE (dB)", "worst": "Worst-case MSE"}
MOST_DIGITS = 4
WorstCases = dict[str, tuple[float, float]]  # each method's, with its standard error


def _of_baselines(s: Settings, methods: set[str]) -> WorstCases:
    world, found = AdditiveWorld.of(s.tested), {}
    with working_on(CPU, s.threads):
        for model in fixed_baselines(s, world, methods, s.k_f, CPU):
            for name, rule in model.rules.items():
                errors = errors_by_value(replace(model, rules={name: rule}), world, s, s.k_f, name)
                found[name] = worst_case(errors)
    return found


def _worst_cases(entry: Entry, known: dict[str, WorstCases]) -> pd.DataFrame:
    """Return the metrics of the methods whose worst case is known, with that as their ``value``.

    No worst case is below the mean, so the floor stays a limit.
    """
    s = entry.settings
    if not entry.worst or entry.sensors != s.k_f:
        raise InputError(
            f"metric=worst needs the error at each true value, which {entry.name} lacks; it is "
            "known at k_f for one simulated number"
        )
    rows = entry.metrics[entry.metrics.sensors == s.k_f]
    found = {x.method: (x.mse, x.stderr) for x in rows[rows.method == "floor"].itertuples()}
    found |= dict.fromkeys([s.method, "simulated"], entry.worst)
    if not (s.sensor.is_function or s.remembers):
        asked = repr(
            [s.tested, s.bits, s.k_f, s.privacy, sorted(rows.method[rows.method.isin(FIXED)])]
        )
        if asked not in known:
            known[asked] = _of_baselines(s, set(at_own_rate(rows, s).method))
        found |= known[asked]
    return rows.join(pd.DataFrame(found, ["value", "error"]).T, "method", "inner")


def valued(entry: Entry, metric: Metric, known: dict[str, WorstCases]) -> pd.DataFrame:
    """Return its metrics with the ``value`` to show, and that value's standard ``error``.

    ``known`` keeps the baselines' worst cases, which runs of one problem share.
    """
    if metric == "worst":
        return _worst_cases(entry, known)
    rows = entry.metrics
    share = (rows.stderr / rows.mse).fillna(0)
    if metric == "rmse":
        return rows.assign(value=rows.mse**0.5, error=rows.mse**0.5 * share / 2)
    if metric == "db":
        with np.errstate(divide="ignore"):  # a floor may be 0
            return rows.assign(value=10 * np.log10(rows.mse), error=10 / math.log(10) * share)
    return rows.assign(value=rows.mse, error=rows.stderr)


def power_of(number: float) -> int:
    """Return the power of ten of the leading digit, or 0 if there is none."""
    return int(f"{number:.3e}".partition("e")[2] or 0)


def last_place(value: float, error: float, metric: Metric) -> int:
    """Return the power of ten of the last digit that the error supports.

    An error keeps one digit, or two if it begins with a 1 or a 2.
    """
    finest = -2 if metric == "db" else power_of(value) + 1 - MOST_DIGITS
    if not error > 0:
        return finest
    return max(finest, power_of(error) - (f"{error:.1e}"[0] in "12"))
