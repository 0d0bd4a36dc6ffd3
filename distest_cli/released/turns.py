"""A lone sensor that takes its groups in turns, one at each step, as in some runs of format 3."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class TurnEncoder:
    """An ``Encoder`` that has a quantizer for each turn. Its state is the step's number."""

    turns: list[Any]

    remembers = False  # no reading
    dtype = np.int8

    def start(self, sensors: int) -> int:
        return 0

    def encode(
        self, state: int, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[int, np.ndarray]:
        messages = np.empty(readings.shape, np.int8)
        for turn, quantizer in enumerate(self.turns):
            steps = np.s_[(turn - state) % len(self.turns) :: len(self.turns)]
            messages[steps] = quantizer.encode(readings[steps], dither[steps])
        return state + len(readings), messages
