"""Designs from calibration tables."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import DataSettings
from distest_cli.models.fusion import LinearFusion
from distest_cli.runs.train import Plan
from distest_cli.sources.calibration.reading import read_calibration
from distest_cli.sources.calibration.rows import TEST_FOLD
from tests.support import write_wide_table
from distest_cli.tables.files import table_files

FIELD = os.environ.get("DISTEST_FIELD_DATA")
PULSE = {
    "path": f"{FIELD}/pulse-oximeters/1*.csv",
    "truth": "RR ECG 3",
    "readings": ["Pulse 1", "Pulse 2", "Pulse 4", "Pulse 5"],
    "missing": [0],
}
NOX = {"path": f"{FIELD}/empa-nox/AC9.csv", "truth": "REFNO", "readings": ["NO_00", "NO_01"]}
BLE = {"path": f"{FIELD}/ble-rssi/2*.csv", "truth": "distance", "readings": ["rssi"]}
field = pytest.mark.skipif(not FIELD, reason="set DISTEST_FIELD_DATA to the field data's folder")


def rmse(run):
    return run.metrics.query(f"sensors == {run.settings.k_f}").set_index("method").mse ** 0.5


def train_on(table, tmp_path, name="table", **keys):
    table.to_csv(tmp_path / f"{name}.csv", index=False)
    data = {"path": tmp_path / f"{name}.csv", "truth": "t", "readings": list(table.columns[1:])}
    return distest_cli.train(data=data, out=tmp_path / name, **{"effort": 0.1} | keys)


def test_a_wide_table_in_mixed_units(wide_run):
    errors = rmse(wide_run)
    assert (wide_run.settings.k_f, wide_run.design.quantizer.groups) == (3, 3)
    assert errors["mean"] == pytest.approx(100 / 12**0.5, rel=0.1)
    assert errors["raw_linear"] == pytest.approx(np.hypot(3, 2 / 3**0.5), rel=0.12)
    assert errors["raw_linear"] < errors["posterior"] < 8 < errors["lloyd_max"]
    assert wide_run.manifest["data"]["within_2_std"] > 0.9


def test_copies_of_one_sensor_are_not_taken_for_independent_sensors(tmp_path):
    rng = np.random.default_rng(1)
    truth = rng.normal(0, 1, 4000)
    reading = truth + rng.normal(0, 1, 4000)
    run = train_on(pd.DataFrame({"t": truth} | dict.fromkeys("abcd", reading)), tmp_path)
    assert run.table("holdout")["std"].mean() > 0.97 * 0.5**0.5  # what one raw reading leaves
    assert 0.92 < run.manifest["data"]["within_2_std"] < 0.98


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
    assert isinstance(run.design.posterior, LinearFusion)
    assert rmse(run)["posterior"] < 0.8
    assert run.manifest["data"]["within_2_std"] > 0.9
    estimate, std = run.design.estimate(np.full((1, 14), -1))
    assert (estimate.item(), std.item()) == pytest.approx((5, 10 / 12**0.5), rel=0.06)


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
    run = distest_cli.load_run("run")
    assert set(run.holdout.truth) == {2, 7, 12}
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
    assert len(whole.split(TEST_FOLD)[1]) == 20


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        (20, "data.truth=t data.readings=[a]", "too little data: 20 rows"),
        (99, "data.truth=t data.readings=[flat]", 'column "flat" is constant'),
        (99, "data.truth=flat data.readings=[a]", 'column "flat" is constant'),
        (99, "data.truth=t data.readings=[none,flat]", 'column "none" has no values'),
        (99, "data.truth=few data.readings=[a]", "3 different values"),
        (99, "data.truth=t data.readings=[t,a]", "no column twice"),
        (99, "data.truth=t data.readings=[a,few] groups=3", "at most the 2 sensors"),
        (99, "data.truth=t data.readings=[a] snr_db=4", "cannot go with data.path"),
    ],
)
def test_unusable_tables(distest, rows, keys, words):
    index = np.arange(rows)
    pd.DataFrame({"t": index, "a": index**2, "flat": 7, "none": np.nan, "few": index // 33}).to_csv(
        "t.csv"
    )
    distest(f"train data.path=t.csv {keys}").refused(words)
    assert not Path("results").exists()


@field
@pytest.mark.parametrize(
    ("data", "lloyd_max", "identical", "grouped"),
    [(PULSE, 7.78, 6.4, 2.9), (NOX, 11.52, 11.8, 10.7)],
    ids=["pulse", "nox"],
)
def test_field_targets(data, lloyd_max, identical, grouped, tmp_path):
    one, auto, two = (
        rmse(distest_cli.train(data=data, out=tmp_path / str(index), **keys))
        for index, keys in enumerate(({}, {"groups": "auto"}, {"scheme": "onehot", "effort": 0.2}))
    )
    assert one["lloyd_max"] == pytest.approx(lloyd_max, abs=0.01)
    assert one["posterior"] <= identical
    assert auto["posterior"] <= grouped
    assert two["posterior"] < one["posterior"]


@field
def test_field_long_form(tmp_path):
    errors = rmse(distest_cli.train(data=BLE, effort=0.2, out=tmp_path / "run"))
    assert errors["posterior"] < 0.8 * errors["mean"]


def test_changed_data_is_another_run(tmp_path):
    def identity(name, rows):
        return Plan.checked(resolve({"data": write_wide_table(tmp_path / name, rows)})).identity

    assert identity("a.csv", 100) == identity("moved.csv", 100) != identity("a.csv", 101)
