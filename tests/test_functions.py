"""Sensor functions: their tabulated laws, and the designs and scores that come of those."""

import numpy as np
import pytest
from scipy import stats

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.designs.choice import train_design
from distest_cli.evaluation.floor import bias_bound
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.evaluation.sampled_baselines import sampled_floors
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingTask
from distest_cli.sources.functions.trial import CheckedSensor
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.sources.inputs import Inputs
from distest_cli.theory.edges import Edges
from tests import sensors
from tests.sensors import BELOW, brute_force, cell_chances
from tests.support import quick_first, scores, trained

BINARY = Scheme("binary", 1)
THETA = (np.arange(2000) + 0.5)[:, None] / 1000 - 1


def world_of(function, **keys):
    s = resolve({"sensor": "<function f>", "samples": 100} | keys)
    return SampledWorld.tested(s, CheckedSensor.of(s, function).sensor, None)


def designed(function, methods=("posterior", "bound"), **keys):
    s = resolve({"sensor": "<function f>", "samples": 5000, "eval.sensors": keys["k_s"]} | keys)
    inputs = Inputs.named_by(s, passed={"sensor": function})
    design = train_design(TrainingTask(s, CPU, Checkpoint(CPU), inputs)).design
    world = SampledWorld.tested(s, inputs.function.sensor, None)
    return design, metrics_table(design, s, CPU, methods, world).set_index("method")


@pytest.mark.parametrize(
    ("function", "edges"),
    [
        (sensors.gaussian, [-0.9, 0.1, 0.37]),
        (sensors.counts, [0, 3, 4, 6.5, 9.0001]),  # an edge at a whole number has it above
        (sensors.saturated, 5e6 + np.array([-700, -699.99, 20, 700, 701])),
        (sensors.fading, [1e-11, 1e-9, 8e-9]),
        (sensors.spiky, [-0.5, 0.95, 2, 5e5, 2e6]),
    ],
)
def test_the_tabulated_law_is_the_true_one_in_any_units(function, edges):
    groups = [Edges(np.array([x], dtype=float), np.arange(2)) for x in edges]
    quantizer = Quantizer.of_edges(BINARY, groups, min(edges), max(edges))
    law = world_of(function).law(quantizer, 256, CPU)
    errors = law.probs[..., 0].numpy() - BELOW[function](np.c_[edges], law.nodes.numpy())
    assert abs(errors).max() < 0.02 and abs(errors.mean(1)).max() < 0.002


def test_a_smooth_table_is_read_at_the_whole_numbers_themselves():
    knots = np.arange(-0.5, 40, 0.25)
    ones = (knots % 1 == 0) * (knots % 3) / 2  # and 0 at every reading that cannot occur
    law = world_of(sensors.counts).law(Quantizer(BINARY, [knots], [ones[:, None]]), 64, CPU)
    chances = stats.poisson.pmf(np.arange(40), 6 + 5 * law.nodes.numpy()[:, None])
    assert law.probs[0, :, 1].numpy() == pytest.approx(chances @ (np.arange(40) % 3) / 2, abs=0.01)


@pytest.mark.parametrize("function", [sensors.counts, sensors.saturated, sensors.fading])
def test_the_reported_mse_is_that_of_brute_force_within_its_error(function):
    design, table = designed(function, k_s=4, groups="auto", effort=0.1, failure_prob=0.2)
    groups = design.quantizer.tiled(4).edges
    laws = [cell_chances(e, BELOW[function](e.positions, THETA), 2) for e in groups]
    for method, mse in zip(table.index, brute_force(design, THETA, laws, 0.2), strict=True):
        assert 0 < table.stderr[method] < 0.005 * mse
        assert table.mse[method] == pytest.approx(mse, abs=4 * table.stderr[method])


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", quick_first(1, [{"groups": "auto"}, {"steps": 100, "restarts": 1, "k_f": 100}])
)
def test_theta_plus_gaussian_noise_gives_the_built_in_result(keys):
    methods = ("posterior", "threshold", "floor", "sqmlf", "pcrlb")
    design, table = designed(sensors.gaussian, methods, k_s=100, samples=20_000, **keys)
    own, settings = trained(snr_db=8, k_s=100, knowledge="model", eval={"sensors": 100}, **keys)
    built_in, true = scores(own, settings, methods), scores(design, settings, ["posterior"])
    assert list(table.index) == ["posterior", "threshold", "floor"]
    assert table.mse.to_numpy() == pytest.approx(built_in.mse[table.index], rel=0.025)
    error = np.hypot(table.stderr["posterior"], true.stderr["posterior"])
    assert table.mse["posterior"] == pytest.approx(true.mse["posterior"], abs=4 * error)


@pytest.mark.slow
def test_standard_errors_cover_the_error_of_the_test_samples():
    design, settings = trained(
        snr_db=8, k_s=250, knowledge="model", steps=10, restarts=1, eval={"sensors": 250}
    )
    truth, z = scores(design, settings, ["posterior"]).mse.item(), []
    for seed in range(6):
        row = metrics_table(
            design, settings, CPU, ["posterior"], world_of(sensors.gaussian, seed=seed)
        )
        z.append((row.mse.item() - truth) / row.stderr.item())
    assert 0.25 < np.sqrt(np.mean(np.square(z))) < 2


