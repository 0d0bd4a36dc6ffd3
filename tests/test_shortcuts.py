"""Each quick way to compute something, against the plain way."""

from functools import partial

import numpy as np
import pytest
import torch

import distest_cli
from distest_cli.base.devices import CPU, tensor
from distest_cli.base.resolve import resolve, under_conditions
from distest_cli.evaluation.mse import score_rules
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.halving import Candidate, Stage, successive_halving
from distest_cli.search.optimisers import Adam
from distest_cli.theory.belief import Belief
from distest_cli.theory.counts import Fleet, list_outcomes
from distest_cli.theory.edges import cells_of
from distest_cli.theory.halves import halved_moments
from distest_cli.theory.law import MessageLaw, bit_means, joint_of_bits
from distest_cli.theory.moments import moments, powers, weighted_sums
from distest_cli.theory.pairwise import vector_risk
from distest_cli.theory.risk import bayes_risk
from tests.support import QUICK


def waves(depth, size=1024):
    """Three groups: a ramp, and two waves in quadrature. Noise would lessen ``depth``."""
    theta = (np.arange(size) + 0.5) / size * 2 - 1
    ones = 0.5 + depth * np.stack([theta, np.sin(5 * theta), np.cos(5 * theta)])
    parts = (theta, np.full(size, 1 / size), np.stack([1 - ones, ones], 2))
    return MessageLaw(*(tensor(part, CPU) for part in parts))


@pytest.mark.parametrize("independent", [False, True])
def test_two_halves_give_the_whole_matrixs_risk_and_gradient(independent):
    nodes = torch.linspace(-1, 1, 60).double()
    logits = (4 * torch.sin(nodes[:, None] * torch.tensor([1, 3, 4, 7]))).requires_grad_()
    probs = joint_of_bits(bit_means(logits.softmax(1))) if independent else logits.softmax(1)
    law = MessageLaw(nodes, (nodes + 2) / 120, probs[None])
    whole = bayes_risk(moments(list_outcomes(Fleet(30), 4), law, negligible=None))
    halved = bayes_risk(halved_moments(law, 30, independent, -30))
    assert halved.item() == pytest.approx(whole.item(), rel=1e-9)
    gradients = [
        torch.autograd.grad(risk, logits, retain_graph=True)[0] for risk in (whole, halved)
    ]
    assert torch.allclose(*gradients, rtol=0, atol=1e-11)


@pytest.mark.parametrize("size", [1000, 7])
def test_the_posterior_skips_only_negligible_nodes(size):
    law, rng = waves(0.45, size), np.random.default_rng(0)
    sensors = rng.choice([0, 3, 300], (2000, 1))
    ones = rng.binomial(sensors, rng.random((2000, 3)))  # mostly far from the law
    counts = tensor(np.stack([sensors - ones, ones], 2), CPU)
    posterior = torch.einsum("rgl,gnl->rn", counts, law.probs.log()).softmax(1)
    mean, variance = PosteriorFusion(law, 0 * law.nodes).with_variance(counts)
    assert torch.allclose(mean, posterior @ law.nodes, rtol=0, atol=1e-10)
    assert torch.allclose(variance, posterior @ law.nodes**2 - mean**2, rtol=0, atol=1e-10)


def test_thinning_keeps_the_risk_and_spares_a_ragged_law():
    law, outcomes = waves(0.45), list_outcomes(Fleet(45, 3), 2)
    thinned = law.thinned(45)
    assert len(thinned.nodes) <= 256
    risks = [bayes_risk(moments(outcomes, each)).item() for each in (law, thinned)]
    assert risks[1] == pytest.approx(risks[0], rel=5e-4)
    rough = law.probs + (torch.arange(1, 1025) % 4 > 1)[:, None] * torch.tensor([0.008, -0.008])
    assert len(MessageLaw(law.nodes, law.weights, rough).thinned(12).nodes) == 1024


@pytest.mark.parametrize("depth", [0.36, 0.48])
def test_sampling_sees_the_rare_errors_of_a_rule_built_for_another_law(depth, monkeypatch):
    believed, law, fleet = waves(0.44, 512), waves(depth, 512), Fleet(120, 3)
    rules = {"": PosteriorFusion(believed, 0 * believed.nodes)}
    exact = score_rules(law, fleet, rules, None)[""]
    assert exact.stderr == 0 and exact.trial_variance > 15 * exact.mse**2
    monkeypatch.setattr("distest_cli.evaluation.mse.MOST_LISTED", 0)
    for seed in range(2):
        sampled = score_rules(law, fleet, rules, np.random.default_rng(seed))[""]
        assert abs(sampled.mse - exact.mse) < 4 * sampled.stderr < 0.033 * exact.mse


