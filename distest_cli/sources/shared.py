"""The few values that stand for an unknown which all sensors share.

Given θ and such a value the sensors are independent again. So θ gets a run of nodes for each
value, and fusion sums over them all. Where a shift of θ can mimic the unknown, the messages
cannot tell its values apart, and only their mean and variance matter. So those are kept exactly.
"""

import numpy as np

from distest_cli.sources.lattice import centres

MOST_REACH = 4.0  # standard deviations


def uniform_levels(count: int, low: float, high: float) -> np.ndarray:
    """Return evenly spaced values of a uniform law, all equally likely."""
    places = centres(count)
    return (low + high) / 2 + (high - low) / 12**0.5 * places / places.std()


def normal_levels(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced values of a standard normal law, and their probabilities."""
    # At this reach, the cut tails and the gaps between the values cost about the same.
    values = min(np.sqrt(count), MOST_REACH) * np.linspace(-1, 1, count)
    shares = np.exp(-(values**2) / 2)
    shares /= shares.sum()
    return values / np.sqrt(shares @ values**2), shares
