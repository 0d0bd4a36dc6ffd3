"""What the recipes and the searches ask of their knowledge, whatever the sensors are."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from torch import Tensor

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.base.errors import DistestError
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.mse import score_rules
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.objective import Objective
from distest_cli.sources.lattice import JointPrior
from distest_cli.sources.prior import Prior
from distest_cli.sources.world import World
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw

JUDGING: dict[str, Any] = {"precision": 0.003, "batch": 3072}  # most contests are not close
VECTOR_JUDGING: dict[str, Any] = {"precision": 0.03, "batch": 1024}


class Knowledge(ABC):
    """What training knows of simulated sensors.

    ``edge_objective`` is for moving edges, and ``objective`` for controls on the grid. ``knots``
    [kinds, J] are the readings, in the user's units, at the points of that grid.
    """

    seed: int
    world: World  # the one that samples are drawn from
    prior: Prior | JointPrior
    edge_objective: Objective
    knots: np.ndarray

    @property
    def objective(self) -> Objective:
        return self.edge_objective

    @property
    def kinds(self) -> int:
        return len(self.knots)

    @property
    def least_noise(self) -> float:
        """The least standard deviation of a reading on the grid, as far as training can tell."""
        return self.edge_objective.source.spread()

    @abstractmethod
    def edge_readings(self, kind: int, positions: np.ndarray) -> np.ndarray:
        """Return the edges, in the user's units, at these positions on the grid."""

    @abstractmethod
    def samples(self, s: Settings) -> tuple[np.ndarray, Iterator[np.ndarray]]:
        """Return samples of θ, and their readings on the grid in chunks [rows, kinds, Q]."""

    @abstractmethod
    def law(self, quantizer: Quantizer, size: int = 0) -> MessageLaw:
        """Return the law before the channel, on about ``size`` nodes or as the fleet needs."""

    @abstractmethod
    def posterior(self, quantizer: Quantizer, size: int = 0) -> PosteriorFusion: ...

    @abstractmethod
    def plain(self) -> list[Quantizer]:
        """Return the one-bit designs that need no training."""

    def tabulate(self, controls: Tensor) -> Quantizer:
        if not controls.isfinite().all():
            raise DistestError("the controller became non-finite; try a lower learning_rate")
        knots = [self.knots[group % self.kinds] for group in range(len(controls))]
        return Quantizer(self.edge_objective.scheme, knots, list(array(controls)))

    def of_edges(self, groups: list[Edges]) -> Quantizer:
        """Return the quantizer, in the user's units, of edges on the grid."""
        kinds = [group % self.kinds for group in range(len(groups))]
        mapped = [
            Edges(self.edge_readings(kind, edges.positions), edges.messages).without_empty_cells()
            for kind, edges in zip(kinds, groups, strict=True)
        ]
        return Quantizer.of_edges(
            self.edge_objective.scheme, mapped, *self.knots[kinds][:, [0, -1]].T
        )

    def risk(self, quantizer: Quantizer) -> float:
        """Return the objective on the finest nodes known, with a standard error added."""
        law = self.law(quantizer).received(self.edge_objective.link.after_flips)
        rng, logs = stream(self.seed, "judging"), []
        independent = law.has_independent_bits()
        judging = JUDGING if law.nodes.ndim == 1 else VECTOR_JUDGING
        for fleet in self.edge_objective.fleets(law.groups):
            score = score_rules(law, fleet, {"": None}, rng, independent, **judging)[""]
            logs.append(math.log(score.mse + score.stderr + 1e-300))
        return math.exp(np.mean(logs))

    def baselines(self) -> list[Quantizer]:
        """Return the plain designs, sent on the scheme's first and last message."""
        scheme = self.edge_objective.scheme
        zero, one = array(scheme.from_messages(tensor(np.eye(scheme.num_messages)[[0, -1]], CPU)))
        return [
            Quantizer(scheme, q.knots, [zero + ones * (one - zero) for ones in q.controls])
            for q in self.plain()
        ]
