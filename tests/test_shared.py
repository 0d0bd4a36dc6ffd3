"""Errors that all sensors share, against simulations and sums that use none of our laws."""

import numpy as np
import pytest
from scipy import stats

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.evaluation.metrics import metrics_table
from distest_cli.sources.lattice import normal_levels, uniform_levels
from tests import sensors
from tests.sensors import SIGMA, brute_force, cell_chances
from tests.support import quick_first, scores, trained

SMALL = {"groups": "auto", "effort": 0.02, "knowledge": "model", "eval.trials": 0}


def correlated(theta, count, correlation, rng, scales=(1,)):
    """Draw readings at 8 dB from their covariance matrix."""
    widths = SIGMA * np.resize(scales, count)
    covariance = np.outer(widths, widths) * (correlation + (1 - correlation) * np.eye(count))
    return theta[:, None] + rng.multivariate_normal(np.zeros(count), covariance, len(theta))


def real_errors(design, theta, readings):
    """Return the MSE of real bits, and the share of true values within two std."""
    dither = np.random.default_rng(1).random(readings.shape)
    estimates, std = design.estimate(design.encode(readings, dither))
    return np.mean((estimates - theta) ** 2), np.mean(abs(estimates - theta) <= 2 * std)


@pytest.mark.parametrize("count", [2, 5, 11, 50])
def test_the_levels_keep_the_mean_and_the_variance(count):
    values, shares = normal_levels(count)
    assert [shares.sum(), shares @ values, shares @ values**2] == pytest.approx(
        [1, 0, 1], abs=1e-12
    )
    values = uniform_levels(count, 2, 8)
    assert [values.mean(), values.var()] == pytest.approx(
        [5, 3]
    ) and 2 < values.min() < values.max() < 8


@pytest.mark.parametrize(("correlation", "scales"), quick_first(1, [(0.6, [1, 3]), (0.2, [1])]))
def test_the_computed_rows_are_a_sum_over_every_pattern(correlation, scales):
    noise = {"correlation": correlation, "scales": scales}
    design, s = trained(**SMALL, snr_db=8, k_s=4, noise=noise, **{"eval.sensors": [4]})
    theta = np.tile((np.arange(200) + 0.5) / 100 - 1, 200)[:, None]
    shared = stats.norm.ppf((np.arange(200) + 0.5) / 200).repeat(200)[:, None]
    laws = []
    for edges, width in zip(design.quantizer.edges, SIGMA * np.resize(scales, 4), strict=True):
        means, own = theta + width * correlation**0.5 * shared, width * (1 - correlation) ** 0.5
        laws.append(cell_chances(edges, stats.norm.cdf(edges.positions, means, own), 2))
    rows = scores(design, s).mse[["posterior", "bound"]]
    assert rows.tolist() == pytest.approx(brute_force(design, theta, laws), rel=0.01)


@pytest.mark.parametrize("scales", [[1], [1, 2, 4]])
def test_the_raw_readings_error_is_that_of_generalised_least_squares(scales):
    """At 48 dB the ends of the range hardly matter."""
    keys = {"snr_db": 48, "noise.correlation": 0.3, "noise.scales": scales, "eval.sensors": [30]}
    rows = metrics_table(None, resolve(keys), CPU, ["unquantized", "floor"]).set_index("method").mse
    widths = SIGMA / 100 * np.resize(scales, 30)
    least = 1 / np.linalg.inv(np.outer(widths, widths) * (0.3 + 0.7 * np.eye(30))).sum()
    assert rows["unquantized"] == pytest.approx(least, rel=0.005)
    # A bit at best is a reading with π / 2 times as much noise of its own.
    bits = 1 / np.linalg.inv(np.outer(widths, widths) * (0.3 + 0.7 * np.pi / 2 * np.eye(30))).sum()
    assert rows["floor"] == pytest.approx(bits, rel=0.005)


