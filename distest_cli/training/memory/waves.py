"""Search for memory=fusion in a simulated world: square waves, judged by running the filter.

The last estimate says which period of a wave the value is in, so waves may be far finer than
without memory. Too fine, and the filter slips by a period, which only a long run shows.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.simulation import run_series
from distest_cli.models.filter import FilterDesign
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.sources.moving import Moving
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.motion import Motion
from distest_cli.training.checkpoint import Checkpoint
from distest_cli.training.halving import Candidate, Stage, at_effort, successive_halving
from distest_cli.training.knowledge.base import Knowledge


def wave(low: float, high: float, width: float, phase: float, num_messages: int) -> Edges:
    """Return cells of one width, whose messages count up and start again.

    An edge lies ``phase`` widths above the middle.

    >>> wave(-2, 2, 1.0, 0.5, 2)
    Edges(positions=array([-1.5, -0.5,  0.5,  1.5]), messages=array([0, 1, 0, 1, 0]))
    """
    most = math.ceil((high - low) / 2 / width) + 1
    positions = (low + high) / 2 + width * (phase + np.arange(-most, most + 1))
    positions = positions[(positions > low) & (positions < high)]
    return Edges(positions, np.arange(len(positions) + 1) % num_messages)


@dataclass(frozen=True)
class WaveStage(Stage):
    """Each is run for ``steps`` paths. The best few get neighbours, ``turn`` times as wide."""

    parents: int = 0
    turn: float = 1.0


class WaveSchedule:
    stages = (
        WaveStage(1000, 2),
        WaveStage(16, 8, parents=6, turn=1.15),
        WaveStage(12, 24, parents=2, turn=1.06),
        WaveStage(4, 96),
    )
    path, run_in = 2500, 300  # steps; a design that is slow to find the value is marked down
    widths = 12  # from about the noise's to the prior's
    spreads = (1.0, 1.3, 2.0, 5.0)  # the widest wave over the finest
    most_groups, turns = 16, (3, 4)
    least_nodes, most_nodes = 64, 1024
    usual_work = 600  # nodes, and readings at 8 each, in a step; more, and the paths are fewer


class WaveSearch(WaveSchedule):
    """A design is four numbers: its groups, their middle width, their spread, and a seed."""

    def __init__(self, s: Settings, known: Knowledge, moving: Moving) -> None:
        self._s, self._known, self._moving = s, known, moving
        self._motions: dict[bytes, Motion] = {}
        source = known.edge_objective.source
        self._ends, self._span = array(source.grid)[[0, -1]], source.span()
        # Nodes must resolve a step's move, and the least error that the sensors could leave.
        move = math.sqrt((1 - moving.correlation**2) * known.prior.variance)  # type: ignore[union-attr]
        self._noise = known.least_noise
        settled = max(self._noise**2 / s.k_f, move**2 / 4 ** min(s.k_f * s.bits, 20))
        finest = min(move, 1.3 * math.sqrt(settled))
        nodes = np.clip(2 / finest, self.least_nodes, self.most_nodes)
        self._nodes = 2 ** math.ceil(math.log2(nodes))

    def _starts(self) -> list[Candidate]:
        s, kinds, size = self._s, self._known.kinds, 2**self._s.bits
        counts = (
            self.turns
            if s.k_f == kinds == 1
            else [kinds * max(min(s.k_f, self.most_groups) // kinds, 1)]
        )
        finest = max(4 * self._noise / size, 4 / self._nodes)
        widest = max(2 * (self._span[1] - self._span[0]) / size, finest)
        widths = np.geomspace(finest, widest, self.widths)
        rows = itertools.product(counts, widths, self.spreads, [0])
        return [Candidate({"shape": tensor(row, CPU)}, 0.0) for row in rows]

    def _quantizer(self, shape: np.ndarray) -> Quantizer:
        groups, width, spread, seed = int(shape[0]), *shape[1:3], int(shape[3])
        rng, size = stream(self._s.seed, "waves", seed), 2**self._s.bits
        widths = width * spread ** rng.permutation(np.linspace(-0.5, 0.5, groups))
        phases = rng.permutation((np.arange(groups) + 0.5) / groups - 0.5)
        middle, (low, high) = sum(self._span) / 2, self._ends
        reach = max(middle - low, high - middle)
        waves = [
            wave(middle - reach, middle + reach, each, phase, size).pruned(low, high, 0)
            for each, phase in zip(widths, phases, strict=True)
        ]
        return self._known.of_edges(waves)

    def design(self, quantizer: Quantizer, turns: int = 1) -> FilterDesign:
        rule = self._known.posterior(quantizer, self._nodes)
        order = rule.law.nodes.argsort(stable=True).repeat(turns)
        nodes, weights, spread = (
            x[order].cpu() for x in (rule.law.nodes, rule.law.weights, rule.spread)
        )
        probs = rule.law.probs[:, order[: len(order) // turns]].cpu()
        cells = array(weights)[: len(weights) // turns]
        if (key := cells.tobytes()) not in self._motions:
            self._motions = {key: Motion.gauss_markov(cells, self._moving.correlation)}
        probs = probs.flatten(0, 1)[None] if turns > 1 else probs
        law = MessageLaw(nodes, weights.clamp_min(1e-9) / turns, probs)
        motion = self._motions[key].in_turns(turns)
        return FilterDesign(
            quantizer,
            self._known.prior.scale,
            PosteriorFusion(law, spread),
            motion=motion,
            turns=turns,
        )

    def _of_shape(self, candidate: Candidate) -> FilterDesign:
        shape = array(candidate.design["shape"])
        lone = self._s.k_f == self._known.kinds == 1
        return self.design(self._quantizer(shape), int(shape[0]) if lone else 1)

    def _descend(self, pool: list[Candidate], stage: WaveStage, number: int) -> list[Candidate]:
        s, rng, pool = self._s, stream(self._s.seed, "wave paths", number), list(pool)
        for parent in pool[: stage.parents]:
            shape = array(parent.design["shape"])
            others = [shape * [1, stage.turn**sign, 1, 1] for sign in (1, -1)]
            others += [np.r_[shape[:3], rng.integers(1, 1 << 20)] for _ in range(2)]
            pool += [Candidate({"shape": tensor(other, CPU)}, 0.0) for other in others]
        work = self._nodes * (max(self.turns) if s.k_f == 1 else 1) + 8 * s.k_f
        paths = math.ceil(stage.steps * min(1, self.usual_work / work))
        series = self._moving.series(paths, self.path, self.run_in, rng)
        scored, truth = [], series.truth[series.known]
        for candidate in track(pool, "searching", "design"):
            faults = (
                stream(s.seed, "wave faults", number),
                s.robust.failure_prob,
                s.robust.flip_prob,
            )
            estimates, std = run_series(self._of_shape(candidate), series, *faults)
            # The filter's own variance is the steadier measure, and its error the safer.
            score = float(np.mean((estimates - truth) ** 2 + std**2) / 2)
            scored.append(replace(candidate, score=score, losses=(score,)))
        return scored

    def best(self, checkpoint: Checkpoint) -> FilterDesign:
        stages = at_effort(self.stages, self._s.search)
        pool = successive_halving(self._starts(), stages, self._descend, checkpoint, "waves")
        return self._of_shape(pool[0])