def test_adam_follows_its_definition():
    weights, mean, square = np.array([1.0, -2, 1e-9]), 0, 0
    adam = Adam([point := tensor(weights.copy(), CPU).requires_grad_()])
    for step in range(1, 30):
        adam.step(point.square().sum(), 0.1)
        mean, square = 0.9 * mean + 0.2 * weights, 0.999 * square + 0.004 * weights**2
        weights -= 0.1 * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
    assert point.detach().numpy() == pytest.approx(weights, rel=1e-6)


@pytest.mark.parametrize(("centre", "spread"), [(0, 1), (1e9, 1e-6), (-5, 1e-200), (0, 1e30)])
def test_buckets_find_the_cells_that_bisection_does(centre, spread):
    rng = np.random.default_rng(0)
    cuts = np.sort(centre + spread * rng.standard_t(2, 40))
    awkward = [*cuts, *np.nextafter(cuts, -np.inf), np.nan, np.inf, -np.inf, 1e308, -1e308, 0]
    readings = np.r_[centre + spread * rng.standard_t(1, 20_000), awkward].reshape(-1, 2)
    assert (cells_of(cuts, readings) == np.searchsorted(cuts, readings, "right")).all()


def test_a_table_is_read_as_numpy_would():
    rng = np.random.default_rng(0)
    knots, controls = np.sort(rng.normal(size=50)), rng.random((50, 1))
    readings = np.r_[rng.standard_t(1, 20_000), knots, np.nan, np.inf, -np.inf]
    probs = Quantizer(Scheme("binary", 1), [knots], [controls]).group_probs(0, readings)
    np.testing.assert_allclose(probs[:, 1], np.interp(readings, knots, controls[:, 0]), atol=1e-14)


def test_the_gradient_of_a_vectors_surrogate_is_its_slope():
    rng = np.random.default_rng(0)
    points, nodes = (tensor(rng.normal(size=(12, size)), CPU) for size in (3, 2))
    weights = tensor(rng.dirichlet([1] * 12), CPU)
    risk = partial(vector_risk, nodes=nodes, weights=weights)
    assert torch.autograd.gradcheck(risk, [points.requires_grad_()])


def test_known_group_sizes_change_no_sum():
    law, fleet = waves(0.45, 64), Fleet(8, 3)
    parts = (list_outcomes(fleet, 2), law, powers(law), None)
    assert torch.allclose(weighted_sums(*parts, fleet.sizes), weighted_sums(*parts), atol=1e-15)


def test_a_belief_is_bayes_rule_in_any_order():
    rng = np.random.default_rng(0)
    nodes, prior = tensor(rng.normal(size=(9, 2)), CPU), tensor(rng.dirichlet([1] * 9), CPU)
    first, second = tensor(rng.random((2, 4, 9)), CPU)
    posterior = prior * first * second / (prior * first * second).sum(1, keepdim=True)
    start = Belief.over(nodes, prior.log())
    for a, b in ((first, second), (second, first)):
        belief = start.update(a.log()).update(b.log() - 5000)
        assert torch.allclose(belief.mean, posterior @ nodes)
        assert torch.allclose(belief.variance, posterior @ nodes**2 - (posterior @ nodes) ** 2)


def test_halving_spends_its_steps_on_the_best_and_resumes():
    calls, checkpoint = [], Checkpoint(CPU)

    def descend(pool, stage, number):
        calls.append([int(each.design["name"]) for each in pool])
        scores = [each.score / stage.steps ** int(each.design["name"]) for each in pool]
        return [Candidate(c.design, x, (x,)) for c, x in zip(pool, scores, strict=True)]

    pool = [Candidate({"name": torch.tensor(n)}, 1.0 + n) for n in range(4)]
    for _ in range(2):
        [best] = successive_halving(pool, [Stage(3, 2), Stage(1, 4)], descend, checkpoint, "")
        assert calls == [[0, 1, 2], [2]] and best.losses == (3 / 4, 3 / 64)


def test_a_huge_fleet_gets_fewer_trials_unless_they_are_asked_for():
    usual, asked = resolve({"k_s": 100_000}), resolve({"eval.trials": 10_000})
    assert [usual.eval.trials_at(k) for k in (1000, 100_000)] == [10_000, 2000]
    for settings in (asked, under_conditions(usual, {"eval.trials": 10_000})):
        assert settings.eval.trials_at(100_000) == 10_000
    run = {"eval.sensors": [20], "eval.trials": 300, "eval.most_readings": 1000}
    model = distest_cli.fit(**QUICK | run)
    assert "has 50 trials of 20 readings" in "".join(model._assessed.report)
