"""Sensors with unlike noise."""

import numpy as np
import pytest
from scipy import stats

from distest_cli.base.resolve import resolve, under_conditions
from distest_cli.evaluation.floor import additive_information, floor
from distest_cli.evaluation.unquantized import _sampled, unquantized
from distest_cli.sources.additive import AdditiveWorld
from tests.sensors import brute_force, cell_chances
from tests.support import scores, trained

THETA = (np.arange(2000) + 0.5)[:, None] / 1000 - 1
SIGMA = (1 / 30) ** 0.5  # 10 dB
SMALL = {"snr_db": 10, "noise.scales": [1, 3], "k_s": 5, "k_f": 5, "eval.sensors": 5}


@pytest.mark.parametrize("scales", [[1, 3], [2], [4, 1, 2]])
@pytest.mark.slow
def test_the_mse_is_that_of_brute_force_whatever_the_noise_at_evaluation(scales):
    design, settings = trained(**SMALL, groups=4, effort=0.05, scheme="onehot", knowledge="model")
    table = scores(design, under_conditions(settings, {"noise.scales": scales}))
    laws = []
    for sensor in range(5):
        knots = design.quantizer.knots[sensor % 4]
        sigma = SIGMA * scales[sensor % len(scales)]
        if design.quantizer.edges:
            edges = design.quantizer.edges[sensor % 4]
            laws.append(cell_chances(edges, stats.norm.cdf(edges.positions, THETA, sigma), 4))
        else:
            cuts = np.linspace(knots[0], knots[-1], 3000)
            cells = np.diff(stats.norm.cdf(cuts, THETA, sigma), prepend=0, append=1)
            middles = np.r_[cuts[0], (cuts[1:] + cuts[:-1]) / 2, cuts[-1]]
            laws.append(cells @ design.quantizer.group_probs(sensor % 4, middles))
    assert table.mse.to_numpy() == pytest.approx(brute_force(design, THETA, laws), rel=1e-3)


def test_each_kind_gets_a_network_and_real_bits_agree():
    keys = {"k_s": 21, "k_f": 21, "eval.sensors": 21, "failure_prob": 0.1, "fusion": "network"}
    design, settings = trained(**SMALL | keys, steps=40, restarts=1, samples=4000, noise="laplace")
    table = scores(design, settings, ["network", "bound", "simulated"])
    assert design.quantizer.groups == 2
    assert table.mse["network"] < 1.05 * table.mse["bound"]
    assert abs(table.mse["network"] - table.mse["simulated"]) < 4 * table.stderr["simulated"]


def test_a_design_for_unlike_noise_can_be_tested_without_any():
    design, settings = trained(**SMALL, steps=5, restarts=1, knowledge="model")
    plain, scaled = (
        scores(design, under_conditions(settings, {"snr_db": None, "noise.scales": scales})).mse
        for scales in ([1], [1, 3])
    )
    assert plain.to_numpy() == pytest.approx(scaled)


def test_the_limits_add_up_the_kinds_information():
    settings = resolve({"snr_db": 10, "noise.scales": [1, 2, 4], "eval.sensors": 61})
    information = (21 + 20 / 4 + 20 / 16) / SIGMA**2
    root = (2 / np.pi * information) ** 0.5
    world, rng = AdditiveWorld.of(settings.tested), np.random.default_rng(0)
    alike = AdditiveWorld.of(resolve({"snr_db": 10 * np.log10(information / 3)}).tested)
    assert floor(world, 61, 1, additive_information(world, 1)).mse == pytest.approx(
        (1 - np.tanh(root) / root) / root**2, rel=1e-3
    )
    raw, sampled = unquantized(world, 61, rng), _sampled(world, 61, rng)
    assert raw.mse == pytest.approx(unquantized(alike, 1, rng).mse)
    assert raw.mse == pytest.approx(sampled.mse, abs=4 * sampled.stderr + 0.003 * raw.mse)


@pytest.mark.slow
def test_three_grades_reach_their_target():
    keys = {"snr_db": 16, "noise.scales": [1, 2, 4], "k_s": 60, "eval.sensors": 60}
    design, settings = trained(**keys, groups="auto")
    assert scores(design, settings).mse["posterior"] <= 8.5e-4
    edges = np.reshape([len(e.positions) for e in design.quantizer.edges], (-1, 3)).mean(0)
    assert edges[0] > edges[1] > edges[2]
