"""Aliasing: values that lie apart, and yet make the sensors send much the same messages.

A filter tells such values apart partly by the way in which θ moves. If θ is steadier than expected,
the filter can settle on the alias that best explains the lack of change, and be sure of it.
"""

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.base.devices import array
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.theory.motion import Motion

TRIED, STEPS, RUN_IN = 96, 600, 400  # steady values, and the steps for which each is held
WRONG = 4.0  # standard deviations between an estimate and the true value
DIP = 0.05  # nats a step by which the divergence must have fallen again, for an alias
MOST_LOCKED = 0.2  # share of one value's steps
LEAST_CHANCE = 1e-3  # is added to each message's: a sampled law does not show smaller ones well


def _has_dip(points: np.ndarray, divergences: np.ndarray, true: int, found: int) -> bool:
    """Say whether the nodes between two others explain the messages worse than the far one does."""
    reach = np.linalg.norm(points[true] - points[found])
    between, near = cdist([points[[true, found]].mean(0), points[found]], points)
    between, near = between < reach / 3, near <= reach / 6
    return bool(between.any() and divergences[between].mean() > divergences[near].min() + DIP)


def locks(rule: PosteriorFusion, motion: Motion, sensors: int, turns: int = 1) -> bool:
    """Run the filter on the messages of steady values, and say whether it settles on an alias.

    If there are ``turns``, each value has a node for each, and they follow one another.
    """
    rng, size, weights = np.random.default_rng(0), len(rule.spread), array(rule.law.weights)
    points, spreads = (array(x).reshape(size, -1) for x in (rule.law.nodes, rule.spread))
    probs = array(rule.law.probs).transpose(1, 0, 2)
    probs = probs / probs.sum(2, keepdims=True)
    members = np.bincount(np.arange(sensors) % rule.groups, minlength=rule.groups)
    logs, floored = array(rule.law.log_probs()).T, np.log(probs + LEAST_CHANCE).reshape(size, -1)
    shares, steps = (np.arange(TRIED) + 0.5) / TRIED, np.arange(STEPS)
    for true in np.unique(weights.cumsum().searchsorted(shares * weights.sum())):
        own = np.flatnonzero((points == points[true]).all(1)) if turns > 1 else np.array([true])
        counts = rng.multinomial(members, probs[own[steps % len(own)]]).reshape(STEPS, -1)
        means, variances = motion.filtered(
            rule.prior, rule.tempered(counts) @ logs, steps, steps == 0
        )
        wrong = ((means - points[true]) ** 2 > WRONG**2 * (variances + spreads[true])).any(1)
        if wrong[RUN_IN:].mean() > MOST_LOCKED:
            found = cdist(np.median(means[wrong], 0, keepdims=True), points).argmin()
            divergences = -floored @ (members[:, None] * probs[true]).ravel()
            if turns > 1 or _has_dip(points, divergences, true, int(found)):
                return True
    return False
