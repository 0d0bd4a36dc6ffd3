"""encode and estimate."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support import WIDE_COLUMNS


def chain(distest, run, source, keys=""):
    distest(f"encode run={run.path} input={source} output=bits.csv {keys}", ok=True)
    distest(f"estimate run={run.path} input=bits.csv output=estimates.csv {keys}", ok=True)
    return pd.read_csv("estimates.csv", dtype={"time": str})


def test_files_give_the_computed_mse(distest, small_run):
    rng = np.random.default_rng(0)
    theta = rng.uniform(-1, 1, 8000)
    readings = theta[:, None] + rng.normal(0, (1 / 3 / 10**0.8) ** 0.5, (8000, 20))
    pd.DataFrame(readings).add_prefix("s").to_csv("in.csv", index=False)
    result = chain(distest, small_run, "in.csv")
    assert list(result) == ["estimate", "std", "sensors"]
    expected = small_run.metrics.set_index("method").mse
    errors = (result.estimate - theta) ** 2
    assert errors.mean() == pytest.approx(expected["posterior"], abs=4 * errors.sem())
    assert (result["std"] ** 2).mean() == pytest.approx(expected["posterior"], rel=0.06)
    distest(f"estimate run={small_run.path} input=bits.csv output=net.csv fusion=network", ok=True)
    errors = (pd.read_csv("net.csv").estimate - theta) ** 2
    assert errors.mean() == pytest.approx(expected["network"], abs=4 * errors.sem())
    for seed, same in ((0, True), (1, False)):
        distest(f"encode run={small_run.path} input=in.csv output=again.csv seed={seed}", ok=True)
        assert (Path("again.csv").read_text() == Path("bits.csv").read_text()) == same


def test_a_measured_design_finds_its_columns_and_keeps_text(distest, wide_run):
    table = pd.read_csv(wide_run.settings.data.path[0], dtype={"time": str})
    table.loc[1, "b"] = table.loc[2, WIDE_COLUMNS] = np.nan
    table.loc[3, "time"] = "=HYPERLINK(1)"
    table.iloc[:, ::-1].to_csv("in.csv", index=False)
    result = chain(distest, wide_run, "in.csv", "keep=[time]")
    bits = pd.read_csv("bits.csv", dtype=str, keep_default_na=False)
    assert list(bits) == ["time", *WIDE_COLUMNS] and bits.b[1] == ""
    assert result.time[:4].tolist() == ["00000", "00001", "00002", "'=HYPERLINK(1)"]
    assert result.sensors[:4].tolist() == [3, 2, 0, 3]
    assert (result.estimate[2], result["std"][2]) == pytest.approx((250, 100 / 12**0.5), rel=0.06)
    assert ((result.estimate - table.reference) ** 2).mean() ** 0.5 < 8


@pytest.mark.parametrize("text", ['a\n0.1\n""\n0.2\n', "a,b\n0.1,0.1\n,\n0.2,0.3\n"])
def test_a_row_with_no_reading_keeps_its_place(distest, small_run, text):
    Path("in.csv").write_text(text)
    assert (chain(distest, small_run, "in.csv").sensors == 0).tolist() == [False, True, False]


@pytest.mark.parametrize("value", ["2", "-1", "0.5"])
def test_a_wrong_message_names_its_place_and_leaves_no_file(distest, small_run, value):
    Path("bits.csv").write_text("a,b\n" + "0,1\n" * 150_000 + f"1,{value}\n")
    result = distest(f"estimate run={small_run.path} input=bits.csv output=out.csv")
    result.refused("row 150001", "line 150002", 'column "b"', f"got {value}")
    assert os.listdir() == ["bits.csv"]


@pytest.mark.parametrize("command", ["encode", "estimate"])
def test_the_input_is_never_overwritten(distest, small_run, command):
    Path("in.csv").write_text("a,b\n0,1\n")
    Path("link.csv").symlink_to("in.csv")
    for output in ("in.csv", "./link.csv", small_run.path / "model.safetensors"):
        distest(f"{command} run={small_run.path} input=in.csv output={output}").refused("overwrite")
    distest(f"{command} run={small_run.path} input=in.csv output=no/out.csv").refused(
        "folder that exists"
    )
    assert Path("in.csv").read_text() == "a,b\n0,1\n"


def test_a_text_column_must_be_named(distest, small_run):
    Path("in.csv").write_text("time,a\n08:00,0.5\n")
    distest(f"encode run={small_run.path} input=in.csv output=o.csv").refused('"time"', "keep=")


def test_memory_stays_flat(distest, small_run, monkeypatch):
    monkeypatch.setattr("distest_cli.tables.reader.CHUNK", 2000)
    peaks = []
    for rows in (10, 4000, 40_000):  # the first pass pays for imports
        Path("in.csv").write_text("a,b\n" + "0.25,-0.5\n" * rows)
        tracemalloc.start()
        distest(f"encode run={small_run.path} input=in.csv output=bits.csv", ok=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2_000_000  # holding the rows would take 10 MB
