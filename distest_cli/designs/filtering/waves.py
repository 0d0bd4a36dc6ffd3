"""Search for memory=fusion in a simulated world: square waves, judged by running the filter.

The last estimate says which period of a wave the value is in, so waves may be far finer than
without memory. Together they must still tell the periods apart, or else the filter could lock onto
the wrong one when the value is steady.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.designs.filtering.design import FilterDesign
from distest_cli.evaluation.simulation import run_series
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.halving import Candidate, Stage, at_effort, successive_halving
from distest_cli.search.knowledge.base import Knowledge
from distest_cli.sources.lattice import power_of_two
from distest_cli.sources.moving import Moving
from distest_cli.sources.prior import Prior
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.motion import Motion


def wave(low: float, high: float, width: float, phase: float, num_messages: int) -> Edges:
    """Return cells of one width, whose messages count up and start again.

    An edge lies ``phase`` widths above the middle.

    >>> from distest_cli.designs.filtering.waves import wave
    >>> wave(-2, 2, 1.0, 0.5, 2)
    Edges(positions=array([-1.5, -0.5,  0.5,  1.5]), messages=array([0, 1, 0, 1, 0]))
    """
    most = math.ceil((high - low) / 2 / width) + 1
    positions = (low + high) / 2 + width * (phase + np.arange(-most, most + 1))
    positions = positions[(positions > low) & (positions < high)]
    return Edges(positions, np.arange(len(positions) + 1) % num_messages)


class WaveSchedule:
    stages = (Stage(1000, 2), Stage(14, 8), Stage(6, 24), Stage(2, 64))  # the steps are paths
    path, run_in = 2500, 300  # steps; a design that is slow to find the value is marked down
    widths = 12  # from about the noise's to the prior's
    spreads = (1.0, 1.3, 2.0, 5.0)  # the widest wave over the finest
    most_groups = 16
    # Evenly spread widths nearly repeat together. So many random steps, of these sizes in a width's
    # logarithm and in a phase, usually remove the aliases if that can be done.
    repairs, repair_units = 100, np.array([[0.05], [0.2]])
    least_nodes, most_nodes = 64, 1024
    usual_work = 300  # nodes, and readings at 8 each, in a step; more, and the paths are fewer


class WaveSearch(WaveSchedule):
    """The search over waves, each set of which is [2, groups]: their log widths, and phases."""

    def __init__(self, s: Settings, known: Knowledge, moving: Moving) -> None:
        self._s, self._known, self._moving = s, known, moving
        self._motions: dict[bytes, Motion] = {}
        source = known.edge_objective.source
        self._ends, self._span = array(source.grid)[[0, -1]], source.span()
        assert isinstance(known.prior, Prior)
        # Nodes must resolve a step's move, and the least error that the sensors could leave.
        move = math.sqrt((1 - moving.correlation**2) * known.prior.variance)
        settled = max(known.least_noise**2 / s.k_f, move**2 / 4 ** min(s.k_f * s.bits, 20))
        wanted = 2 / min(move, 1.3 * math.sqrt(settled))
        self._nodes = power_of_two(wanted, self.least_nodes, self.most_nodes)

    def _starts(self) -> list[Candidate]:
        """Return waves that are evenly staggered, and whose widths are evenly spread."""
        s, kinds, size = self._s, self._known.kinds, 2**self._s.bits
        groups = kinds * max(min(s.k_f, self.most_groups) // kinds, 1)
        finest = max(4 * self._known.least_noise / size, 4 / self._nodes)
        widest = max(2 * (self._span[1] - self._span[0]) / size, finest)
        widths, rng = np.geomspace(finest, widest, self.widths), stream(s.seed, "waves")
        places = (np.arange(groups) + 0.5) / groups - 0.5
        ranks, phases = rng.permutation(np.linspace(-0.5, 0.5, groups)), rng.permutation(places)
        pool = []
        for spread in self.spreads:
            for width in widths[::-1]:
                even = np.array([np.log(width * spread**ranks), phases])
                if (waves := self._without_aliases(even, rng)) is None:
                    break  # finer waves would have more of them
                pool.append(waves)
        return [Candidate({"waves": tensor(waves, CPU)}, 0.0) for waves in pool or [even]]

    def _without_aliases(self, waves: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """Return the waves, moved at random until they have no aliases, or None if that fails."""
        risk = self._of_waves(waves).aliasing(self._s)
        for _ in range(self.repairs if risk else 0):
            moved = waves + self.repair_units * rng.standard_normal(waves.shape)
            if (left := self._of_waves(moved).aliasing(self._s)) <= risk:
                waves, risk = moved, left
            if not risk:
                break
        return None if risk else waves

    def design(self, quantizer: Quantizer) -> FilterDesign:
        rule = self._known.posterior(quantizer, self._nodes)
        order = rule.law.nodes.argsort(stable=True)
        parts = (rule.law.nodes, rule.law.weights, rule.spread)
        nodes, weights, spread = (part[order].cpu() for part in parts)
        if (key := array(weights).tobytes()) not in self._motions:
            self._motions = {key: Motion.gauss_markov(array(weights), self._moving.correlation)}
        law = MessageLaw(nodes, weights.clamp_min(1e-9), rule.law.probs[:, order].cpu())
        rule, motion = PosteriorFusion(law, spread), self._motions[key]
        return FilterDesign(self._known.prior.scale, quantizer, rule, motion=motion)

    def _of_waves(self, waves: np.ndarray) -> FilterDesign:
        middle, (low, high), size = sum(self._span) / 2, self._ends, 2**self._s.bits
        reach = max(middle - low, high - middle)
        groups = [
            wave(middle - reach, middle + reach, math.exp(log), phase % 1, size).pruned(
                low, high, 0
            )
            for log, phase in waves.T
        ]
        return self.design(self._known.of_edges(groups))

    def _run(self, pool: Iterable[np.ndarray], paths: int, rng: np.random.Generator) -> list[float]:
        """Return each design's score on the same new paths.

        The score is the mean of the filter's own variance, which is the steadier measure, and its
        MSE, which is the safer. A design with aliases is not run, and scores worse than any other.
        """
        s, work = self._s, self._nodes + 8 * self._s.k_f
        paths = math.ceil(paths * min(1, self.usual_work / work))
        series, seed = (
            self._moving.series(paths, self.path, self.run_in, rng),
            rng.integers(1 << 30),
        )
        truth, scores = series.rows.truth, []
        for waves in pool:
            if (risk := (design := self._of_waves(waves)).aliasing(s)) > 0:
                scores.append((1 + risk) * (2 * design.scale.half) ** 2)
                continue
            faults = np.random.default_rng(seed), s.robust.failure_prob, s.expected_flips
            estimates, std = run_series(design, series, *faults)
            scores.append(float(np.mean((estimates - truth) ** 2 + std**2) / 2))
        return scores

    def _scored(self, pool: list[Candidate], stage: Stage, number: int) -> list[Candidate]:
        rng = stream(self._s.seed, "wave paths", number)
        designs = track([array(each.design["waves"]) for each in pool], "searching", "design")
        scores = self._run(designs, stage.steps, rng)
        return [replace(each, score=score) for each, score in zip(pool, scores, strict=True)]

    def best(self, checkpoint: Checkpoint) -> FilterDesign:
        stages = at_effort(self.stages, self._s.search)
        pool = successive_halving(self._starts(), stages, self._scored, checkpoint, "waves")
        return self._of_waves(array(pool[0].design["waves"]))
