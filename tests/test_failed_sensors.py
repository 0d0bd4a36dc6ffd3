"""Sensors that fail, readings out of range, and messages that are lost without warning."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import distest_cli
from distest_cli import DistestWarning
from distest_cli.base.link import Link
from distest_cli.evaluation.simulation import run_series
from tests.support import FIXTURES, quick_first, walk
from tests.test_memory_export import check_on_the_host

pytestmark = pytest.mark.filterwarnings("ignore::distest_cli.DistestWarning")
WAYS = quick_first(1, ["send_rate", "memory"])
FAULT = 1000


def pulses(steps, sensors=4, seed=0):
    rng = np.random.default_rng(seed)
    truth = 70 + 12 * np.tanh(signal.lfilter([0.1], [1, -0.995], rng.normal(size=steps)))
    readings = truth[:, None] * (1 + 0.02 * np.arange(sensors)) + rng.normal(
        0, 0.7, (steps, sensors)
    )
    return pd.DataFrame(readings.round(2)).add_prefix("s").assign(truth=truth)


@cache
def model_of(way, sensors=4):
    keys = {"send_rate": 0.125} if way == "send_rate" else {"memory": "sensors", "effort": 0.05}
    return distest_cli.fit(pulses(5000, sensors), data={"truth": "truth", "readings": "s*"}, **keys)


def with_fault(table, fault, until=None):
    table, rows = table.copy(), slice(FAULT, until)
    stuck = table.s1[FAULT]
    table.loc[rows, "s1"] = {
        "low": 48,
        "stuck": stuck,
        "jump": table.s1[rows] + 8,
        "silent": np.nan,
    }[fault]
    return table


def estimated(model, table):
    found = distest_cli.estimate(model, distest_cli.encode(model, table), details=True)
    return found.assign(error=found.estimate - table.truth)


@pytest.mark.parametrize("fault", ["low", "stuck", "jump"])
@pytest.mark.parametrize("way", WAYS)
def test_a_failed_sensor_costs_little_more_than_a_silent_one(way, fault):
    model, table = model_of(way), pulses(4000, seed=1)
    found, silent = (
        estimated(model, with_fault(table, x))[FAULT + 100 :] for x in (fault, "silent")
    )
    assert (found.error**2).mean() < 1.25**2 * (silent.error**2).mean()
    assert (found.error.abs() < 2 * found["std"]).mean() > 0.9
    shares = found.filter(like="suspect").mean()
    assert shares.pop("suspect_s1") > 0.6 and shares.max() < 0.02


@pytest.mark.parametrize("way", WAYS)
def test_a_sensor_is_trusted_while_healthy_and_again_once_it_agrees(way):
    model, table = model_of(way), pulses(3000, seed=2)
    assert estimated(model, table).filter(like="suspect").mean().max() < 0.01
    messages = distest_cli.encode(model, with_fault(table, "low", 1500))
    with pytest.warns(DistestWarning, match=r'is row 1,0[0-4]\d, "s1" disagrees with the other'):
        marks = distest_cli.estimate(model, messages, details=True).suspect_s1
    assert marks[FAULT + 50 : 1500].all() and not marks[1800:].any()
    centre = model.fusion_centre()
    with pytest.warns(DistestWarning, match="sensor 's1' disagrees"):
        for row in messages.astype(float).to_numpy()[:1100]:
            centre.update(row)
    assert centre.suspects == ["s1"] and centre.readings[0] == pytest.approx(table.s0[1099], abs=4)


@pytest.mark.parametrize("way", WAYS)
def test_of_two_sensors_neither_is_blamed_and_the_std_grows(way):
    model, table = model_of(way, 2), pulses(3000, 2, seed=1)
    with pytest.warns(DistestWarning, match="no one of them can be blamed"):
        found = estimated(model, with_fault(table, "jump"))
    before, after = found[100:FAULT], found[FAULT + 100 :]
    assert not found.filter(like="suspect").any().any()
    assert after["std"].mean() > 2 * before["std"].mean()
    assert (after.error.abs() < 2 * after["std"]).mean() > 0.9


@pytest.mark.parametrize("way", WAYS)
def test_the_c_suspects_the_same_sensors(distest, way):
    model, table = model_of(way), with_fault(pulses(9000, seed=3), "jump", 2000)
    table.loc[3000:4000, "s0"], table.loc[3500:5000, "s3"], table.loc[7000:8000] = 48, 70, 95
    readings = table.filter(like="s").to_numpy(np.float32).astype(float)
    assert check_on_the_host(model, readings)[:, [0, 1, 3]].sum(0).min() > 300


@pytest.mark.parametrize("way", WAYS)
def test_readings_beyond_the_calibration_saturate_and_the_estimate_is_bounded(way):
    model, table = model_of(way), pulses(600, seed=1)
    table.loc[300:] = 95
    readings = table.filter(like="s").to_numpy()
    assert (readings < model.usual.possible(4)[1]).all()
    chain = model.chain()
    found = pd.DataFrame(
        np.transpose(chain.estimate(chain.encode(readings, readings))), columns=["estimate", "std"]
    )
    assert found.estimate.max() < 82 + 0.25 * 24
    assert found["std"][400:].min() > 5 * found["std"][100:300].mean()


def test_in_a_long_outage_the_std_of_held_values_still_covers_the_error(distest):
    model, table = model_of("send_rate"), pulses(3000, seed=1)
    table.loc[FAULT:, "s0":"s3"] = np.nan
    found = estimated(model, table)[FAULT:]
    assert (found.error.abs() < 2 * found["std"]).mean() > 0.9
    check_on_the_host(model, table.filter(like="s").to_numpy(np.float32).astype(float))


def test_a_sensor_that_stays_wrong_is_not_trusted_again_whatever_is_lost():
    model, table = model_of("send_rate"), with_fault(pulses(4000, seed=1), "jump")
    messages = distest_cli.encode(model, table)
    for seed in range(8):
        lost = np.random.default_rng(seed).random(messages.shape) < 0.2
        marks = distest_cli.estimate(model, messages.mask(lost), details=True).suspect_s1
        assert marks[FAULT + 200 :].mean() > 0.97


@pytest.mark.parametrize("mistake", [pd.DataFrame.ffill, lambda x: x.dropna(how="all")])
def test_a_log_whose_silent_steps_are_not_empty_is_refused(mistake):
    model = model_of("send_rate")
    messages = distest_cli.encode(model, pulses(3000, seed=1))
    with pytest.raises(distest_cli.InputError, match=r"send_rate=0\.125 does not allow"):
        distest_cli.estimate(model, mistake(messages))
    assert len(distest_cli.estimate(model, messages)) == 3000


@pytest.mark.parametrize("name", ["format1/measured", "format4/coded"])
def test_a_stored_run_leaves_out_impossible_readings(name):
    run = distest_cli.load_run(FIXTURES / name)
    table = pd.DataFrame(run.held_out().readings[:40], columns=run.settings.data.sensors)
    table.iloc[:3, 0] = 1e5
    absent = distest_cli.encode(run, table).iloc[:, 0].isna()
    assert absent[:3].all() and absent[3:].equals(table.iloc[3:, 0].isna())


def test_details_are_refused_where_no_reading_is_decoded(small_run):
    with pytest.raises(distest_cli.InputError, match="details=true needs a design that decodes"):
        distest_cli.estimate(small_run, pd.DataFrame([[0, 1]]), details=True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_unexpected_losses_never_make_memory_worse_than_the_mean(seed):
    """Anchors that are close together need large weights, which magnify a level that is wrong."""
    table, rng = walk(4000, seed)[["x", "y"]] * 5, np.random.default_rng(seed)
    for number, anchor in enumerate([[-30, 500], [-30, 502], [-32, 501], [-31, 499]]):
        table[f"r{number}"] = np.hypot(*(table[["x", "y"]] - anchor).to_numpy().T) + rng.normal(
            0, 0.02, 4000
        )
    model = distest_cli.fit(
        table, data={"truth": ["x", "y"], "readings": "r?"}, memory="sensors", effort=0.1
    )
    truth, estimates = (
        model.held_out().rows.truth,
        run_series(model.design, model.held_out(), rng, Link(0.1))[0],
    )
    assert (
        np.square(estimates - truth).sum(1).mean() < model.metrics.set_index("method").mse["mean"]
    )


@pytest.mark.slow
def test_gaps_in_a_log_are_scored_as_losses(tmp_path):
    table, rng = pulses(6000, 1), np.random.default_rng(0)
    lost = rng.random(6000) < 1 / 3
    data = {"path": table.assign(s0=table.s0.mask(lost)), "truth": "truth", "readings": "s0"}
    run = distest_cli.train(data=data, memory="sensors", effort=0.05, out=tmp_path)
    [line] = [x for x in run.manifest["report"] if "are gaps" in x]
    assert line.startswith("33% of")
    messages = distest_cli.encode(run, table).mask(pd.DataFrame({"s0": lost}))
    deployed = (distest_cli.estimate(run, messages).estimate - table.truth).pow(2).mean() ** 0.5
    assert run.metrics.mse[0] ** 0.5 == pytest.approx(deployed, rel=0.4)
    held = run.table("holdout")
    assert (
        0.7 < np.sqrt(np.mean(held["std"] ** 2) / np.mean((held.estimate - held.truth) ** 2)) < 1.7
    )
