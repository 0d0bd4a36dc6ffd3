"""The two ends of a design with feedback."""

import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch

from distest_cli.base.devices import array, is_remote, tensor_like
from distest_cli.base.settings import ESTIMATORS
from distest_cli.designs.feedback.broadcast import MOST_ENTRIES, Broadcaster, LogLaw
from distest_cli.designs.feedback.rounds import Timetable
from distest_cli.models.ends import Encoder, FusionCentre
from distest_cli.models.fusion import LEAST_ROWS, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.quantizer_design import QuantizerDesign
from distest_cli.theory.belief import Belief, shortfalls, summed, surprise
from distest_cli.theory.counts import tally
from distest_cli.theory.estimators import Estimator
from distest_cli.theory.moments import REMOTE_TILE, TILE


class FeedbackEncoder(Encoder):
    """The encoder of sensors that answer a broadcast. Its state is the number of the round.

    If the codewords have ``values``, they share each table's edges, which lie about that value.
    """

    remembers = False

    def __init__(
        self, timetable: Timetable, quantizer: Quantizer, values: np.ndarray | None
    ) -> None:
        assert quantizer.edges
        self._values = values
        self._timetable, self._opening = timetable, quantizer.of_groups(range(timetable.opening))
        later = quantizer.edges[timetable.opening :]
        most = max(len(edges.positions) for edges in later)
        self._positions = np.full((most, quantizer.groups), np.nan)
        self._messages = np.zeros((quantizer.groups, most + 1), np.int8)
        for group, edges in enumerate(later, timetable.opening):
            self._positions[: len(edges.positions), group] = edges.positions
            self._messages[group, : len(edges.messages)] = edges.messages

    def start(self, sensors: int) -> int:
        return 0

    def encode(
        self, state: int, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[int, np.ndarray]:
        if broadcast is None:
            return 0, self._opening.encode(readings, dither)
        sensors = readings.shape[1]
        groups = self._timetable.groups(self._timetable.rounds[state], sensors, broadcast)
        own = groups[:, np.arange(sensors) % groups.shape[1]]
        if self._values is not None:
            answers, codewords = self._timetable.answers(own)
            own, readings = self._timetable.opening + answers, readings - self._values[codewords]
        cells = sum((readings >= edges[own] for edges in self._positions), np.zeros_like(own))
        return state + 1, np.where(np.isnan(readings), -1, self._messages[own, cells])


@dataclass(frozen=True)
class RoundState:
    """The belief after some ``rounds``, how many ``messages`` came, and what is then broadcast.

    ``heard`` holds the last round's groups and counts, and the same for the rounds before.
    """

    belief: Any  # a Belief, or what a subclass of the centre makes of one
    rounds: int = 0
    messages: np.ndarray | int = 0
    broadcast: np.ndarray | None = None
    heard: tuple[np.ndarray, np.ndarray, Any] | None = None


class FeedbackCentre(FusionCentre):
    """A fusion centre that broadcasts the codeword nearest to its posterior mean after each round.

    It is exact in float64. In float32 a broadcast can be a step out, which does for sampling.
    """

    remembers = False
    estimator: Estimator | None = None  # in place of the mean, for the last estimate alone

    def __init__(
        self, timetable: Timetable, rule: PosteriorFusion, dtype: torch.dtype = torch.float64
    ) -> None:
        self.timetable, self.rule, self.logs = timetable, rule, LogLaw.of(rule.law, dtype)
        self.prior = Belief.over(rule.law.nodes, self.logs.prior, rule.spread)
        self.broadcaster = Broadcaster(rule.law.nodes, timetable.codewords, dtype)
        entries = REMOTE_TILE if is_remote(rule.spread) else 2 * TILE
        least = min(LEAST_ROWS, MOST_ENTRIES // len(rule.spread) + 1)
        self.block = max(least, entries // len(rule.spread))

    def with_estimator(self, name: str) -> Self:
        centre = copy.copy(self)
        centre.estimator = self.rule.estimator(name)
        return centre

    def rounds(self, sensors: int) -> list[slice]:
        return [part for _, part in self.timetable.turns(sensors)]

    def start(self, rows: int, before: RoundState | None) -> RoundState:
        return RoundState(self.prior)

    def broadcast(self, state: RoundState) -> np.ndarray | None:
        return state.broadcast

    def groups(self, state: RoundState, sensors: int) -> np.ndarray:
        """Return the groups [rows or 1, S] of the next round, whose j-th uses column j mod S."""
        if state.broadcast is None:
            return np.arange(self.timetable.opening)[None]
        turn = self.timetable.rounds[state.rounds - 1]
        return self.timetable.groups(turn, sensors, state.broadcast)

    def count(self, state: RoundState, groups: np.ndarray, counts: np.ndarray) -> RoundState:
        """Take in a round as its counts [rows, S, messages] from those ``groups``."""
        belief = self._updated(state, groups, counts)
        more = state.rounds < len(self.timetable.rounds)
        broadcast = self._codewords(belief) if more else None
        messages, heard = state.messages + counts.sum((1, 2)), (groups, counts, state.heard)
        return RoundState(belief, state.rounds + 1, messages, broadcast, heard)

    def _updated(self, state: RoundState, groups: np.ndarray, counts: np.ndarray) -> Any:
        return state.belief.update(self.logs.evidence(groups, counts))

    def _codewords(self, belief: Any) -> np.ndarray:
        return self.broadcaster(belief.log_weights)

    def update(self, state: RoundState, messages: np.ndarray) -> RoundState:
        groups = self.groups(state, messages.shape[1])
        counts = tally(messages, groups.shape[1], self.rule.law.num_messages)
        return self.count(state, groups, counts)

    def estimate(self, state: RoundState) -> tuple[np.ndarray, np.ndarray]:
        belief = state.belief
        if self.rule.tempering:
            heard = tensor_like(state.messages, belief.log_weights)[:, None]
            belief = belief.tempered(self.prior, 1 + self.rule.tempering * heard)
        mean, variance = array(belief.mean), array(belief.variance)
        if not self.estimator:
            return mean, variance
        estimates = self._estimates(belief, self.estimator)
        return estimates, variance + (estimates - mean) ** 2

    def checked(self, state: RoundState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes, heard = self._likeliest(state.belief)[:, None], state.heard
        sums = np.zeros((2, len(nodes)))
        while heard:
            groups, counts, heard = heard
            sums += summed(counts, *shortfalls(self._logs_at(groups, nodes, first=not heard)))
        return *self.estimate(state), surprise(sums)

    def _likeliest(self, belief: Any) -> np.ndarray:
        return belief.log_weights.argmax(1).cpu().numpy()

    def _logs_at(self, groups: np.ndarray, nodes: np.ndarray, first: bool) -> np.ndarray:
        """Return log γ [rows, S, messages] of a round's groups, at each row's node [rows, 1]."""
        table = self.logs.table.view(self.rule.groups, self.rule.law.num_messages, -1)
        return array(table[torch.as_tensor(groups), :, torch.as_tensor(nodes)])

    def _estimates(self, belief: Any, estimator: Estimator) -> np.ndarray:
        return array(estimator(self.rule.law.nodes, belief.update(estimator.log_factors).weights))


@dataclass(frozen=True)
class Timetabled(QuantizerDesign[PosteriorFusion]):
    """A design in which a later sensor's group depends on a broadcast, by its ``timetable``."""

    timetable: Timetable = field(kw_only=True)

    @cached_property
    def _ends(self) -> tuple[FeedbackEncoder, FeedbackCentre]:
        encoder = FeedbackEncoder(self.timetable, self.quantizer, None)
        return encoder, FeedbackCentre(self.timetable, self.posterior)

    def encoder(self) -> FeedbackEncoder:
        return self._ends[0]

    def centre(self, fusion: str = "posterior") -> FeedbackCentre:
        return self._ends[1].with_estimator(fusion) if fusion in ESTIMATORS else self._ends[1]
