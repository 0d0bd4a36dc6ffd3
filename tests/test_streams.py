"""encode and estimate."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from tests.support import FIXTURES, QUICK, WIDE_COLUMNS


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


CLEAN = pd.read_csv(FIXTURES / "tables/clean.csv")


@pytest.mark.parametrize(
    ("source", "keys", "names"),
    [
        (
            "tidy.csv",
            "data.truth=ref data.join=time data.sensor=unit data.readings=value",
            ["a", "b"],
        ),
        (
            "apart/*.csv",
            "data.truth=ref 'data.join=[time,Logged at]' data.readings=*/value",
            ["a/value", "b/value"],
        ),
        ("no-header.csv", "data.truth=2 data.readings=[3,4]", ["3", "4"]),
        ("dead-columns.csv", "data.truth=ref data.readings=?", ["a", "b"]),
        ("long-names.csv", "data.truth=ref data.readings=[a,b]", None),
    ],
)
@pytest.mark.slow
def test_a_table_is_encoded_and_scored_as_it_was_read_in_training(distest, source, keys, names):
    path = FIXTURES / "tables" / source
    distest(f"train data.path={path} {keys} groups=auto effort=0.01 out=run", ok=True)
    run = distest_cli.load_run("run")
    expected = run.design.estimate(run.design.quantizer.encode(CLEAN[["a", "b"]].to_numpy(), None))[
        0
    ]
    assert chain(distest, run, path).estimate.tolist() == pytest.approx(expected)
    distest(f"evaluate run=run data.path={path} output=m.csv", ok=True)
    held = np.arange(len(CLEAN)) // 6 % 5 == 2
    assert pd.read_csv("m.csv").mse[0] == pytest.approx(((expected - CLEAN.ref)[held] ** 2).mean())
    if "join" in keys:
        assert pd.read_csv("bits.csv").time.tolist() == (CLEAN.time + ":00").tolist()
    if names:  # a plain table of the same sensors will do too
        CLEAN[["b", "a"]].set_axis(names[::-1], axis=1).to_csv("plain.csv", index=False)
        assert chain(distest, run, "plain.csv").estimate.tolist() == pytest.approx(expected)


def test_what_training_showed_settles_only_what_a_file_leaves_open(distest):
    days = pd.to_datetime(CLEAN.time).dt.strftime("%d/%m/%Y %H:%M")
    CLEAN.assign(time=days).to_csv("t.csv", sep=";", decimal=",", index=False)
    keys = "data.truth=ref data.readings=[a,b] data.join=time groups=auto effort=0.01"
    distest(f"train data.path=t.csv {keys} out=run", ok=True)
    for text in ("01/02/2025 08:10;10,125;50,125", "2025-02-01 08:10;10.12;50.12"):
        Path("new.csv").write_text(f"time;a;b\n{text}\n")
        distest("encode run=run input=new.csv output=bits.csv", ok=True)
        time, *bits = pd.read_csv("bits.csv").iloc[0]
        expected = distest_cli.load_run("run").design.quantizer.encode(
            np.array([[10.12, 50.12]]), None
        )
        assert (time, bits) == ("2025-02-01 08:00:00", expected[0].tolist())


@pytest.fixture(scope="module")
def warm_run(tmp_path_factory):
    keys = QUICK | {"prior.low": 10, "prior.high": 30}
    return distest_cli.train("snr8db", **keys, out=tmp_path_factory.mktemp("warm"))


def test_encode_leaves_out_codes_and_refuses_uncalculated_formulas(distest, warm_run):
    start = f"encode run={warm_run.path} output=o.csv data.readings=[a,b] input={FIXTURES}/tables"
    assert 'count as missing: 13 of "a"' in distest(f"{start}/undeclared-code.csv").out
    distest(f"{start}/formulas-zero.xlsx").refused("cell D2")


def test_dataframes_give_what_files_give(distest, wide_run):
    table = pd.read_csv(wide_run.settings.data.path[0]).set_index("time")
    table.loc[1, "b"] = np.nan
    table.to_csv("in.csv")
    messages = distest_cli.encode(wide_run, table, keep="reference")
    estimates = distest_cli.estimate(wide_run, messages, keep="reference")
    assert messages.b.isna().sum() == 1 and estimates.index.equals(table.index)
    assert estimates.reference.equals(table.reference)
    from_files = chain(distest, wide_run, "in.csv")
    np.testing.assert_allclose(estimates[list(from_files)], from_files, rtol=1e-5)
    with pytest.raises(distest_cli.InputError, match='DataFrame row 3, column "c": "x"'):
        distest_cli.encode(wide_run, table.assign(c=[1, 2.5, "x"] * 500))


@pytest.mark.slow
def test_a_dataframe_trains_as_its_file_does(distest):
    def trained(path):
        data = {"path": path, "truth": "ref", "readings": ["a", "b"]}
        return distest_cli.train(data=data, groups="auto", effort=0.01)

    run = trained(CLEAN)
    assert os.listdir() == ["results"] and run.metrics.equals(
        trained(FIXTURES / "tables/clean.csv").metrics
    )
    assert trained(CLEAN.copy()).path == run.path != trained(CLEAN.assign(a=-CLEAN.a)).path


def test_a_simulated_design_is_scored_on_a_table(distest, small_run):
    rng = np.random.default_rng(0)
    theta = rng.uniform(-1, 1, (3000, 1))
    table = pd.DataFrame(np.c_[theta, theta + rng.normal(0, (1 / 3 / 10**0.8) ** 0.5, (3000, 20))])
    [row] = distest_cli.evaluate(small_run, data={"path": table, "truth": 0}).itertuples()
    assert row.mse == pytest.approx(
        small_run.metrics.set_index("method").mse["posterior"], rel=0.08
    )
    table.to_csv("t.csv")
    distest(f"evaluate run={small_run.path} data.path=t.csv").refused("data.truth")
    distest(f"evaluate run={small_run.path} data.path=t.csv output=t.csv").refused("overwrite")


def test_a_join_keeps_its_time_and_columns_of_other_files(distest, warm_run):
    keys = "'data.join=[time,Logged at]' data.readings=*/value keep=[ref,time]"
    line = f"encode run={warm_run.path} input={FIXTURES}/tables/apart/*.csv output=o.csv {keys}"
    distest(f"{line} data.every=1h", ok=True)
    result = pd.read_csv("o.csv")
    assert list(result) == ["time", "ref", "a/value", "b/value"] and result.ref.equals(CLEAN.ref)
