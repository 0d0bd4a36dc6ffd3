"""A simulated true value that is a vector."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import distest_cli
from distest_cli.base.devices import CPU, tensor
from distest_cli.base.link import Link
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import SAME_RATE
from distest_cli.evaluation.mse import score_rules
from distest_cli.figures.spec import read_table
from distest_cli.sources.functions.function import path_loss
from distest_cli.sources.functions.function import path_loss_arguments as arguments
from distest_cli.sources.lattice import along_axes, centres, prior_of, product, resampler
from distest_cli.theory.counts import Fleet, list_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk
from distest_cli.theory.sampling import DistinctMoments, sampler
from tests import sensors
from tests.sensors import ANCHORS, ROOM, brute_force, cell_chances
from tests.support import ROOT

SMALL = {"sensor": sensors.ranges, "prior": ROOM, "samples": 5000, "eval.trials": 4000}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("room")
    return distest_cli.train(**SMALL, k_s=6, groups="auto", effort=0.03, out=folder)


def random_law(components, groups, num_messages, seed=0):
    rng = np.random.default_rng(seed)
    nodes = rng.uniform(-1, 1, (40, components))
    logits = np.einsum("nd,gdm->gnm", nodes, rng.normal(0, 2, (groups, components, num_messages)))
    return MessageLaw(
        *(tensor(x, CPU) for x in (nodes, rng.dirichlet([3] * 40))), tensor(logits, CPU).softmax(2)
    )


@pytest.mark.parametrize("components", [2, 3])
def test_the_risk_and_its_fourth_power_against_every_pattern(components):
    law = random_law(components, 3, 2)
    nodes, (a, b, c) = law.nodes.numpy(), law.probs.numpy()
    joint = np.einsum("n,na,nb,nc,nd->abcdn", law.weights, a, b, c, a).reshape(16, -1)
    squares = ((nodes - (joint @ nodes / joint.sum(1, keepdims=True))[:, None]) ** 2).sum(2)
    score = score_rules(law, Fleet(4, 3), {"": None}, None)[""]
    assert score.mse == pytest.approx((joint * squares).sum())
    assert score.trial_variance == pytest.approx((joint * squares**2).sum() - score.mse**2)

    def risk(logits):
        moved = MessageLaw(law.nodes, law.weights, logits.softmax(2))
        return bayes_risk(moments(list_outcomes(Fleet(4, 3), 2), moved))

    assert torch.autograd.gradcheck(risk, law.probs.log().requires_grad_(), fast_mode=True)


@pytest.mark.parametrize(
    ("fleet", "num_messages"),
    [(Fleet(10, 10), 2), (Fleet(7, 3, Link(0.2)), 4), (Fleet(4, 5, Link(0.3)), 4)],
)
def test_both_kinds_of_sample_give_the_listed_risk(fleet, num_messages):
    law, rng = random_law(2, fleet.groups, num_messages), np.random.default_rng(0)
    exact = bayes_risk(moments(list_outcomes(fleet, num_messages), law)).item()
    distinct = DistinctMoments(fleet, 300, rng)
    m = torch.cat([distinct(law) for _ in range(20)])
    assert m[:, 0].sum().item() == pytest.approx(20, rel=0.03)
    assert bayes_risk(m).item() == pytest.approx(exact, rel=0.02)
    plain = moments(sampler(law, fleet, rng)(20_000), law)
    assert bayes_risk(plain).item() == pytest.approx(exact, rel=0.02)


def test_a_lattice_carries_cubics_over_and_weights_them_by_the_prior():
    def cubic(points):
        return np.stack([points[:, 0] ** 3 * points[:, 1], points[:, 2] ** 2], 1)

    axes = [centres(5, 0.3), centres(7), centres(4, -0.2)]
    moved = along_axes([resampler(8, x) for x in axes], cubic(product([centres(8)] * 3)))
    assert moved == pytest.approx(cubic(product(axes)))
    keys = {"kind": "beta", "a": [1, 2], "b": [1, 5], "low": [0, -3], "high": [4, -2]}
    prior = prior_of(resolve({"sensor": "path_loss", "prior": keys}).prior)
    nodes, weights = prior.nodes(12, [0.2, -0.4])
    laws = [stats.beta(1, 1, 0, 4), stats.beta(2, 5, -3, 1)]
    assert weights @ prior.scale.to_user(nodes) ** 2 == pytest.approx(
        [x.moment(2) for x in laws], rel=1e-3
    )


def test_path_loss_puts_its_sensors_on_a_grid_and_reads_decibels():
    keys = {"sensor": "path_loss", "prior.low": [-1, -1], "sensor.args.noise_db": 0}
    given = arguments(resolve(keys | {"k_s": 4}))
    assert given["positions"] == [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
    readings = path_loss(np.array([[-0.5, 0.5]]), np.random.default_rng(0), **given)
    assert readings[0] == pytest.approx(-10 * np.log10([1.01, 0.01, 2.01, 1.01]))
    assert len(np.unique(arguments(resolve(keys | {"k_s": 250}))["positions"], axis=0)) == 250
    assert resolve(keys | {"sensor.args.positions": [[0, 0], [1, 1], [0, 1]]}).eval_sensors == [3]


def test_the_reported_mse_is_that_of_brute_force_within_its_error(room):
    theta = product([5 + 5 * centres(300), 103 + 3 * centres(200)])
    distances, laws = np.linalg.norm(theta[:, None] - ANCHORS, axis=2), []
    for sensor, edges in enumerate(room.design.quantizer.edges):
        below = stats.norm.cdf(edges.positions, distances[:, [sensor % 3]], 0.5)
        laws.append(cell_chances(edges, below, 2))
    rows = room.metrics.set_index("method")
    assert list(rows.index) == ["posterior", "bound", "simulated", "threshold", *SAME_RATE]
    deployed, best = brute_force(room.design, theta, laws)
    for method, mse in (("posterior", deployed), ("bound", best), ("simulated", deployed)):
        assert rows.mse[method] == pytest.approx(mse, abs=4 * rows.stderr[method])
    assert deployed < 0.7 * rows.mse["threshold"]


def test_the_map_has_rings_of_the_edges_radii_and_the_errors(room):
    rings, errors = room.table("rings"), room.table("errors")
    for group, points in rings.groupby("group"):
        radii = np.linalg.norm(points[["theta_1", "theta_2"]] - ANCHORS[group % 3], axis=1)
        assert (
            np.median(abs(radii[:, None] - room.design.quantizer.edges[group].positions).min(1))
            < 0.1
        )
    mean = np.average(errors.mse, weights=errors.trials)
    assert mean == pytest.approx(room.metrics.mse[0], rel=0.1)


def test_estimates_are_named_by_number_and_c_gives_the_same(room, distest):
    rng = np.random.default_rng(1)
    theta = rng.uniform(ROOM["low"], ROOM["high"], (1500, 2))
    readings = pd.DataFrame(
        np.hstack([sensors.ranges(theta, rng) for _ in "ab"]), columns=[*"abcdef"]
    )
    table = distest_cli.estimate(room, distest_cli.encode(room, readings))
    assert list(table) == ["estimate_1", "estimate_2", "std_1", "std_2", "sensors"]
    squares = ((table.iloc[:, :2] - theta) ** 2).sum(axis=1).mean()
    assert (table.iloc[:, 2:4] ** 2).sum(axis=1).mean() == pytest.approx(squares, rel=0.15)
    data = {"path": readings.assign(x=theta[:, 0], y=theta[:, 1]), "truth": ["x", "y"]}
    scored = distest_cli.evaluate(room, data=data).iloc[0]
    assert scored.mse == pytest.approx(squares) == scored.mse_x + scored.mse_y
    with pytest.raises(distest_cli.InputError, match="decides its kind"):
        distest_cli.encode(room, readings.iloc[:, 1:])

    distest(f"export run={room.path} output=c", ok=True)
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", *Path("c").glob("*.c"), "-o", "demo"], check=True
    )
    said = subprocess.check_output(["./demo", *map(str, readings.iloc[0])], text=True)
    estimates = [float(line.split()[2]) for line in said.splitlines()[-2:]]
    assert estimates == pytest.approx(table.iloc[0, :2].tolist(), abs=1e-3)


@pytest.mark.slow
def test_the_papers_networks_locate_too(tmp_path):
    keys = {"quantizer": "network", "fusion": "network", "steps": 20, "restarts": 1}
    run = distest_cli.train(**SMALL, **keys, k_s=6, k_f=6, failure_prob=0.1, out=tmp_path)
    rows = run.metrics.set_index("method")
    assert abs(rows.mse["network"] - rows.mse["simulated"]) < 4 * rows.stderr["simulated"]
    assert rows.mse["bound"] < 0.5 * (100 + 36) / 12


def test_the_reference_is_near_the_best_designs_known():
    """For 16 sensors that is 2.92e-2, which needs added edges; the search may be 5% above it."""
    table = (
        read_table(ROOT / "results" / "reference", "fig26").set_index(["method", "noise", "x"]).y
    )
    assert table["posterior", 2, 16] <= 1.05 * 2.92e-2 and table["posterior", 1, 25] <= 5.1e-3
    assert table["threshold", 2, 16] == pytest.approx(3.06e-2, rel=0.02)
    assert table["threshold", 1, 25] == pytest.approx(1.10e-2, rel=0.02)
