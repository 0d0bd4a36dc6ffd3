"""Plain alternatives to a measured design: the mean, one shared quantizer, and raw readings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from distest_cli.sources.rows import Rows, TimeSeries, folds_of, in_validation_blocks, mean_of
from distest_cli.sources.space import Space, points_of
from distest_cli.tables.series import wraps
from distest_cli.theory.angles import on_circles
from distest_cli.theory.lloyd import lloyd_max
from distest_cli.theory.loops import RATES

NEIGHBOURS = (5, 25, 100)  # nearest rows that a non-linear fit averages
MOST_ROWS = 10_000  # to search for neighbours among
MOST_FEATURES = 12  # principal components in which they are sought; more make the search crawl
VALIDATED = 1000  # rows of a fold
FARTHEST = 1e3  # standard deviations; a wild reading must not overflow a fit


def binned_means(score: np.ndarray, *values: np.ndarray, bins: int = 48) -> np.ndarray:
    """Return [1 + len(values), bins] means of the score and each value, by quantile of score."""
    distinct = np.unique(score := score.round(12))
    cuts = (
        distinct if len(distinct) <= bins else np.unique(np.quantile(score, np.arange(bins) / bins))
    )
    _, where = np.unique(np.searchsorted(cuts, score, "right"), return_inverse=True)
    return np.stack([np.bincount(where, value) / np.bincount(where) for value in (score, *values)])


def _shared_quantizer(known: Rows, points: np.ndarray, test: Rows, num_messages: int) -> np.ndarray:
    """Return estimates from one Lloyd–Max quantizer, by a table on the mean quantized reading."""
    values = lloyd_max(known.readings, num_messages)

    def score(rows: Rows) -> np.ndarray:
        quantized = values[np.searchsorted((values[1:] + values[:-1]) / 2, rows.readings)]
        mean = np.nanmean(np.where(np.isnan(rows.readings), np.nan, quantized), 1)
        return (mean - values.mean()) / (values.std() + 1e-300)

    scores, *means = binned_means(score(known), *points.T)
    wanted = score(test)
    return np.stack([np.interp(wanted, scores, mean) for mean in means], 1)


def _features(known: Rows, pooled: bool) -> Callable[[Rows], np.ndarray]:
    """Return the map to standard scores. A gap gets the score that the others predict for it."""
    if pooled:
        centre, spread = np.nanmean(known.readings), np.nanstd(known.readings) + 1e-300
        return lambda rows: np.nanmean(rows.readings - centre, 1, keepdims=True) / spread
    masked = np.ma.masked_invalid(known.readings)
    centre, spread = masked.mean(0).filled(0), masked.std(0).filled(1) + 1e-300
    scores = (known.readings - centre) / spread
    whole = np.isfinite(scores).all(1)
    scores = scores[whole] if whole.sum() > 10 * scores.shape[1] else np.nan_to_num(scores)
    precision = np.linalg.inv(scores.T @ scores / len(scores) + 1e-4 * np.eye(scores.shape[1]))

    def features(rows: Rows) -> np.ndarray:
        scores = ((rows.readings - centre) / spread).clip(-FARTHEST, FARTHEST)
        pulls = np.nan_to_num(scores) @ precision
        gappy = np.flatnonzero(np.isnan(scores).any(1))
        masks, kinds = np.unique(np.isnan(scores[gappy]), axis=0, return_inverse=True)
        alike = np.split(gappy[kinds.ravel().argsort()], np.bincount(kinds.ravel()).cumsum())
        for members, mask in zip(alike, masks, strict=False):
            cells = np.ix_(members, mask)
            scores[cells] = -np.linalg.solve(precision[np.ix_(mask, mask)], pulls[cells].T).T
        return scores

    return features


def _raw_fits(points: np.ndarray, fitted: np.ndarray, wanted: np.ndarray) -> list[np.ndarray]:
    """Return estimates at the features ``wanted``: a linear fit, and then the non-linear ones.

    Those average the nearest rows' true values, or what the linear fit leaves of them.
    """
    line = np.linalg.lstsq(np.c_[fitted, np.ones(len(fitted))], points)[0]
    linear, residuals = wanted @ line[:-1] + line[-1], points - fitted @ line[:-1] - line[-1]
    picked = np.random.default_rng(0).permutation(len(points))[:MOST_ROWS]
    axes = np.linalg.eigh(fitted[picked].T @ fitted[picked])[1][:, -MOST_FEATURES:]
    ranks = range(1, min(max(NEIGHBOURS), len(picked)) + 1)
    tree, fits = cKDTree(fitted[picked] @ axes), []
    for part in np.array_split(wanted @ axes, -(-len(wanted) // MOST_ROWS)):
        near = picked[tree.query(part, ranks)[1]]
        fits.append([v[near[:, :k]].mean(1) for k in NEIGHBOURS for v in (points, residuals)])
    means = np.concatenate(fits, 1)
    return [linear, *means[::2], *(linear + means[1::2])]


def _with_the_past(
    known: TimeSeries, test: TimeSeries, period: float
) -> Iterator[tuple[Rows, Rows]]:
    """Yield both series' rows, with averages of the readings so far in place of the readings.

    A reading that wraps at the ``period`` is averaged on its circle.
    """
    from distest_cli.theory.loops.filters import averages

    if (angles := np.array([wraps(column, period) for column in known.readings.T])).any():
        radians = np.where(angles, 2 * np.pi / period, 1)
        known, test = (
            replace(x, readings=on_circles(x.readings * radians, angles)) for x in (known, test)
        )
    features, pasts = _features(known.rows, pooled=False), []
    for series in (known, test):
        heard = np.isfinite(series.readings).any(1) | series.resets
        scores = features(series)[np.flatnonzero(heard)[heard.cumsum() - 1]]  # held through a gap
        state = np.zeros((len(RATES), scores.shape[1] + 1))
        pasts.append(averages(state, series.resets, scores, RATES)[series.known])
    for rates in (slice(None), *range(len(RATES))):
        fitting, wanted = (past[:, rates].reshape(len(past), -1) for past in pasts)
        yield replace(known.rows, readings=fitting), replace(test.rows, readings=wanted)


def alternatives(
    known: Rows, test: Rows, scale: Space, num_messages: int | None, pooled: bool
) -> dict[str, np.ndarray]:
    """Return each alternative's estimates for ``test``, fitted and chosen on ``known`` alone.

    On a time series, the fits to the raw readings use the past too. Without ``num_messages``,
    there is no ``lloyd_max``.
    """
    views = [(known, test)]
    if isinstance(known, TimeSeries) and isinstance(test, TimeSeries):
        views = list(_with_the_past(known, test, scale.periods.max()))
        known, test = known.rows, test.rows
    points, shape = points_of(scale, known.truth), scale.to_unit(known.truth[:1]).shape[1:]

    def restored(unit: np.ndarray) -> np.ndarray:
        unit = unit.reshape(len(unit), *shape)
        return scale.restore(unit, np.zeros_like(unit))[0]

    def validated(rows: Rows) -> np.ndarray:
        features, errors = _features(rows, pooled), np.zeros(1)
        for fitting, held in folds_of(in_validation_blocks(rows.thinned(MOST_ROWS))):
            held = held.thinned(VALIDATED)
            fits = _raw_fits(points_of(scale, fitting.truth), features(fitting), features(held))
            squares = [scale.errors(restored(x), held.truth) ** 2 @ scale.weights for x in fits]
            errors = errors + np.sum(squares, 1)
        return errors

    @cache
    def raw(view: int) -> list[np.ndarray]:
        return _raw_fits(points, *map(_features(views[view][0], pooled), views[view]))

    errors = np.array([validated(rows) for rows, _ in views])
    view, fit = divmod(int(errors.argmin()), errors.shape[1])
    estimates = {
        "raw_best": restored(raw(view)[fit]),
        "mean": np.repeat(mean_of(known, scale)[None], len(test), 0),
    }
    if num_messages is not None:
        estimates["lloyd_max"] = restored(_shared_quantizer(known, points, test, num_messages))
    return estimates | {"raw_linear": restored(raw(int(errors[:, 0].argmin()))[0])}
