"""A table that can mean two things is refused with the key that settles it, and that key works."""

import shutil

import numpy as np
import pandas as pd
import pytest

from distest_cli import InputError
from distest_cli.base.resolve import resolve
from distest_cli.sources.calibration.reading import read_calibration
from distest_cli.tables.files import table_files
from tests.support import FIXTURES

TABLES = FIXTURES / "ambiguous"
AB = {"readings": ["a", "b"]}
TWO_KEYS = {"join": "time", "sensor": "device", "truth": "meter", "readings": "value"}


def read(path, steps=False, **keys):
    usual = {"path": str(TABLES / path), "truth": "ref", "readings": ["a", "b", "c"]}
    data = resolve({"data": usual | keys}).data
    return read_calibration(data, table_files(data.path), steps=steps)


def gap(calibration):
    """Return how far the first sensor lies from a straight line in the true value, in its std."""
    rows = calibration.rows[np.isfinite(calibration.rows.readings[:, 0])]
    return (1 - np.corrcoef(rows.truth, rows.readings[:, 0])[0, 1] ** 2) ** 0.5


@pytest.mark.parametrize(
    ("path", "keys", "refusal", "answer"),
    [
        ("code_truth.csv", {}, r"data.missing=\[-999\]", {"missing": [-999]}),
        (
            "topics.log",
            {"readings": "t"},
            "data.sensor=topic and data.join",
            {"sensor": "topic", "join": "time"},
        ),
        (
            "two-key-sensor/*",
            TWO_KEYS,
            r"data.sensor=\[device,field\]",
            {"sensor": ["device", "field"], "truth": "meter/gas", "readings": "value"},
        ),
        ("hold_*.csv", {"join": "s", "readings": "a"}, "data.hold=true", {"hold": True}),
        ("clock-offset/*", {"join": "time"}, "2 h ahead.*data.zone", {"zone": ["+02:00", "UTC"]}),
    ],
)
def test_the_key_that_a_refusal_names_settles_it(path, keys, refusal, answer):
    with pytest.raises(InputError, match=refusal):
        read(path, **keys)
    settled = read(path, **keys | answer)
    assert not settled.warnings
    assert "two-key" in path or gap(settled) < 0.35


@pytest.mark.parametrize(
    ("path", "keys", "steps"),
    [
        ("reboot.csv", {"join": "ms", "time_unit": "ms"}, 600),
        ("wrap.csv", {"join": "us", "time_unit": "us"}, 600),
        ("status_number.log", AB, 600),
        ("short-stamps/labels.txt", AB | {"join": "time"}, 400),
    ],
)
def test_every_step_is_kept_and_none_is_added(path, keys, steps):
    found = read(path, steps=True, **keys)
    assert (len(found.rows), len(found.series), found.warnings) == (steps, steps, [])


def test_a_reference_that_runs_longer_adds_no_gaps():
    series = read("long-reference/*", steps=True, join="time", **AB).series
    assert np.isfinite(series.readings).all()


@pytest.mark.parametrize(
    ("path", "keys", "cause"),
    [
        ("list.jsonl", {"readings": ["sensors.0.t", "sensors.1.t"]}, "change place"),
        ("sorted.csv", AB | {"steps": True}, "sorted table"),
        ("json-cell/*", {"join": "time", "sensor": "device", "readings": "depth"}, "JSON"),
        ("pasted-log/*", AB, "one column"),
        ("some-stamps/*", {"truth": "1", "readings": ["2", "3"]}, "stamp"),
    ],
)
def test_a_refusal_gives_the_true_cause(path, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(path, **keys)


def test_a_restart_in_one_of_several_files_is_refused(tmp_path):
    table = pd.read_csv(TABLES / "reboot.csv")
    table[["ms", "ref"]].to_csv(tmp_path / "ref.csv", index=False)
    table.drop(columns="ref").to_csv(tmp_path / "board.csv", index=False)
    with pytest.raises(InputError, match=r"time runs backwards.*data.join=row"):
        read(tmp_path / "*.csv", join="ms", time_unit="ms")
    assert len(read(tmp_path / "*.csv", join="row").rows) == 600


def test_files_of_another_date_are_found_by_the_pattern(distest, tmp_path):
    shutil.copytree(TABLES / "dated-files", tmp_path, dirs_exist_ok=True)
    keys = "data.join=time data.truth=ref_2031-06-02/gas data.readings=*/gas"
    distest(f"train data.path=first/* {keys} effort=0.05 out=run", ok=True)
    distest("encode run=run input=second/[ab]* data.readings=*/gas output=m.csv", ok=True)
    distest("estimate run=run input=m.csv keep=time output=e.csv", ok=True)
    truth = pd.read_csv("second/ref_2031-06-09.csv").gas
    assert np.corrcoef(pd.read_csv("e.csv").estimate, truth)[0, 1] > 0.7
