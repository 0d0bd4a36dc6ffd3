"""Train a filter on clusters of a table's rows, or on the laws of a simulated world."""

import math
from collections.abc import Iterator

import numpy as np

from distest_cli.base.devices import array
from distest_cli.base.errors import InputError
from distest_cli.designs.filtering.cells import CellSearch
from distest_cli.designs.filtering.design import FilterDesign
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.sources.lattice import power_of_two
from distest_cli.sources.prior import Prior
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.motion import Motion

LEAST_NODES, MOST_NODES, MOST_GROUPS = 64, 1024, 16


def _filter(task: TrainingTask, quantizer: Quantizer) -> FilterDesign:
    """Its nodes resolve a step's move, and the least error that the sensors could leave."""
    s, known = task.settings, task.knowledge()
    assert isinstance(known.prior, Prior)
    move = math.sqrt((1 - s.prior.correlation**2) * known.prior.variance)
    settled = max(known.least_noise**2 / s.k_f, move**2 / 4 ** min(s.k_f * s.bits, 20))
    wanted = 2 / min(move, 1.3 * math.sqrt(settled))
    rule = known.posterior(quantizer, power_of_two(wanted, LEAST_NODES, MOST_NODES))
    order = rule.law.nodes.argsort(stable=True)
    nodes, weights, spread = (
        x[order].cpu() for x in (rule.law.nodes, rule.law.weights, rule.spread)
    )
    law = MessageLaw(nodes, weights.clamp_min(1e-9), rule.law.probs[:, order].cpu())
    motion = Motion.gauss_markov(array(weights), s.prior.correlation)
    return FilterDesign(known.prior.scale, quantizer, PosteriorFusion(law, spread), motion=motion)


def _staggered(task: TrainingTask) -> Quantizer:
    """Return thresholds that together cut the readings' range evenly. They have no aliases."""
    s, known, size = task.settings, task.knowledge(), 2**task.settings.bits
    each = max(min(s.k_f, MOST_GROUPS) // known.kinds, 1)
    cuts = np.linspace(*known.edge_objective.source.span(), each * (size - 1) + 2)[1:-1]
    groups = range(each * known.kinds)
    return known.of_edges([Edges(cuts[x // known.kinds :: each], np.arange(size)) for x in groups])


def _candidates(task: TrainingTask, earlier: dict[str, TrainingResult]) -> Iterator[TrainingResult]:
    """Yield filters, the best first."""
    quantizer = earlier["none"].design.opening
    assert quantizer
    if task.rows:
        to_beat = earlier["sensors"].mse if "sensors" in earlier else math.inf
        yield from CellSearch(task.folds, task.checkpoint).ranked(quantizer, to_beat)
    else:
        quantizers = [quantizer] + ([] if task.settings.quantizer_file else [_staggered(task)])
        results = (task.validated(TrainingResult(_filter(task, each))) for each in quantizers)
        yield from sorted(results, key=lambda each: each.mse)


def train(task: TrainingTask, earlier: dict[str, TrainingResult]) -> TrainingResult | None:
    """Return None if memory=auto finds no filter that is safe from aliases."""
    s = task.settings
    safe = next(
        (each for each in _candidates(task, earlier) if not each.design.aliased(s.k_f)), None
    )
    if not safe and s.memory == "fusion":
        raise InputError(
            "values that lie apart send alike messages, so a filter could lock onto the wrong one; "
            f"set memory=auto{', or give another quantizer' if s.quantizer_file else ''}"
        )
    return safe
