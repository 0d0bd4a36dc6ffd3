"""Aliasing: values that lie apart, and yet make the sensors send the same messages.

A filter tells such values apart only by the way in which θ moves. If θ is steadier than expected,
the filter settles on whichever alias best explains the lack of change, and is sure of it.
"""

import numpy as np

TAILS = 1e-4  # of the prior at each end, where no steady value is tried
MOST_TRIED = 256  # steady values
DIP = 0.05  # nats by which the divergence must have fallen again, for a node to count as an alias
LEAST_CHANCE = 1e-3  # is added to each message's: a sampled law does not show smaller ones well


def alias_divergence(probs: np.ndarray, weights: np.ndarray, sensors: np.ndarray) -> float:
    """Return the least evidence, in nats a step, that tells a steady value from an alias of it.

    ``probs`` [groups, N, messages] is the message law on ascending nodes, whose prior has these
    ``weights``, and ``sensors`` [groups] counts the messages that arrive at a step. The evidence
    is the Kullback-Leibler divergence. Away from the true node it rises; an alias is a node where
    it has fallen again. With none, the result is infinite.

    >>> ones = np.array([[0.1, 0.9, 0.1], [0.1, 0.5, 0.9]])  # a bump, and a single rise
    >>> probs, weights = np.stack([1 - ones, ones], 2), np.full(3, 1 / 3)
    >>> [alias_divergence(probs, weights, np.array(sensors)) for sensors in ([1, 0], [0, 1])]
    [0.0, inf]
    """
    shares = weights.cumsum() / weights.sum()
    likely = np.flatnonzero((shares > TAILS) & (shares - weights / weights.sum() < 1 - TAILS))
    tried = likely[:: -(-len(likely) // MOST_TRIED)]
    probs = (probs + LEAST_CHANCE) / (1 + LEAST_CHANCE * probs.shape[2])
    counts = np.hstack(list(probs[:, tried] * sensors[:, None, None]))
    fits = counts @ np.log(np.hstack(list(probs))).T
    divergences = fits[np.arange(len(tried)), tried][:, None] - fits
    above, least = np.arange(len(weights)) - tried[:, None], np.inf
    for side in (divergences * (above > 0), (divergences * (above < 0))[:, ::-1]):
        aliases = side < np.maximum.accumulate(side, 1) - DIP
        least = min(least, side[aliases].min(initial=np.inf))
    return max(float(least), 0.0)
