"""The quantizer that is evaluated, stored and deployed: a table, whatever trained it."""

from dataclasses import dataclass

import numpy as np

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.models.scheme import Scheme


@dataclass(frozen=True)
class Quantizer:
    """For each group, ascending knots [J] in the user's units and controls [J, controls].

    Controls are linear between knots and held beyond the ends.
    """

    scheme: Scheme
    knots: list[np.ndarray]
    controls: list[np.ndarray]

    @property
    def groups(self) -> int:
        return len(self.knots)

    def group_probs(self, group: int, readings: np.ndarray) -> np.ndarray:
        """Return message probabilities [..., messages] for one group's readings [...]."""
        columns = [np.interp(readings, self.knots[group], c) for c in self.controls[group].T]
        return array(self.scheme.message_probs(tensor(np.stack(columns, -1), CPU)))

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        """Return every group's message probabilities [groups, points, messages]."""
        return np.stack([self.group_probs(group, readings) for group in range(self.groups)])

    def encode(self, readings: np.ndarray, dither: np.ndarray) -> np.ndarray:
        """Return messages [rows, sensors], -1 where the reading is NaN.

        With a uniform ``dither`` z of the same shape, the message is the number of levels l >= 1
        whose tail probability P(u >= l) exceeds z. For one bit that is u = 1 if G(x) > z.
        """
        messages = np.zeros(readings.shape, dtype=np.int8)
        for group in range(min(self.groups, readings.shape[1])):
            columns = np.s_[:, group :: self.groups]
            probs, tail = self.group_probs(group, readings[columns]), 0.0
            for level in range(self.scheme.levels - 1, 0, -1):
                tail = tail + probs[..., level]
                messages[columns] += tail > dither[columns]
        messages[np.isnan(readings)] = -1
        return messages