def test_a_design_from_a_handful_of_samples_is_not_scored_on_them():
    design, table = designed(sensors.gaussian, k_s=250, groups="auto", effort=0.1, samples=20)
    true = scores(design, resolve({"snr_db": 8, "eval.sensors": 250}), ["posterior"]).iloc[0]
    assert table.mse["posterior"] > 1.03 * table.mse["bound"]
    error = np.hypot(table.stderr["posterior"], true.stderr)
    assert table.mse["posterior"] == pytest.approx(true.mse, abs=4 * error)


def test_a_reading_whose_mean_tells_nothing_is_cut_on_both_sides():
    def spread(theta, rng):
        return (1.5 + theta) * rng.normal(size=len(theta))

    keys = {"k_s": 100, "k_f": 100, "steps": 30, "restarts": 1}
    design, table = designed(spread, ("network", "threshold"), **keys)
    low, middle, high = design.quantizer(np.array([-4, 0, 4.0]))[0, :, 1]
    assert min(abs(low - middle), abs(high - middle)) > 0.8
    assert table.mse["network"] < 0.6 * table.mse["threshold"]


@pytest.mark.slow
def test_a_dead_kind_is_warned_of_and_adds_nothing():
    def half_dead(theta, rng):
        return np.c_[sensors.gaussian(theta, rng), 0 * theta]

    assert (
        "kind 1 always read 0"
        in CheckedSensor.of(resolve({"sensor": "<function f>"}), half_dead).warnings[0]
    )
    both, live = (
        designed(function, k_s=k, k_f=k, steps=30, restarts=1)[1].mse["posterior"]
        for function, k in ((half_dead, 20), (sensors.gaussian, 10))
    )
    assert both == pytest.approx(live, rel=0.03)


def test_the_floor_of_a_coin_is_that_of_its_fisher_information():
    world = world_of(lambda theta, rng: rng.random(len(theta)) < 0.5 + 0.4 * theta)
    chance = 0.5 + 0.4 * THETA[:, 0]
    expected = bias_bound(world.prior, 200 * 0.4**2 / (chance * (1 - chance)))
    lowest = sampled_floors(world, [200], 1, np.random.default_rng(0))[200]
    assert lowest.mse == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_a_sampled_floors_standard_error_is_its_spread_over_tables():
    worlds = (world_of(sensors.gaussian, seed=seed) for seed in range(16))
    floors = [sampled_floors(each, [50], 1, np.random.default_rng(0))[50] for each in worlds]
    stderr = np.mean([each.stderr for each in floors])
    assert 0.5 * stderr < np.std([each.mse for each in floors], ddof=1) < 2 * stderr


@pytest.mark.parametrize(
    "function",
    [
        lambda theta, rng: theta + rng.uniform(-0.3, 0.3, len(theta)),
        lambda theta, rng: theta + rng.exponential(0.3, len(theta)),
        lambda theta, rng: np.round(3 * theta),
        lambda theta, rng: np.exp(theta),
        lambda theta, rng: (theta > 0.3) + theta + rng.normal(0, 0.3, len(theta)),
    ],
)
def test_no_floor_is_given_where_the_information_has_no_limit(function):
    assert not sampled_floors(world_of(function), [200], 1, np.random.default_rng(0))


@pytest.mark.slow
def test_correlated_kinds_are_warned_of_and_show_in_the_simulated_row(tmp_path):
    def shared(theta, rng):
        return (theta + rng.normal(0, 0.3, len(theta)))[:, None] + rng.normal(
            0, 0.05, (len(theta), 4)
        )

    keys = {"k_s": 8, "k_f": 8, "samples": 1000, "steps": 10, "restarts": 1}
    with pytest.warns(distest_cli.DistestWarning) as caught:
        run = distest_cli.train(sensor=shared, **keys, eval={"sensors": 8}, out=tmp_path)
    said = " ".join(str(warning.message) for warning in caught)
    assert "are correlated given θ" in said and "trust simulated" in said
    simulated = run.metrics.set_index("method").mse["simulated"]
    assert f"The design (simulated) has an MSE of {simulated:.3e}" in run.manifest["report"]
    assert "floor" not in {*run.metrics.method, *distest_cli.evaluate(run).method}


@pytest.mark.parametrize("seed", range(3))
def test_independent_kinds_of_any_law_pass_without_a_warning(seed):
    def many(theta, rng):
        rng, shape = rng.spawn(3)[seed], (len(theta), 20)
        rare = rng.random(shape) < 0.01 * (1 + theta[:, None])
        return np.hstack(
            [theta[:, None] * rng.standard_cauchy(shape), rare, np.sin(theta)[:, None]]
        )

    assert not CheckedSensor.of(resolve({"sensor": "<function f>"}), many).warnings
