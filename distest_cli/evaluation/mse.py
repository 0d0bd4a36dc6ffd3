"""The MSE of fusion rules under a true law: summed over all counts, or sampled if too many."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.errors import InputError
from distest_cli.models.design import Rule, Score
from distest_cli.models.fusion import EstimatorFusion, PosteriorFusion
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.sources.world import World
from distest_cli.theory.angles import short_way
from distest_cli.theory.belief import Belief
from distest_cli.theory.counts import Fleet, Outcomes, listed_outcomes, precision_for
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import (
    DENSE_NODES,
    NEGLIGIBLE,
    TILE,
    merged,
    moments,
    powers,
    weighted_sums,
)
from distest_cli.theory.reception import message_counts
from distest_cli.theory.risk import (
    bayes_risk,
    error_terms,
    fourth_terms,
    fusion_risk,
    posterior_mean,
)
from distest_cli.theory.sampling import sampler

MOST_LISTED = 200_000
BATCH = 8192
VECTOR_BATCH = 2048  # a vector's draws cost far more
MOST_SYMBOLS = 128  # of soft decisions; with more, fewer draws are made in the same time
MOST_BATCHES = 48
PATIENCE = 4  # batches after which twice the standard error will do
REPLICA_DRAWS = 512  # count vectors on which laws are compared; their own error then cancels
REPLICAS = 8  # of a sampled law; its error is then known to a quarter
PRECISION = 0.004  # relative standard error that ends sampling
ScoreRows = Iterator[tuple[str, int, Score]]


def widened(scores: Mapping[str, Score], shares: Mapping[str, float]) -> dict[str, Score]:
    """Return the scores with these shares of their MSEs added to their standard errors."""
    return {
        name: replace(score, stderr=math.hypot(score.stderr, shares[name] * score.mse))
        for name, score in scores.items()
    }


def rule_terms(products: Tensor, estimates: Tensor | None, components: int = 1) -> Tensor:
    """Return [3, outcomes]: the mass, and the shares of the error's second and fourth powers.

    With no ``estimates``, they are those of the best rule.
    """
    m = products[:, : components + 2]
    f = posterior_mean(m) if estimates is None else estimates
    return torch.stack([m[:, 0], error_terms(m, f), fourth_terms(products, f)])


def _angle_terms(law: MessageLaw, counts: Tensor, mass: Tensor, points: Tensor | None) -> Tensor:
    """Return ``rule_terms`` for an angle. No few moments give an error the short way round."""
    prior, logs, parts = Belief.over(law.points, law.weights.log()), law.log_probs().T, []
    for rows in torch.arange(len(counts)).split(max(1, TILE // len(law.nodes))):
        belief = prior.update(counts[rows].flatten(1) @ logs)
        cos, sin = (belief.mean if points is None else points[rows]).T
        estimates = torch.atan2(sin, cos) * (law.period / (2 * math.pi))
        squares = short_way(law.nodes - estimates[:, None], law.period).square()
        second = belief.probs * squares
        parts.append(torch.stack([second.sum(1), (second * squares).sum(1)]))
    return torch.cat([mass[None], mass * torch.cat(parts, 1)])


def _terms(
    outcomes: Outcomes, law: MessageLaw, rules: Sequence[Rule | None], dense: bool = False
) -> list[Tensor]:
    """Return each rule's terms [3, counts] for the counts that can occur."""
    products = weighted_sums(outcomes, law, powers(law, True), None if dense else NEGLIGIBLE)
    possible = (products[:, 0] > 1e-17).nonzero()[:, 0]
    products, counts = products[possible], outcomes.counts[possible].to(products)
    estimates = (rule and rule(counts) for rule in rules)
    if law.period:
        return [_angle_terms(law, counts, products[:, 0], points) for points in estimates]
    return [rule_terms(products, each, law.points.shape[1]) for each in estimates]


def _for_samples(rule: Rule | None, sensors: int) -> Rule | None:
    """Return the rule without the nodes and the digits that a sample could not notice."""
    if not isinstance(rule, PosteriorFusion):
        return rule
    law = rule.law.thinned(sensors)
    thinned = replace(rule, law=law, spread=torch.zeros_like(law.nodes))
    return lambda counts: thinned(counts.to(precision_for(sensors))).double()


def _score(terms: Tensor, sampled: bool) -> Score:
    mass, second, fourth = terms / terms[0].sum()
    mse = second.sum().clamp_min(0)
    stderr, variance = (second - mse * mass).norm() * sampled, (fourth.sum() - mse**2).clamp_min(0)
    return Score(*torch.stack([mse, stderr, variance]).tolist())


