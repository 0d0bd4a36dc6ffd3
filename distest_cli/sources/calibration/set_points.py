"""Why one column's true values repeat: set points, a rounded reference, or sensors in turn."""

import numpy as np

from distest_cli.sources.calibration.rows import Rows

MOST_VISITS = 4  # to each set point: two sweeps, up and down
LEAST_RUNS = 12  # that it takes to show a pattern within runs
MOST_CREEP = 0.5  # of the way to the next set point's readings, within one run
CHANCE = 24  # noise alone makes squared jumps of up to this many variances over the runs' number


def _runs(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's run of one true value, its place in it, and the run's mean reading."""
    run = np.r_[0, np.diff(rows.truth) != 0].cumsum()
    sizes = np.bincount(run)
    places = np.arange(len(rows)) - (sizes.cumsum() - sizes)[run]
    return run, places, np.bincount(run, rows.readings[:, 0]) / sizes


def at_set_points(rows: Rows) -> bool:
    """Tell a true value that was held while many readings were taken from one that is rounded.

    A rounded value is returned to again and again or, if it moves slowly, the readings creep on
    through each of its runs.
    """
    run, places, means = _runs(rows)
    if len(means) > min(MOST_VISITS * len(np.unique(rows.truth)), len(rows) / 2):
        return False
    creep = ((places + 0.5) / np.bincount(run)[run] - 0.5) * np.gradient(means)[run]
    return bool((rows.readings[:, 0] - means[run]) @ creep <= MOST_CREEP * creep @ creep)


def in_turns(rows: Rows) -> bool:
    """Say whether unlike sensors take turns: a reading then depends on its place in its run."""
    run, places, means = _runs(rows)
    residuals, sizes = rows.readings[:, 0] - means[run], np.bincount(places)
    if np.median(np.bincount(run)) < 2 or len(means) < LEAST_RUNS:
        return False
    by_place = np.bincount(places, residuals) / sizes
    # Drift through a run depends on the place too, but does not jump from one place to the next.
    jumps = np.diff(by_place[sizes >= len(means) / 2])
    return bool(np.mean(jumps**2) > residuals.var() * (1 + CHANCE / len(means)))
