"""Designs from calibration tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import DataSettings
from distest_cli.runs.model import Plan
from distest_cli.sources.calibration.reading import read_calibration
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.rows import TEST_PART
from distest_cli.tables.files import table_files
from tests.support import FIXTURES, rmse, write_wide_table


def train_on(table, tmp_path, name="table", **keys):
    table.to_csv(tmp_path / f"{name}.csv", index=False)
    data = {"path": tmp_path / f"{name}.csv", "truth": "t", "readings": list(table.columns[1:])}
    return distest_cli.train(data=data, out=tmp_path / name, **{"effort": 0.1} | keys)


def test_a_wide_table_in_mixed_units(wide_run):
    errors = rmse(wide_run)
    assert (wide_run.settings.k_f, wide_run.design.quantizer.groups) == (3, 3)
    assert errors["mean"] == pytest.approx(100 / 12**0.5, rel=0.1)
    assert errors["raw_linear"] == pytest.approx(np.hypot(3, 2 / 3**0.5), rel=0.12)
    assert errors["raw_linear"] < errors["posterior"] < 8 < errors["own_cut"] < errors["lloyd_max"]
    assert list(errors.index[:3]) == ["posterior", "own_cut", "raw_best"]
    assert wide_run.design.quantizer.edges and not wide_run.manifest["warnings"]
    assert wide_run.manifest["data"]["within_2_std"] > 0.9


@pytest.mark.slow
def test_copies_of_one_sensor_are_not_taken_for_independent_sensors(tmp_path):
    rng = np.random.default_rng(1)
    truth = rng.normal(0, 1, 4000)
    reading = truth + rng.normal(0, 1, 4000)
    run = train_on(pd.DataFrame({"t": truth} | dict.fromkeys("abcd", reading)), tmp_path)
    assert run.table("holdout")["std"].mean() > 0.97 * 0.5**0.5  # what one raw reading leaves
    assert 0.92 < run.manifest["data"]["within_2_std"] < 0.98


@pytest.mark.slow
def test_the_test_rows_do_not_shape_the_design(tmp_path):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(
        rng.normal(size=(250, 1)) + rng.normal(0, 0.3, (250, 3)), columns=list("tab")
    )
    first = train_on(table, tmp_path, effort=0.01)
    table[np.isin(table.index // 10, [2, 7, 12, 17, 22])] *= -50
    second = train_on(table, tmp_path, "other", effort=0.01)
    assert first.table("quantizer").equals(second.table("quantizer"))
    assert np.array_equal(*(run.design.estimate(np.array([[0, 1]])) for run in (first, second)))
    assert rmse(second)["posterior"] > 10 * rmse(first)["posterior"]


@pytest.mark.slow
def test_many_sensors_with_gaps(tmp_path):
    rng = np.random.default_rng(3)
    truth = rng.uniform(0, 10, (1500, 1))
    readings = (truth + rng.normal(0, 1, (1500, 14))) * rng.choice([-2, 1], 14) + rng.normal(
        0, 20, 14
    )
    readings[rng.random(readings.shape) < 0.1] = np.nan
    run = train_on(
        pd.DataFrame(np.c_[truth, readings], columns=list("tabcdefghijklmn")), tmp_path, groups=14
    )
    assert rmse(run)["posterior"] < 0.8
    assert run.manifest["data"]["within_2_std"] > 0.9
    estimate, std = run.design.estimate(np.full((1, 14), -1))
    assert (estimate.item(), std.item()) == pytest.approx((5, 10 / 12**0.5), rel=0.06)


@pytest.mark.slow
def test_a_long_table_interpolates_between_its_true_values(distest):
    rng, truth = np.random.default_rng(4), np.repeat(np.arange(15.0), 200)
    pd.DataFrame({"t": truth, "r": 50 - 3 * truth + rng.normal(0, 5, len(truth))}).to_csv(
        "long.csv", index=False
    )
    result = distest(
        "train data.path=long.csv data.truth=t data.readings=r k_f=60 effort=0.1 eval.sensors=[60]"
        " out=run",
        ok=True,
    )
    assert "assumed alike and independent" in result.out and "3,000 used" in result.out
    assert "projection, K = 60  measured, K = 1" in result.out
    assert "projection" in distest("evaluate run=run", ok=True).out
    run = distest_cli.load_run("run")
    assert set(run.held_out().truth) == {2, 7, 12}
    measured = run.metrics.query("sensors == 1").set_index("method").mse ** 0.5
    assert measured["posterior"] > 2 * rmse(run)["posterior"]
    assert measured["raw_linear"] == pytest.approx(5 / 3, rel=0.12)
    fresh = np.repeat(np.arange(15), 500)
    readings = 50 - 3 * fresh[:, None] + rng.normal(0, 5, (len(fresh), 60))
    messages = run.design.quantizer.encode(readings, rng.random(readings.shape))
    errors = (run.design.estimate(messages)[0] - fresh).reshape(15, -1)
    assert abs(errors[[2, 7, 12]].mean(1)).max() < 0.5  # the nearest trained value is 1 away
    assert np.mean(errors**2) ** 0.5 < 0.7  # the PCRLB, for noiseless sensors, is 0.58


def test_several_files_read_as_one(tmp_path):
    data = write_wide_table(tmp_path / "all.csv", rows=100)
    table = pd.read_csv(data["path"])
    table[:40].to_csv(tmp_path / "part1.csv", index=False)
    table[40:].iloc[:, ::-1].to_csv(tmp_path / "part2.csv", index=False, sep=";", decimal=",")
    whole, parts = (
        read_calibration(DataSettings(**data), table_files([str(tmp_path / name)])).rows
        for name in ("all.csv", "part*.csv")
    )
    assert np.array_equal(whole.readings, parts.readings)
    assert len(whole.split(TEST_PART)[1]) == 20


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        (20, "data.truth=t data.readings=[a]", "too little data: 20 rows"),
        (99, "data.truth=t data.readings=[flat]", 'column "flat" is constant'),
        (99, "data.truth=flat data.readings=[a]", 'column "flat" is constant'),
        (99, "data.truth=t data.readings=[none,flat]", 'column "none" has no values'),
        (99, "data.truth=few data.readings=[a]", "3 different values"),
        (99, "data.truth=t data.readings=[a,a]", "no column twice"),
        (99, "data.truth=t data.readings=[a,few] groups=3", "at most the 2 sensors"),
        (99, "data.truth=t data.readings=[a] snr_db=4", "cannot go with data.path"),
        (99, "data.truth=t data.readings=[a] data.every=1h", "needs data.join"),
        (99, "data.truth=t data.readings=[a] data.join=few data.every=1", "such as 1s"),
        (99, "data.truth=t data.readings=x*", 'no column that matches "x*"'),
        (99, "data.truth=[t,few] data.readings=[a] data.period=360", "one period for each"),
        (99, "data.truth=[t,few] data.readings=[a] data.weights=[1]", "one weight for each"),
        (99, "data.truth=[t,few] data.readings=[a] k_f=9", "leave k_f at 1"),
        (99, "data.truth=[1,2,3,4,5,6,7] data.readings=[a]", "at most 6"),
    ],
)
def test_unusable_tables(distest, rows, keys, words):
    index = np.arange(rows)
    pd.DataFrame({"t": index, "a": index**2, "flat": 7, "none": np.nan, "few": index % 3}).to_csv(
        "t.csv"
    )
    distest(f"train data.path=t.csv {keys}").refused(words)
    assert not Path("results").exists()


def test_changed_data_is_another_run(tmp_path):
    def identity(name, rows):
        settings = resolve({"data": write_wide_table(tmp_path / name, rows)})
        return Plan.checked(settings, Inputs.named_by(settings)).identities

    assert identity("a.csv", 100) == identity("moved.csv", 100) != identity("a.csv", 101)


def test_the_baselines_agree_with_their_plain_forms(wide_run):
    table = pd.read_csv(wide_run.settings.data.path[0]).drop(columns="time")
    held = (table.index * 25 // len(table)) % 5 == 2
    known, bits = table[~held], {}
    for name in table.columns[1:]:
        column, cut = known[name], known[name].mean()
        for _ in range(50):
            cut = (column[column > cut].mean() + column[column <= cut].mean()) / 2
        bits[name] = table[name] > cut
    pattern = pd.DataFrame(bits) @ [1, 2, 4]
    estimates = pattern.map(known.reference.groupby(pattern).mean())
    expected = ((estimates - table.reference)[held] ** 2).mean() ** 0.5
    assert rmse(wide_run)["own_cut"] == pytest.approx(expected, rel=0.01)


def test_raw_best_follows_a_curved_response(tmp_path):
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 6, 1500)
    table = pd.DataFrame({"t": truth, "a": np.exp(truth + rng.normal(0, 0.1, 1500))})
    errors = rmse(train_on(table, tmp_path, effort=0.01))
    assert errors["raw_best"] == pytest.approx(0.1, rel=0.15) and errors["raw_linear"] > 0.8


def in_runs(kind, rng):
    """Return true values and the errors of three sensors, which change little from row to row."""
    if kind == "drift":
        truth = 7 + 5 * np.sin(np.arange(1500) / 40) + rng.normal(0, 0.1, 1500).cumsum()
        return truth, rng.normal(0, 0.05, (1500, 3)).cumsum(0)
    loads = rng.permutation(np.linspace(0, 14, 24))
    loads = np.tile(loads, 3) if kind == "cycled" else loads
    runs = np.repeat(range(len(loads)), rng.integers(30, 90, len(loads)))
    wobble = rng.normal(0, 0.02 * (kind == "wobbling"), len(runs))
    return loads[runs] + wobble, rng.normal(0, 1, (len(loads), 3))[runs]


@pytest.mark.parametrize("kind", ["loads", "cycled", "wobbling", "drift"])
@pytest.mark.slow
def test_runs_of_near_equal_rows_are_not_learned_by_heart(kind, tmp_path):
    rng = np.random.default_rng(5)
    truth, errors = in_runs(kind, rng)
    readings = (truth[:, None] + errors + rng.normal(0, 0.02, errors.shape)) * [1, -3, 50]
    run = train_on(
        pd.DataFrame(np.c_[truth, readings], columns=list("tabc")),
        tmp_path,
        groups="auto",
        effort=1,
    )
    fresh = rng.uniform(truth.min(), truth.max(), (4000, 1))
    sensed = fresh + errors.mean(0) + rng.normal(0, errors.std(0), (4000, 3))
    table = pd.DataFrame(np.c_[fresh, sensed * [1, -3, 50]], columns=list("tabc"))
    mse = distest_cli.evaluate(run, data={"path": table}).set_index("method").mse
    assert mse["posterior"] <= mse["own_cut"] < mse["mean"] / 3


@pytest.mark.slow
def test_readings_that_tell_nothing_keep_their_own_cuts_and_say_so(distest):
    pd.DataFrame(np.random.default_rng(0).normal(size=(400, 4)), columns=list("tabc")).to_csv(
        "t.csv"
    )
    line = "train data.path=t.csv data.truth=t data.readings=[a,b,c] groups=auto effort=0.1 out=run"
    out = distest(line, ok=True).out
    assert (
        "Warning: the design is no better than the mean" in out and "no better than own_cut" in out
    )
    assert distest(line, ok=True).out == out


def test_a_shared_quantizer_that_loses_is_warned_of(tmp_path):
    truth = np.random.default_rng(0).uniform(0, 1, (600, 3))
    table = pd.DataFrame(np.c_[truth, truth * [10, 14, 20]], columns=list("xyzabc"))
    data = {"path": table, "truth": list("xyz"), "readings": list("abc")}
    with pytest.warns(distest_cli.DistestWarning, match="no better than own_cut"):
        run = distest_cli.train(data=data, effort=0.01, out=tmp_path / "run")
    assert rmse(run)["own_cut"] == pytest.approx((3 / 48) ** 0.5, rel=0.08)


def test_a_std_that_is_too_small_is_warned_of(wide_run):
    table = pd.read_csv(wide_run.settings.data.path[0])
    with pytest.warns(distest_cli.DistestWarning, match="of true values lie within 2 std"):
        distest_cli.evaluate(wide_run, data={"path": table.assign(reference=table.reference + 10)})


@pytest.mark.slow
def test_one_sensor_and_dead_columns_set_k(distest):
    start = f"train data.truth=ref effort=0.01 data.path={FIXTURES}/tables"
    out = distest(f"{start}/one-sensor.csv data.readings=a", ok=True).out
    assert "with K = 1" in out and "projection" not in out
    out = distest(f"{start}/dead-columns.csv data.readings=[a,b,c,d] k_f=4 groups=4", ok=True).out
    assert "with K = 2" in out and 'unused columns: "c"' in out
