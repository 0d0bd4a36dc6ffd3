"""The MSE of a zooming design, from histories with real bits.

Each counts with its expected error under the true posterior, which varies far less than the error
itself. Where that posterior is out of reach, the error itself counts, and there is no bound.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from distest_cli.designs.feedback.scorer import PRECISIONS, refuse_means
from distest_cli.designs.feedback.zooming import FINEST_NOISE, ZoomingCentre, laws_in
from distest_cli.evaluation.mse import sample_until
from distest_cli.evaluation.simulation import CHUNK
from distest_cli.models.channel import Channel
from distest_cli.models.scoring import Score
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.theory.counts import tally

if TYPE_CHECKING:
    from distest_cli.designs.feedback.design import ZoomingDesign

BATCH = 1024  # histories
# Batches, for a headline and otherwise. One or two do under the design's own conditions; far from
# them the errors vary widely, and the standard error says so.
MOST_BATCHES = {True: 12, False: 2}


def _merged(groups: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return groups [rows, S] and their counts, with each of a row's groups listed just once."""
    order, rows = groups.argsort(1), np.arange(len(groups))[:, None]
    groups = groups[rows, order]
    columns = (np.diff(groups, prepend=groups[:, :1]) > 0).cumsum(1)
    distinct = groups[:, :1].repeat(columns.max() + 1, 1)
    totals = np.zeros((*distinct.shape, counts.shape[2]), int)
    distinct[rows, columns] = groups
    np.add.at(totals, (rows, columns), counts[rows, order])
    return distinct, totals


class ZoomingScorer:
    def __init__(self, design: "ZoomingDesign", world: AdditiveWorld, most_sensors: int) -> None:
        self._design, self._world, self._truth = design.for_kinds(world.kinds), world, None
        if not world.shared and min(noise.sigma for noise in world.noises) >= FINEST_NOISE:
            quantizer, timetable = self._design.quantizer, self._design.timetable
            laws = laws_in(world, quantizer, timetable, most_sensors, design.device)
            self._truth = ZoomingCentre(timetable, *laws)

    def _terms(self, theta: np.ndarray, sensors: int, rng: np.random.Generator) -> list[Tensor]:
        """Return the terms of the deployed rule and of any best one."""
        design, world, truth = self._design, self._world, self._truth
        encoder, centre = design.encoder(), design.centre()
        readings = world.readings(theta, sensors, rng)
        faults = (design.quantizer.scheme.bits, world.failure_prob, world.flip_prob)
        channel = Channel.drawn(readings.shape, *faults, rng)
        state, heard, rounds = encoder.start(sensors), centre.start(len(theta), None), []
        for part in centre.rounds(sensors):
            groups, own = centre.groups(heard, part.stop - part.start), readings[:, part]
            state, sent = encoder.encode(state, own, own, heard.broadcast)
            counts = tally(channel[:, part](sent), groups.shape[1], design.quantizer.num_messages)
            heard = centre.count(heard, groups, counts)
            rounds.append((groups, counts))
        errors = (heard.belief.mean - torch.from_numpy(theta)).square()
        seconds = [errors]
        if truth:  # whose own broadcasts go unused, so it can hear all the later rounds at once
            known = truth.count(truth.start(len(theta), None), *rounds[0])
            if later := rounds[1:]:
                known = truth.count(known, *_merged(*map(np.hstack, zip(*later, strict=True))))
            best = known.belief
            seconds = [best.variance + (heard.belief.mean - best.mean).square(), best.variance]
        return [torch.stack([torch.ones_like(errors), each, errors**2]) for each in seconds]

    def scores(
        self, sensors: int, methods: Collection[str], headline: bool, rng: np.random.Generator
    ) -> dict[str, Score]:
        refuse_means(methods)
        centres = filter(None, (self._design.centre(), self._truth))
        block = max(1, min(CHUNK // sensors, *(centre.block for centre in centres)))

        def batch() -> list[Tensor]:
            parts = np.array_split(self._world.prior.sample(BATCH, rng), -(-BATCH // block))
            terms = [self._terms(theta, sensors, rng) for theta in parts]
            return [torch.cat(column, 1) for column in zip(*terms, strict=True)]

        scores = sample_until(batch, PRECISIONS[headline], 1, MOST_BATCHES[headline])
        return dict(zip(("posterior", "bound"), scores, strict=False))

    def deployed(self, sensors: int, rng: np.random.Generator) -> Score:
        return self.scores(sensors, ["posterior"], False, rng)["posterior"]
