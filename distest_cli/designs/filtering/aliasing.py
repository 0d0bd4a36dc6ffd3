"""Aliasing: values that lie apart, and yet make the sensors send much the same messages.

A filter tells such values apart partly by the way in which θ moves. If θ is steadier than expected,
the filter can settle on the alias that best explains the lack of change, and be sure of it.
"""

import numpy as np

from distest_cli.theory.motion import Motion

TAILS = 1e-4  # of the prior at each end, where no steady value is tried
MOST_TRIED, MOST_RUN = 256, 96  # steady values that are looked at, and that the filter is run on
STEPS = 60  # of such a run; many more would take the odds below float32's range
DIP = 0.05  # nats by which the divergence must have fallen again, for a node to count as an alias
# Nats of divergence between which the filter is run. The first is too little for any useful rate.
# The second is more than the motion makes up for, even between a narrow cell and a wide one.
DOUBTFUL = (0.03, 3.0)
LEAST_CHANCE = 1e-3  # is added to each message's: a sampled law does not show smaller ones well


def _divergences(
    probs: np.ndarray, weights: np.ndarray, sensors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Kullback-Leibler divergences [tried values, N], and which nodes are aliases.

    Away from the true node the divergence rises. An alias is a node where it has fallen again.
    """
    shares = weights.cumsum() / weights.sum()
    likely = np.flatnonzero((shares > TAILS) & (shares - weights / weights.sum() < 1 - TAILS))
    tried = likely[:: -(-len(likely) // MOST_TRIED)]
    probs = (probs + LEAST_CHANCE) / (1 + LEAST_CHANCE * probs.shape[2])
    counts = np.hstack(list(probs[:, tried] * sensors[:, None, None]))
    fits = counts @ np.log(np.hstack(list(probs))).T
    divergences = fits[np.arange(len(tried)), tried][:, None] - fits
    above = np.arange(len(weights)) > tried[:, None]
    upwards = np.maximum.accumulate(divergences * above, 1)
    downwards = np.maximum.accumulate((divergences * ~above)[:, ::-1], 1)[:, ::-1]
    return divergences, divergences < np.where(above, upwards, downwards) - DIP


def alias_rate(
    probs: np.ndarray, weights: np.ndarray, sensors: np.ndarray, motion: Motion
) -> float:
    """Return the least rate, in nats a step, at which a filter rules out a steady value's aliases.

    ``probs`` [groups, N, messages] is the message law on ascending nodes, whose prior has these
    ``weights``, and ``sensors`` [groups] counts the messages that arrive at a step. Where the
    divergence alone leaves doubt, the filter is run on the expected log likelihood.

    >>> import numpy as np
    >>> from distest_cli.designs.filtering.aliasing import alias_rate
    >>> from distest_cli.theory.motion import Motion
    >>> ones = np.array([[0.1, 0.9, 0.1], [0.1, 0.5, 0.9]])  # a bump, and a single rise
    >>> law, still = (np.stack([1 - ones, ones], 2), np.full(3, 1 / 3)), Motion.of(np.eye(3))
    >>> [round(alias_rate(*law, np.array(sensors), still), 2) for sensors in ([1, 0], [0, 1])]
    [0.0, inf]
    """
    divergences, aliases = _divergences(probs, weights, sensors)
    nearest = divergences.min(1, where=aliases, initial=np.inf).clip(0)
    if not DOUBTFUL[0] <= nearest.min() < DOUBTFUL[1]:
        return float(nearest.min())
    rows = np.argsort(nearest)[: min(MOST_RUN, (nearest < DOUBTFUL[1]).sum())]
    likelihoods, matrix = (
        x.astype(np.float32) for x in (np.exp(-divergences[rows].clip(max=20)), motion.matrix)
    )
    belief = np.ones_like(likelihoods)
    for _ in range(STEPS):
        belief = (belief @ matrix) * likelihoods
        belief = belief / belief.sum(1, keepdims=True) + 1e-20
    odds = belief.sum(1, where=aliases[rows]) / belief.sum(1, where=~aliases[rows])
    return float(-np.log(odds.max()) / STEPS)
