"""``run.design.link`` as it was released. Nothing in the project uses it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from distest_cli.base.devices import tensor
from distest_cli.released.names import with_released_names


@with_released_names
@dataclass(frozen=True)
class ReleasedLink:
    """Both ends of a design with feedback."""

    design: Any

    @property
    def _centre(self) -> Any:
        return self.design.centre()

    def pieces(self, rows: int) -> list[slice]:
        step = self._centre.block
        return [slice(start, start + step) for start in range(0, rows, step)]

    def follow(self, sensors: int, send: Callable[[slice, np.ndarray], np.ndarray]) -> Tensor:
        centre = self._centre
        heard = centre.start(0, None)
        for part in centre.rounds(sensors):
            groups = centre.groups(heard, part.stop - part.start)
            heard = centre.count(heard, groups, send(part, groups))
        return heard.belief.log_weights

    def sums(self, belief: Tensor, heard: Tensor | int) -> Tensor:
        centre, rule = self._centre, self.design.posterior
        evidence = (belief - centre.logs.prior) / (1 + rule.tempering * heard)
        return centre.prior.update(evidence).sums(rule.powers)

    def encode(self, readings: np.ndarray, channel: Any) -> np.ndarray:
        return self.design.encode(readings, readings, channel)

    def with_variance(self, messages: np.ndarray) -> tuple[Tensor, ...]:
        return tuple(tensor(x, self.design.device) for x in self.design.unit_estimate(messages))
