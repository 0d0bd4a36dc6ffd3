"""The Bayes filter, and the design that runs it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from distest_cli.base.devices import array, tensor_like
from distest_cli.base.settings import ESTIMATORS, Settings
from distest_cli.designs.one_round.design import QuantizerEncoder
from distest_cli.designs.one_round.firmware import posterior_tables
from distest_cli.models.design import Arrays
from distest_cli.models.ends import CentreState, RememberingCentre
from distest_cli.models.firmware import Firmware, c_list, c_reals
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer_design import QuantizerDesign
from distest_cli.theory.counts import distinct_rows, tally
from distest_cli.theory.estimators import Estimator
from distest_cli.theory.motion import RENEWAL, Motion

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


def locks_on_alias(rule: PosteriorFusion, motion: Motion, sensors: int, turns: int = 1) -> bool:
    """Run the filter on the messages of steady values, and say whether it settles on an alias.

    An alias is a distant value that gives much the same messages. If θ is steadier than expected,
    the filter can be sure of the alias that best explains the lack of change.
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


class Filter(RememberingCentre):
    """A Bayes filter, which remembers the probability of each node.

    An ``estimator`` replaces the posterior mean.
    """

    def __init__(
        self, rule: PosteriorFusion, motion: Motion, estimator: Estimator | None = None
    ) -> None:
        super().__init__(rule.law.nodes.ndim == 1, len(rule.spread) // 2 + rule.groups)
        self._rule, self._motion, self._logs = rule, motion, array(rule.law.log_probs()).T
        self._estimator = estimator

    def run(
        self, memory: np.ndarray | None, resets: np.ndarray, messages: np.ndarray
    ) -> CentreState:
        rule, probs = self._rule, np.zeros(self._logs.shape[1]) if memory is None else memory
        first, patterns = distinct_rows(
            counts := tally(messages, rule.groups, rule.law.num_messages)
        )
        evidence = counts[first].reshape(len(first), -1)
        logs = rule.tempered(evidence) @ self._logs
        if not self._estimator:
            both = self._motion.filtered(rule.prior, logs, patterns.ravel(), resets, probs)
            return CentreState(probs, both, messages=messages)
        # The compiled loop keeps only the last posterior, so it takes one step at a time.
        steps, posteriors, first = [], np.empty((len(messages), len(probs))), np.zeros(1, int)
        for step, pattern in enumerate(patterns.ravel()):
            heard, reset = logs[pattern : pattern + 1], resets[step : step + 1]
            steps.append(self._motion.filtered(rule.prior, heard, first, reset, probs))
            posteriors[step] = probs
        mean, variance = np.concatenate(steps, 1)
        weights = tensor_like(posteriors, rule.spread) * self._estimator.log_factors.exp()
        estimates = array(self._estimator(rule.law.nodes, weights)).reshape(mean.shape)
        return CentreState(
            probs, (estimates, variance + (estimates - mean) ** 2), messages=messages
        )

    def checked(self, state: CentreState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rule = self._rule
        counts = tally(state.messages, rule.groups, rule.law.num_messages)
        first, patterns = distinct_rows(counts)
        logs = rule.tempered(counts[first].reshape(len(first), -1)) @ self._logs
        nodes = (logs + array(rule.prior.log_weights)).argmax(1)
        return *self.estimate(state), rule.surprise(counts[first], nodes)[patterns.ravel()]


@dataclass(frozen=True, kw_only=True)
class FilterDesign(QuantizerDesign[PosteriorFusion]):
    """A design whose fusion centre is a Bayes filter, in which θ moves by ``motion``.

    In runs of format 3, a lone sensor may take the quantizer's groups in ``turns``, one at each
    step. The turn is then part of each node.
    """

    motion: Motion
    turns: int = 1

    MARK = "motion.chances"

    def encoder(self) -> Any:
        if self.turns == 1:
            return QuantizerEncoder(self.quantizer)
        return TurnEncoder([self.quantizer.of_groups([turn]) for turn in range(self.turns)])

    def centre(self, fusion: str = "posterior") -> Filter:
        estimator = self.posterior.estimator(fusion) if fusion in ESTIMATORS else None
        return Filter(self.posterior, self.motion, estimator)

    def aliased(self, sensors: int) -> bool:
        return locks_on_alias(self.posterior, self.motion, sensors, self.turns)

    def described(self, s: Settings) -> tuple[list[str], list[str]]:
        return [f"Groups: {self.quantizer.groups}"], []

    def firmware(self) -> Firmware:
        tables, motion = posterior_tables(self.posterior), self.motion
        moves, nodes = motion.chances.shape
        tables = tables and tables | {
            "rule": "filter",
            "title": "Bayes filter",
            "size": tables["size"] + 4 * moves * (nodes + 1),
            "stack": tables["stack"] + 16 * nodes,
            "moves": moves,
            "offsets": c_list(motion.offsets),
            "chances": c_reals(motion.chances),
            "renewal": RENEWAL,
        }
        return Firmware(self.quantizer, tables, states=(1, 4 * nodes + 4))

    def own_arrays(self) -> Arrays:
        motion = {f"motion.{name}": values for name, values in vars(self.motion).items()}
        return motion | {"turns": np.array([self.turns])}

    @classmethod
    def restored(cls, arrays: Arrays, **fields: Any) -> Self:
        motion = Motion(arrays["motion.offsets"].astype(int), arrays[cls.MARK].astype(float))
        moves, size = motion.chances.shape
        sizes = {len(arrays[f"posterior.{name}"]) for name in ("nodes", "weights", "spread")}
        # A compiled loop checks no index.
        if sizes | {arrays["posterior.probs"].shape[1]} != {size} or not (
            motion.offsets.shape == (moves,) and np.isin(motion.offsets, range(size)).all()
        ):
            raise ValueError("the motion has other nodes")
        return super().restored(arrays, motion=motion, turns=arrays["turns"].item(), **fields)


restore = FilterDesign.load
