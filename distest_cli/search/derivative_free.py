"""Minimise a score that has no gradient, over a few bounded hyperparameters."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

LEAST_GAIN = 0.002  # share of the score, for which a pattern search makes a move
OFFSPRING, PARENTS, SPREAD = 16, 5, 0.6  # of each generation; the first one's spread


def turn_knobs(
    score: Callable[[np.ndarray], float],
    knobs: np.ndarray,
    bounds: np.ndarray,
    free: Sequence[int],
    turns: Iterable[float],
) -> np.ndarray:
    """Return the knobs [..., knobs] at a local minimum, by a pattern search within ``bounds``.

    Each free knob is turned by the same amount in every row, for as long as that pays.
    """
    scores: dict[bytes, float] = {}

    def at(place: np.ndarray) -> float:
        if (key := place.round(6).tobytes()) not in scores:
            scores[key] = score(place)
        return scores[key]

    for turn in np.repeat(list(turns), 2):
        for knob in free:
            for move in (turn, -turn):
                shift = move * (np.arange(knobs.shape[-1]) == knob)
                while at(moved := (knobs + shift).clip(*bounds)) < (1 - LEAST_GAIN) * at(knobs):
                    knobs = moved
    return knobs


def evolve(
    scores: Callable[[list[np.ndarray]], list[float]],
    knobs: np.ndarray,
    bounds: np.ndarray,
    generations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return knobs [..., knobs] by the cross-entropy method, with one shift for all the rows.

    ``scores`` takes a generation. It may be noisy, where a pattern search would stall.
    """
    size = knobs.shape[-1]
    shift, covariance = np.zeros(size), SPREAD**2 * np.eye(size)
    weights = np.log((PARENTS + 0.5) / np.arange(1, PARENTS + 1))
    weights /= weights.sum()
    low, high = bounds[0] - knobs.max(0), bounds[1] - knobs.min(0)
    for _ in range(generations):
        moves = rng.standard_normal((OFFSPRING // 2, size)) @ np.linalg.cholesky(covariance).T
        shifts = shift + np.r_[moves, -moves]
        ranks = np.argsort(scores([(knobs + each).clip(*bounds) for each in shifts]))
        moves = shifts[ranks[:PARENTS]].clip(low - 0.5, high + 0.5) - shift
        shift = shift + weights @ moves
        covariance = 0.7 * covariance + 0.3 * (weights * moves.T) @ moves
    return (knobs + shift).clip(*bounds)
