"""Two tables whose times give no zone, and whose clocks are whole hours apart."""

import numpy as np

from distest_cli.base.errors import InputError
from distest_cli.tables.limits import HIGH
from distest_cli.tables.logs import Log
from distest_cli.tables.series import Series
from distest_cli.tables.times import UNITS

HOURS = np.arange(-14, 15)  # by which the clocks may differ
LEAST_TIMES, MOST_TIMES = 30, 3000  # that are compared
# A shift must leave at most this share of the true value's variance unexplained by some sensor, and
# at most this share of what the best sensor leaves without it.
CLOSE, BETTER = 0.2, 0.5


def _in_order(series: Series) -> tuple[np.ndarray, np.ndarray]:
    known = np.abs(series.values) < HIGH
    order = np.argsort(series.times[known])
    return series.times[known][order], series.values[known][order]


def _unexplained(truth: Series, sensor: Series) -> np.ndarray:
    """Return 1 − r² between the two, with the sensor's clock ahead by each of ``HOURS``."""
    (times, values), (own, readings), left = _in_order(truth), _in_order(sensor), []
    stride = len(times) // MOST_TIMES + 1
    for shifted in times[::stride] + UNITS["h"] * HOURS[:, None] if len(own) else ():
        inside = (shifted >= own[0]) & (shifted <= own[-1])
        pair = values[::stride][inside], np.interp(shifted[inside], own, readings)
        usable = inside.sum() >= LEAST_TIMES and np.ptp(pair, axis=1).all()
        left.append(1 - np.corrcoef(*pair)[0, 1] ** 2 if usable else np.nan)
    return np.array(left or np.nan * HOURS)


def check_shifts(truths: list[Series], sensors: list[Series], logs: list[Log]) -> None:
    """Refuse a table whose readings follow another's true value far better whole hours later."""
    for log in (log for log in logs if log.times.kind == "local"):
        pairs = [
            (truth, sensor)
            for truth in truths
            for sensor in sensors
            if sensor.log is log and _overlaps(truth.log, log)
        ]
        if not pairs or any(truth.log is log for truth in truths):
            continue
        left = np.fmin.reduce([_unexplained(*pair) for pair in pairs])
        # A daily cycle fits as well upside down half a day later, so the least such shift counts.
        near = np.flatnonzero(left <= np.fmin.reduce(left) / BETTER)
        best = min(near, key=lambda place: (abs(HOURS[place]) // 6, left[place]), default=0)
        if left[best] < min(CLOSE, BETTER * left[HOURS == 0].item()):
            hours, other = int(HOURS[best]), pairs[0][0].log.table
            zones = ",".join(f"{hours:+03d}:00" if x is log else "UTC" for x in logs)
            raise InputError(
                f"the clock of {log.table} seems to be {abs(hours)} h "
                f"{'ahead of' if hours > 0 else 'behind'} that of {other}; give each file's zone, "
                f"as in 'data.zone=[{zones}]', or data.zone=UTC if they share one"
            )


def _overlaps(one: Log, other: Log) -> bool:
    return max(one.span[0], other.span[0]) < min(one.span[1], other.span[1])
