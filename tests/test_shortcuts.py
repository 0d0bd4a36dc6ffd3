"""Each quick way to compute something, against the plain way."""

import numpy as np
import pytest
import torch

from distest_cli.base.devices import CPU, tensor
from distest_cli.evaluation.mse import score_rules
from distest_cli.models.fusion import PosteriorFusion
from distest_cli.models.network import Network
from distest_cli.theory.counts import Fleet, list_outcomes
from distest_cli.theory.halves import halved_moments
from distest_cli.theory.law import MessageLaw, bit_means, joint_of_bits
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk
from distest_cli.training.optimisers import Adam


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


def test_the_networks_written_gradient():
    network, rng = Network((2, 5, 4, 3), copies=2), np.random.default_rng(0)
    weights, inputs = tensor(network.random_weights(rng), CPU), tensor(rng.normal(size=(9, 2)), CPU)
    assert torch.autograd.gradcheck(lambda w: network(w, inputs), weights.requires_grad_())


def test_adam_follows_its_definition():
    weights, mean, square = np.array([1.0, -2, 1e-9]), 0, 0
    adam = Adam(tensor(weights.copy(), CPU).requires_grad_())
    for step in range(1, 30):
        adam.step(adam.weights.square().sum(), 0.1)
        mean, square = 0.9 * mean + 0.2 * weights, 0.999 * square + 0.004 * weights**2
        weights -= 0.1 * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
    assert adam.weights.detach().numpy() == pytest.approx(weights, rel=1e-6)
