"""Edges, their law, and the guide that searches them."""

import numpy as np
import pytest
import torch
from scipy import stats

from distest_cli.base.devices import CPU, tensor
from distest_cli.base.resolve import resolve
from distest_cli.designs.edges.risks import EdgeBatch, EdgeLaw
from distest_cli.designs.edges.starts import gray_cells, gray_code
from distest_cli.evaluation.mse import score_rules
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.search.knowledge.additive import AdditiveKnowledge
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.theory.counts import Fleet
from distest_cli.theory.edges import Edges
from distest_cli.theory.pairwise import embed, nuisance_risk, pairwise_risk
from tests.support import random_edges

SCHEMES = [Scheme("binary", 1), Scheme("parallel", 2), Scheme("onehot", 3)]


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize(("centre", "half"), [(0, 1), (1e9, 2.5), (3e-12, 1e-12)])
def test_a_table_of_edges_gives_them_back_and_ignores_the_dither(scheme, centre, half):
    rng = np.random.default_rng(scheme.bits)
    groups = [
        e.mapped(lambda x: centre + half * x) for e in random_edges(rng, 4, scheme.num_messages)
    ]
    quantizer = Quantizer.of_edges(scheme, groups, centre - half, centre + half)
    readings = centre + half * rng.uniform(-2, 2, (500, 8))
    messages = quantizer.encode(readings, rng.random(readings.shape))
    for sensor, column in enumerate(readings.T):
        given, found = groups[sensor % 4], quantizer.edges[sensor % 4]
        assert found.positions == pytest.approx(given.positions, abs=1e-6 * half, rel=0)
        expected = given.messages[(column[:, None] >= given.positions).sum(1)]
        assert np.array_equal(messages[:, sensor], expected)
        assert np.array_equal(quantizer.group_probs(sensor % 4, column).argmax(1), expected)


def test_a_ramp_has_no_edges():
    assert not Quantizer(SCHEMES[0], [np.array([0, 1.0])], [np.array([[0], [1.0]])]).edges


def test_pruning_drops_far_edges_and_slivers():
    edges = Edges(
        np.array([-9, -0.5, 0.1, 0.102, 0.4, 0.41, 9]), np.array([3, 0, 1, 0, 1, 2, 3, 0])
    )
    pruned = edges.pruned(-2, 2, 0.02)
    assert pruned.positions == pytest.approx([-0.5, 0.405])
    assert pruned.messages.tolist() == [0, 1, 3]


@pytest.mark.parametrize("snr_db", [0, 20, 70])
def test_the_law_is_the_chance_of_each_cell(snr_db):
    groups = random_edges(np.random.default_rng(0), 3, 4)
    world = AdditiveWorld.of(resolve({"snr_db": snr_db}).tested)
    law = world.law(Quantizer.of_edges(SCHEMES[1], groups, -1, 1), 256, CPU)
    for edges, probs in zip(groups, law.probs, strict=True):
        below = stats.norm.cdf(edges.positions, law.nodes[:, None], world.noise.sigma)
        expected = np.diff(below, prepend=0, append=1) @ np.eye(4)[edges.messages]
        assert probs.numpy() == pytest.approx(expected, abs=1e-9)


def test_without_noise_the_risk_is_the_variance_of_the_cells_however_narrow():
    cuts = np.sort(np.random.default_rng(1).uniform(-1, 1, 9))
    groups = [Edges(cuts[i : i + 1], np.array([0, 1])) for i in range(9)]
    law = AdditiveWorld.of(resolve({}).tested).law(
        Quantizer.of_edges(SCHEMES[0], groups, -1, 1), 16, CPU
    )
    mse = score_rules(law, Fleet(9, 9), {"": None}, None)[""].mse
    assert mse == pytest.approx((np.diff(np.r_[-1, cuts, 1]) ** 3).sum() / 24, rel=1e-9)


def test_the_searchs_law_and_its_slope_are_the_true_ones():
    groups = random_edges(np.random.default_rng(2), 3, 4)
    known = AdditiveKnowledge(
        resolve({"snr_db": 10, "knowledge": "model", "scheme": "onehot"}), CPU
    )
    batch, world = EdgeBatch.of([groups], tensor(0, CPU)), known.worlds[0][1]
    positions = batch.positions.requires_grad_()
    probs = EdgeLaw(known.edge_objective, batch)(positions)[0]

    def true(shift):
        return world.law(
            known.of_edges([e.mapped(lambda x: x + shift) for e in groups]), 1024, CPU
        ).probs

    assert torch.allclose(probs, true(0), atol=1e-3)
    weights = torch.linspace(0, 1, 1024).double()[:, None] * torch.arange(4)
    slope = torch.autograd.grad((probs * weights).sum(), positions)[0].sum()
    expected = ((true(1e-4) - true(-1e-4)) * weights).sum() / 2e-4
    assert slope.item() == pytest.approx(expected.item(), rel=0.01)


@pytest.mark.parametrize(
    ("groups", "num_messages", "depth"), [(5, 2, 4), (7, 2, 3), (4, 2, 0), (3, 4, 2), (4, 4, 1)]
)
def test_a_ladder_names_every_cell_and_changes_one_bit_at_a_time(groups, num_messages, depth):
    cells = gray_cells(groups, num_messages, depth)
    words = np.stack(
        [e((np.arange(cells) + 0.5) / cells) for e in gray_code(groups, num_messages, depth)], 1
    )
    assert len(np.unique(words, axis=0)) == cells
    assert (np.bitwise_count(words[1:] ^ words[:-1]).sum(1) == 1).all()


@pytest.mark.parametrize("step", [0.5, 2, 4])
def test_the_pairwise_risk_of_a_straight_line_is_one_over_its_information(step):
    size = int(800 / step)
    nodes = torch.linspace(-1, 1, size).double()
    risk = pairwise_risk(400 * nodes[:, None], nodes, torch.ones_like(nodes) / size, 1e9)
    assert risk.item() == pytest.approx(1 / 400**2, rel=0.02)


def test_the_pairwise_risk_sees_gross_errors():
    """Two fast waves say where in a fold θ lies, and a ramp says, not too well, which fold."""

    def response(x):
        ones = np.stack([0.5 + 0.4 * x, *(np.sin(np.pi * (x + q)) ** 2 for q in (0, 0.25))])
        return np.stack([1 - ones, ones], 2)

    law = AdditiveWorld.of(resolve({}).tested).law(response, 256, CPU)
    true = score_rules(law, Fleet(150, 3), {"": None}, None)[""].mse
    guide = pairwise_risk(embed(law.probs, tensor([50] * 3, CPU)), law.nodes, law.weights, 150)
    cramer_rao = 1 / (400 * np.pi**2)
    assert 4 * cramer_rao < true < guide < 1.5 * true


def test_a_nuisance_costs_what_the_cramer_rao_bound_says():
    nodes, states = (
        torch.linspace(-1, 1, 50).double().expand(5, -1),
        torch.arange(5.0)[:, None, None],
    )
    slopes = np.array([[30.0, 0], [2, 1]])  # by θ, and by the state
    points = nodes[..., None] * tensor(slopes[0], CPU) + states * tensor(slopes[1], CPU)
    bound = np.linalg.inv(slopes @ slopes.T + np.diag([0, 12 / 25]))[0, 0]
    risk = nuisance_risk(points, nodes, torch.full_like(nodes, 1 / 250))
    assert risk.item() == pytest.approx(bound - 1 / 900, rel=1e-4)
