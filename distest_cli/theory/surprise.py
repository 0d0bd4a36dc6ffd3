"""How badly a row of messages fits a law: its log likelihood against the mean, in deviations."""

import numpy as np

# Nats below the likeliest outcome, at which a log probability is floored. A law that was sampled
# does not show rarer messages well.
DEPTH, PRIOR_DEPTH = 9.0, 30.0


def shortfalls(logs: np.ndarray, depth: float = DEPTH) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each log probability [..., outcomes] lies below their mean, and the variance.

    The probabilities need not sum to 1.

    >>> import numpy as np
    >>> from distest_cli.theory.surprise import shortfalls
    >>> [x.round(2).tolist() for x in shortfalls(np.log([0.9, 0.1]))]
    [[-0.22, 1.98], 0.43]
    """
    logs = (logs - logs.max(-1, keepdims=True)).clip(-depth)
    probs = np.exp(logs)
    probs /= probs.sum(-1, keepdims=True)
    gaps = (probs * logs).sum(-1, keepdims=True) - logs
    return gaps, (probs * gaps**2).sum(-1)


def summed(counts: np.ndarray, gaps: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the shortfall and its variance [2, rows], of counts [rows, groups, messages].

    >>> import numpy as np
    >>> from distest_cli.theory.surprise import shortfalls, summed
    >>> summed(np.array([[[0, 2]]]), *shortfalls(np.log([[[0.9, 0.1]]]))).round(2).tolist()
    [[3.96], [0.87]]
    """
    return np.array(
        [np.einsum("rgm,rgm->r", counts, gaps), np.einsum("rgm,rg->r", counts, variances)]
    )


def surprise(sums: np.ndarray) -> np.ndarray:
    """Return shortfalls in their standard deviations.

    >>> from distest_cli.theory.surprise import surprise
    >>> print(surprise([6, 4]).round(6))
    3.0
    """
    return sums[0] / np.sqrt(sums[1] + 1e-12)
