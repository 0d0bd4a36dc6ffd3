"""The MSE of fusion rules under a true law: summed over all counts, or sampled if too many."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array
from distest_cli.base.errors import InputError
from distest_cli.models.fusion import fusion_inputs
from distest_cli.models.scheme import Scheme
from distest_cli.theory.counts import Fleet, Outcomes, count_outcomes, list_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk, error_terms, posterior_mean
from distest_cli.theory.sampling import sample_outcomes

MOST_LISTED = 200_000
MOST_CELLS = 20_000_000  # count vectors × groups × messages
BATCH = 8192
MOST_BATCHES = 48
SCOUTS = 2
SUSPECTS = 512
PRECISION = 0.004  # relative standard error that ends sampling; twice it will do if that is slow

Rule = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Score:
    """An MSE, its standard error (0 if computed), and the variance of one squared error."""

    mse: float
    stderr: float = 0.0
    trial_variance: float = 0.0


def can_list(fleet: Fleet, levels: int, independent_bits: bool = False) -> bool:
    rows = count_outcomes(fleet, levels, independent_bits)
    return rows <= min(MOST_LISTED, MOST_CELLS // (fleet.groups * levels))


def _terms(
    outcomes: Outcomes, law: MessageLaw, rules: Mapping[str, Rule | None]
) -> tuple[Tensor, Tensor]:
    """Return the counts that can occur, and their terms [rules, 3, counts].

    The terms are a count vector's mass and its shares of the error's second and fourth powers.
    """
    m = moments(outcomes, law, order=4)
    possible = m[:, 0] > 1e-17
    m, counts = m[possible], outcomes.counts[possible]
    estimates = [posterior_mean(m) if rule is None else rule(counts) for rule in rules.values()]
    terms = [torch.stack([m[:, 0], error_terms(m, f), error_terms(m, f, 4)]) for f in estimates]
    return counts, torch.stack(terms)


def _suspects(counts: Tensor, terms: Tensor, rng: np.random.Generator) -> Tensor:
    """Pick count vectors by their share of the rules' errors."""
    errors = terms[:, 1].clamp_min(0) + 1e-300
    shares = array((errors / errors.sum(1, keepdim=True)).mean(0))
    return counts[torch.from_numpy(rng.choice(len(shares), SUSPECTS, p=shares)).to(counts.device)]


def _score(terms: Tensor, sampled: bool) -> Score:
    mass, second, fourth = terms / terms[0].sum()
    mse = second.sum().clamp_min(0)
    stderr = float((second - mse * mass).norm()) if sampled else 0.0
    return Score(float(mse), stderr, float((fourth.sum() - mse**2).clamp_min(0)))


@torch.no_grad()
def score_rules(
    law: MessageLaw,
    fleet: Fleet,
    rules: Mapping[str, Rule | None],
    rng: np.random.Generator,
    independent_bits: bool = False,
    precision: float = PRECISION,
    batch: int = BATCH,
) -> dict[str, Score]:
    """Return each rule's MSE; None stands for the best rule. All rules see the same counts.

    ``independent_bits`` promises that the law is a product over bits and that every rule
    depends on the bit means alone.
    """
    if can_list(fleet, law.levels, independent_bits):
        outcomes = list_outcomes(fleet, law.levels, independent_bits).like(law.probs)
        terms = _terms(outcomes, law, rules)[1]
        return {name: _score(part, False) for name, part in zip(rules, terms, strict=True)}
    # A rule that was built for another law fails in places of its own. So each batch is drawn
    # partly around the errors of the last one, and the first few, which only scout, are dropped.
    scouts = SCOUTS if any(rules.values()) else 0
    law, suspects = law.thinned(fleet.sensors), None
    batches: list[Tensor] = []
    for number in range(-scouts, MOST_BATCHES):
        draws = batch if number >= 0 else batch // 4
        counts, terms = _terms(sample_outcomes(law, fleet, draws, rng, suspects), law, rules)
        suspects = _suspects(counts, terms, rng) if scouts else None
        if number < 0:
            continue
        batches.append(terms)
        scores = [_score(part, True) for part in torch.cat(batches, 2)]
        enough = precision * (1 if number < 4 else 2)
        if all(score.stderr <= enough * score.mse for score in scores):
            break
    return dict(zip(rules, scores, strict=True))


def score_means(law: MessageLaw, fleet: Fleet, scheme: Scheme) -> Score:
    """Return the least MSE of any rule that sees only what the paper's fusion centre sees."""
    if not can_list(fleet, law.levels):
        raise InputError(f"method means needs at most {MOST_LISTED:,} count vectors; lower sensors")
    outcomes = list_outcomes(fleet, law.levels).like(law.probs)
    seen = fusion_inputs(scheme, outcomes.counts).round(decimals=9)
    kinds, rows = seen.unique(dim=0, return_inverse=True)
    m = moments(outcomes, law)
    return Score(float(bayes_risk(m.new_zeros(len(kinds), 3).index_add_(0, rows, m))))