def sample_until(
    batch: Callable[[], list[Tensor]],
    precision: float,
    least_batches: int,
    most_batches: int = MOST_BATCHES,
) -> list[Score]:
    """Return each rule's score from batches of its terms, drawn until all are precise enough."""
    batches = []
    for number in range(most_batches):
        batches.append(batch())
        scores = [_score(torch.cat(parts, 1), True) for parts in zip(*batches, strict=True)]
        enough = precision * (1 if number < PATIENCE else 2)
        if len(batches) >= least_batches and all(
            score.stderr <= enough * score.mse for score in scores
        ):
            break
    return scores


@torch.no_grad()
def score_rules(
    law: MessageLaw,
    fleet: Fleet,
    rules: Mapping[str, Rule | None],
    rng: np.random.Generator,
    independent_bits: bool = False,
    precision: float = PRECISION,
    batch: int = BATCH,
    least_batches: int = 1,
) -> dict[str, Score]:
    """Return each rule's MSE; None stands for the best rule. All rules see the same counts.

    ``independent_bits`` promises that the law is a product over bits and that every rule
    depends on the bit means alone.
    """
    if outcomes := listed_outcomes(fleet, law.probs, MOST_LISTED, independent_bits):
        terms = _terms(outcomes, law, list(rules.values()))
        return {name: _score(part, False) for name, part in zip(rules, terms, strict=True)}
    # A posterior mean that was built for another law fails in places of its own.
    posteriors = (r for r in rules.values() if isinstance(r, PosteriorFusion | EstimatorFusion))
    believed = next((rule.law for rule in posteriors), None)
    law, used = law.thinned(fleet.sensors), [_for_samples(r, fleet.sensors) for r in rules.values()]
    if (share := MOST_SYMBOLS / law.num_messages) < 1:
        batch, precision = round(batch * share), precision / math.sqrt(share)
    draw, dense = sampler(law, fleet, rng, believed), len(law.nodes) <= DENSE_NODES

    def next_batch() -> list[Tensor]:
        return _terms(draw(batch).in_precision(fleet.sensors), law, used, dense)

    scores = sample_until(next_batch, precision, least_batches)
    return dict(zip(rules, scores, strict=True))


@torch.no_grad()
def law_errors(
    law: MessageLaw,
    replicas: Iterable[MessageLaw],
    fleet: Fleet,
    rules: Mapping[str, Rule | None],
    rng: np.random.Generator,
) -> dict[str, float]:
    """Return, as a share of each rule's MSE, how far it moves under laws as likely as ``law``."""
    if not (outcomes := listed_outcomes(fleet, law.probs, REPLICA_DRAWS)):
        outcomes = sampler(law.thinned(fleet.sensors), fleet, rng)(REPLICA_DRAWS)
    estimates = [rule and rule(outcomes.counts) for rule in rules.values()]

    def risks(each: MessageLaw) -> list[float]:
        m = moments(outcomes, each.thinned(fleet.sensors))
        return [float(bayes_risk(m) if f is None else fusion_risk(m, f)) for f in estimates]

    own = np.array(risks(law)) + 1e-300
    moves = np.array([risks(replica) for replica in replicas]) / own - 1
    return dict(zip(rules, np.sqrt((moves**2).mean(0)).tolist(), strict=True))


def score_means(law: MessageLaw, fleet: Fleet, scheme: Scheme) -> Score:
    """Return the least MSE of any rule that sees only what the paper's fusion centre sees."""
    if not (outcomes := listed_outcomes(fleet, law.probs, MOST_LISTED)):
        raise InputError(f"method means needs at most {MOST_LISTED:,} count vectors; lower sensors")
    counts = message_counts(outcomes.counts, fleet.link.channel, scheme.bits)
    m = merged(scheme.means(counts), moments(outcomes, law))[1]
    return Score(float(bayes_risk(m)))


def scores_in(
    world: World,
    quantizer: Quantizer,
    law: MessageLaw,
    sensors: int,
    rules: Mapping[str, Rule | None],
    rng: np.random.Generator,
    independent: bool = False,
    least_batches: int = 1,
) -> dict[str, Score]:
    """Score the rules. If the law came from samples, the standard errors allow for that too."""
    fleet = Fleet(sensors, law.groups, world.link)
    if not rules:
        return {}
    if not world.sampled:
        return score_rules(law, fleet, rules, rng, independent, least_batches=least_batches)
    replicas = (each.tiled(law.groups) for each in world.replicas(quantizer, law, REPLICAS, rng))
    shares = law_errors(law, replicas, fleet, rules, rng)
    precision = max(PRECISION, min(shares.values()) / 3)  # more draws would not lower the sum
    batch, least = (BATCH, least_batches) if law.nodes.ndim == 1 else (VECTOR_BATCH, 1)
    return widened(
        score_rules(law, fleet, rules, rng, independent, precision, batch, least), shares
    )
