"""Minimise a score that has no gradient, over a few hyperparameters."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

LEAST_MOVE_GAIN = 0.002  # share of the score, for which a pattern search makes a move
OFFSPRING, PARENTS, SPREAD = 16, 5, 0.6  # of each generation; the first one's spread


def pattern_search(
    score: Callable[[np.ndarray], float],
    params: np.ndarray,
    bounds: np.ndarray,
    free: Sequence[int],
    moves: Iterable[float],
) -> np.ndarray:
    """Return the hyperparameters [..., P] at a local minimum within ``bounds``.

    Each free hyperparameter is moved by the same amount in every row, for as long as that pays.
    """
    scores: dict[bytes, float] = {}

    def at(place: np.ndarray) -> float:
        if (key := place.round(6).tobytes()) not in scores:
            scores[key] = score(place)
        return scores[key]

    for size in np.repeat(list(moves), 2):
        for index in free:
            for move in (size, -size):
                shift = move * (np.arange(params.shape[-1]) == index)
                while at(moved := (params + shift).clip(*bounds)) < (1 - LEAST_MOVE_GAIN) * at(
                    params
                ):
                    params = moved
    return params


def cross_entropy(
    scores: Callable[[list[np.ndarray]], list[float]],
    params: np.ndarray,
    bounds: np.ndarray,
    generations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return hyperparameters [..., P] by the cross-entropy method. All the rows shift alike.

    ``scores`` takes a generation. It may be noisy, where a pattern search would stall.
    """
    size = params.shape[-1]
    shift, covariance = np.zeros(size), SPREAD**2 * np.eye(size)
    weights = np.log((PARENTS + 0.5) / np.arange(1, PARENTS + 1))
    weights /= weights.sum()
    low, high = bounds[0] - params.max(0), bounds[1] - params.min(0)
    for _ in range(generations):
        moves = rng.standard_normal((OFFSPRING // 2, size)) @ np.linalg.cholesky(covariance).T
        shifts = shift + np.r_[moves, -moves]
        ranks = np.argsort(scores([(params + each).clip(*bounds) for each in shifts]))
        moves = shifts[ranks[:PARENTS]].clip(low - 0.5, high + 0.5) - shift
        shift = shift + weights @ moves
        covariance = 0.7 * covariance + 0.3 * (weights * moves.T) @ moves
    return (params + shift).clip(*bounds)