def test_evaluate_shows_what_it_costs_a_design_that_was_not_told(small_run):
    rows = distest_cli.evaluate(small_run, **{"noise.correlation": 0.3}).set_index("method").mse
    theta = (rng := np.random.default_rng(0)).uniform(-1, 1, 60_000)
    mse = real_errors(small_run.design, theta, correlated(theta, 20, 0.3, rng))[0]
    assert rows["posterior"] == pytest.approx(mse, rel=0.025)
    assert rows["floor"] < rows["bound"] < rows["posterior"]
    assert rows["posterior"] > 1.3 * small_run.metrics.set_index("method").mse["posterior"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{}, {"feedback": 2}, {"robust.snr_db": [6, 10], "effort": 0.1}],
    ids=["groups", "feedback", "unknown SNR"],
)
def test_a_hundred_sensors_come_near_their_raw_mean(keys):
    world = {"snr_db": 8, "noise.correlation": 0.1, "k_s": 100, "eval.sensors": [100]}
    design, s = trained(groups="auto", **world, **keys)
    theta = (rng := np.random.default_rng(0)).uniform(-1, 1, 20_000)
    mse, within = real_errors(design, theta, correlated(theta, 100, 0.1, rng))
    rows = scores(design, s, ["posterior", "floor"]).mse
    assert rows["floor"] < mse < 0.135 * SIGMA**2 and within > 0.92
    assert rows["posterior"] == pytest.approx(mse, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shared", quick_first(1, [{"offset": [-0.2, 0.2]}, {"gain": [0.7, 1.3], "offset": [0, 0.2]}])
)
def test_a_functions_unknown_arguments_are_summed_over(shared):
    keys = {"k_s": 30, "groups": "auto", "effort": 0.01, "samples": 5000}
    keys |= {"eval": {"sensors": [30], "trials": 1000}}
    model = distest_cli.fit(sensor={"kind": sensors.amplifier, "shared": shared}, **keys)
    theta = (rng := np.random.default_rng(0)).uniform(-1, 1, 20_000)
    gain, offset = (
        rng.uniform(*shared.get(k, [x, x]), 20_000) for k, x in (("gain", 1), ("offset", 0))
    )
    readings = (gain * theta + offset)[:, None] + rng.normal(0, 0.2, (20_000, 30))
    mse, within = real_errors(model.design, theta, readings)
    rows = model.metrics.set_index("method")
    assert rows.mse["posterior"] == pytest.approx(mse, rel=0.04) and within > 0.92
    assert rows.mse["simulated"] == pytest.approx(mse, abs=4 * rows.stderr["simulated"])
    assert "floor" not in rows.index
    known = distest_cli.evaluate(model, sensor=sensors.amplifier, **{"sensor.args.offset": 0.1})
    assert known.set_index("method").mse["bound"] < 0.95 * mse


def test_an_argument_that_changes_nothing_is_warned_of():
    def deaf(theta, rng, gain):
        return sensors.gaussian(theta, rng)

    keys = {"samples": 100, "k_s": 2, "groups": "auto", "effort": 0.01}
    with pytest.warns(distest_cli.DistestWarning, match="sensor.shared.gain changed no reading"):
        distest_cli.fit(sensor={"kind": deaf, "shared": {"gain": [1, 2]}}, **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("noise.correlation=0.1", "needs snr_db"),
        ("snr_db=8 noise.correlation=1", "from 0 to 0.99"),
        ("snr_db=8 noise.correlation=0.1 recipe=paper", "recipe=fast"),
        ("snr_db=8 noise.correlation=0.1 prior.correlation=0.9", "memory=none lifts"),
        ("sensor.shared.gain=[1,2]", "noise.correlation"),
        ("AMPLIFIER noise.correlation=0.1", "sensor.shared"),
        ("AMPLIFIER sensor.shared.gain=2", "a range [low,high]"),
        ("AMPLIFIER sensor.shared.gain=[2,1]", "low under high"),
        ("AMPLIFIER sensor.shared.gain=[1,2] sensor.args.gain=1", "keep one"),
        ("AMPLIFIER sensor.shared.gian=[1,2]", "unexpected keyword argument 'gian'"),
        ("AMPLIFIER 'sensor.shared={a:[1,2],b:[1,2],c:[1,2]}'", "at most 2"),
        ("sensor=path_loss sensor.shared.height=[-1,1]", "sensor.shared.height must be"),
        ("sensor=path_loss sensor.shared.positions=[0,1]", "not one number"),
    ],
)
def test_what_cannot_be_shared_is_refused(distest, keys, words):
    distest(f"train {keys.replace('AMPLIFIER', f'sensor={sensors.__file__}:amplifier')}").refused(
        words
    )
