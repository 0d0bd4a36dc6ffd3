"""A sample in which no count vector comes twice, and the likely ones are all but sure to come.

Each is weighted by the inverse of its chance of being in the sample (Horvitz and Thompson). With
few sensors the likely ones then count exactly as in a full list, and only the rare ones add noise.
"""

import math

import numpy as np
import torch
from scipy.special import gammaln, xlog1py, xlogy
from torch import Tensor

from distest_cli.base.devices import tensor_like
from distest_cli.theory.counts import Fleet, distinct_rows
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import powers, weighted_sums
from distest_cli.theory.sampling import counts_at, draw_nodes, scaled_at

MOST_REPEATS = 8  # draws for each distinct count vector, beyond which drawing costs the most


class DistinctMoments:
    """Moments on about ``wanted`` count vectors, drawn anew from each law that it is given.

    >>> import numpy as np
    >>> from distest_cli.theory.counts import Fleet
    >>> from distest_cli.theory.distinct import DistinctMoments
    >>> from distest_cli.theory.examples import coin
    >>> m = DistinctMoments(Fleet(1), 64, np.random.default_rng(0))(coin())
    >>> m[:, 0].round(decimals=6).tolist()
    [0.5, 0.5]
    """

    def __init__(self, fleet: Fleet, wanted: int, rng: np.random.Generator) -> None:
        self._fleet, self._wanted, self._rng, self._draws = fleet, wanted, rng, wanted

    def _log_coefficients(self, counts: np.ndarray) -> np.ndarray:
        sizes, failure = np.array(self._fleet.sizes), self._fleet.failure_prob
        if sizes.max() == 1 and not failure:  # a lone sensor sends its message in just one way
            return np.zeros(len(counts))
        factorials, alive = gammaln(np.arange(sizes.max() + 1) + 1), counts.sum(2)
        logs = factorials[sizes] - factorials[sizes - alive] - factorials[counts].sum(2)
        if failure:
            logs += xlog1py(alive, -failure) + xlogy(sizes - alive, failure)
        return logs.sum(1)

    def __call__(self, law: MessageLaw) -> Tensor:
        draws = self._draws
        nodes = draw_nodes(law, draws, self._rng)
        counts = counts_at(law, nodes, self._fleet, self._rng)
        first = distinct_rows(counts)[0]
        self._draws = min(math.ceil(draws * self._wanted / len(first)), MOST_REPEATS * self._wanted)

        # A row's true weight follows from m_0, which saves a second pass.
        scaled = scaled_at(law, nodes[first], tensor_like(counts[first], law.probs))
        fleet, own = self._fleet, -scaled.log_weight
        sizes = None if fleet.failure_prob else fleet.sizes
        m = weighted_sums(scaled.in_precision(fleet.sensors), law, powers(law), None, sizes)
        mass = m[:, 0].detach()
        logs = tensor_like(self._log_coefficients(counts[first]), mass) + own + mass.log()
        chance = logs.clamp(-50, -1e-6).exp()
        included = -torch.expm1(draws * torch.log1p(-chance))
        return m * (chance / included / mass)[:, None]
