"""A plain rival for measured sensors: one threshold each, moved to fit the training rows."""

import numpy as np

PLACES, SWEEPS, SHRINK, REPEATS = 32, 2, 10, 4
MOST_ROWS = 5000  # searched on


def _symbols(readings: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(readings), 2, readings > cuts)


def _estimates(known: np.ndarray, truth: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """A linear fit to the symbols, plus each pattern's shrunken mean residual."""
    both, size = np.r_[known, asked], len(known)
    features = np.c_[np.ones(len(both)), both == 1, both == 2]
    gram = features[:size].T @ features[:size] + 1e-6 * np.eye(features.shape[1])
    linear = features @ np.linalg.solve(gram, features[:size].T @ truth)
    codes, pattern = np.unique(both @ 3 ** np.arange(both.shape[1]), return_inverse=True)
    counts = np.bincount(pattern[:size], minlength=len(codes))
    sums = [np.bincount(pattern[:size], x, len(codes)) for x in (truth - linear[:size]).T]
    return (linear + (sums / (counts + SHRINK)).T[pattern])[size:]


def moved_cuts_mse(
    readings: np.ndarray, truth: np.ndarray, held: np.ndarray, loss: float = 0.0
) -> float:
    """Return the MSE on the ``held`` rows, with a share of the messages lost."""
    rng, truth = np.random.default_rng(0), truth.reshape(len(truth), -1)
    if loss:
        readings, truth, held = (np.concatenate([x] * REPEATS) for x in (readings, truth, held))
        readings = np.where(rng.random(readings.shape) < loss, np.nan, readings)
    rows = rng.permutation(np.flatnonzero(~held))[:MOST_ROWS]
    x, y, sensors = readings[rows], truth[rows], readings.shape[1]

    def misfit(cuts: np.ndarray) -> float:
        symbols = _symbols(x, cuts)
        return float(np.square(_estimates(symbols, y, symbols) - y).sum())

    places = np.nanquantile(x, (np.arange(PLACES) + 0.5) / PLACES, axis=0)
    staggered = np.nanquantile(x, np.arange(1, sensors + 1) / (sensors + 1), axis=0).diagonal()
    ends = []
    for cuts in (np.nanmean(x, 0), staggered):
        for sensor in list(range(sensors)) * SWEEPS:
            trials = np.where(np.arange(sensors) == sensor, places, cuts)
            cuts = min([cuts, *trials], key=misfit)
        ends.append(cuts)
    symbols = _symbols(readings, min(ends, key=misfit))
    errors = _estimates(symbols[~held], truth[~held], symbols[held]) - truth[held]
    return float(np.square(errors).sum(1).mean())
