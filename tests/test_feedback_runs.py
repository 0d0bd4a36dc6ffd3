"""Feedback as users meet it: the command, its files, encode and estimate, and the exported C."""

import ctypes
import math
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.deploy.export import export_c
from tests import sensors
from tests.support import FIXTURES, write_wide_table
from tests.test_export import CC, result_type

SMALL = {
    "k_s": 30,
    "effort": 0.05,
    "samples": 5000,
    "eval.sensors": [5, 30, 45],
    "eval.trials": 2000,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    keys = {"snr_db": 24, "prior.low": 10, "prior.high": 30, "noise.scales": [1, 2]}
    out = tmp_path_factory.mktemp("feedback")
    return distest_cli.train(**SMALL | keys, feedback=3, knowledge="model", out=out)


def readings_for(rows, columns=30):
    rng = np.random.default_rng(0)
    truth = rng.uniform(10, 30, rows)
    sigmas = np.resize([1, 2], columns) * (100 / 3 / 10**2.4) ** 0.5
    return truth, truth[:, None] + sigmas * rng.normal(size=(rows, columns))


def at(run, sensors):
    return run.metrics.query(f"sensors == {sensors}").set_index("method")


def test_the_cost_is_counted_and_the_tables_say_who_does_what(run):
    rounds, aimed = run.table("rounds"), run.table("aimed")
    bits = rounds.broadcast_bits[1]
    assert (len(rounds), rounds.sensors.sum()) == (4, 30) and aimed.aim.nunique() == 2**bits
    assert (
        f"Broadcasts: 3 of {bits} bits, so {3 * bits} bits down for 30 up" in run.manifest["report"]
    )
    # The first round's messages follow from quantizer.csv, and the next round's from aimed.csv.
    readings = readings_for(40)[1]
    messages = distest_cli.encode(run, pd.DataFrame(readings).add_prefix("s")).to_numpy(int)
    first, second = run.table("quantizer").query("group == 0"), rounds.iloc[1]
    assert (np.interp(readings[:, 0], first.x, first.p1) == messages[:, 0]).all()
    sensor, values = int(second.first_sensor), aimed.groupby("aim").value.first().to_numpy()
    estimates = run.design.estimate(messages[:, :sensor])[0]
    aims = abs(estimates[:, None] - values).argmin(1) + second.span // (2 * second.phases)
    agreed = []
    for row, aim in enumerate((aims - second.span // 2).clip(0, len(values) - 1)):
        own = aimed.query(f"table == {second.table} and aim == {aim} and kind == {sensor % 2}")
        agreed.append(np.interp(readings[row, sensor], own.x, own.p1) == messages[row, sensor])
    assert np.mean(agreed) > 0.95


def test_other_numbers_of_sensors_and_other_snrs(run):
    for count in (5, 30, 45):
        rows = at(run, count)
        assert rows.mse["simulated"] == pytest.approx(
            rows.mse["posterior"], abs=4 * rows.stderr["simulated"]
        )
    assert at(run, 5).mse["posterior"] > at(run, 30).mse["posterior"] > at(run, 45).mse["posterior"]
    wrong = run.table("mismatch").query("method == 'posterior'").set_index("snr_db").mse
    assert wrong.is_monotonic_decreasing and wrong[24] == at(run, 30).mse["posterior"]


def test_estimate_replays_the_rounds_from_the_messages_alone(distest, run):
    truth, readings = readings_for(4000)
    readings[::7, 1] = readings[5] = np.nan
    pd.DataFrame(readings).add_prefix("s").to_csv("readings.csv", index=False)
    distest(f"encode run={run.path} input=readings.csv output=bits.csv", ok=True)
    said = distest(f"estimate run={run.path} input=bits.csv output=out.csv", ok=True).out
    assert "Warning" not in said
    out = pd.read_csv("out.csv")
    assert (out.estimate[5], out.sensors[5]) == (pytest.approx(20), 0)
    whole = out.sensors == 30
    errors = (out.estimate - truth)[whole] ** 2
    assert errors.mean() == pytest.approx(at(run, 30).mse["posterior"], abs=4 * errors.sem())
    assert np.mean(abs(out.estimate - truth) < 2 * out["std"]) > 0.93
    pd.read_csv("bits.csv").iloc[:9, 1:].to_csv("fewer.csv", index=False)
    distest(f"estimate run={run.path} input=fewer.csv output=o.csv").refused("decides its round")


def check_c(run, readings, lost=0.1, within=1e-4):
    assert abs(export_c(run, Path("c")).rounded.cost) < 0.01
    sources = ["c/distest_sensor.c", "c/distest_fusion.c"]
    subprocess.run([*CC, "-O0", *sources, "c/main.c", "-o", "example"], check=True)
    subprocess.run([*CC, "-shared", "-fPIC", *sources, "-o", "design.so"], check=True)
    c, count = ctypes.CDLL(str(Path("design.so").absolute())), readings.shape[1]
    for function in (c.distest_encode, c.distest_answer):
        function.argtypes = (ctypes.c_uint32, ctypes.c_float, ctypes.c_uint16)
    c.distest_broadcast.restype, c.distest_estimate.restype = ctypes.c_uint16, result_type(1)
    readings = readings.astype(np.float32).astype(float)
    readings[np.random.default_rng(0).random(readings.shape) < lost] = np.nan
    messages = run.design.encode(readings, readings)
    for row, wanted, estimate, std in zip(
        readings, messages, *run.chain().estimate(messages), strict=True
    ):
        sent, broadcast = (ctypes.c_int * count)(), 0
        for i in range(count):
            if i and c.distest_round(i) != c.distest_round(i - 1):
                broadcast = c.distest_broadcast(sent, i)
            sent[i] = c.distest_answer(i, row[i], broadcast)
        assert sent[:] == wanted.tolist()
        result = c.distest_estimate(sent, count)
        assert (result.estimate[0], result.std[0]) == pytest.approx(
            (estimate, std), abs=within * run.design.scale.half
        )
    assert c.distest_encode(0, 20, 0) == c.distest_answer(0, 20, 60_000) >= 0
    assert c.distest_encode(count - 1, 20, 0) == c.distest_answer(count - 1, 20, 60_000) == -1
    said = subprocess.run(["./example", *["20"] * run.settings.k_f], capture_output=True, text=True)
    assert said.stdout.count("broadcasts") == run.settings.feedback and "estimate" in said.stdout


@pytest.mark.slow
def test_the_c_plays_both_ends_as_python_does(distest, run):
    check_c(run, readings_for(500, 37)[1])


@pytest.mark.slow
def test_the_c_spreads_a_rounds_aims_as_python_does(distest, run):
    timetable = run.design.timetable
    rounds = [
        replace(each, phases=2 + i, span=9 + 4 * i) for i, each in enumerate(timetable.rounds)
    ]
    design = replace(run.design, timetable=replace(timetable, rounds=tuple(rounds)))
    check_c(replace(run, design=design), readings_for(500, 37)[1])


@pytest.mark.slow
def test_a_function_of_whole_numbers_with_two_bits(distest):
    keys = SMALL | {"sensor": sensors.counts, "scheme": "onehot", "eval.sensors": [30]}
    run = distest_cli.train(**keys, feedback=2, out="run")
    rows = at(run, 30)
    assert 1 < rows.mse["posterior"] / rows.mse["floor"] < 1.2
    assert rows.mse["simulated"] == pytest.approx(
        rows.mse["posterior"], abs=4 * rows.stderr["simulated"]
    )
    rng = np.random.default_rng(0)
    check_c(run, rng.poisson(rng.uniform(1, 11, (200, 1)), (200, 30)))


@pytest.mark.slow
def test_a_long_table(distest):
    rng = np.random.default_rng(0)
    truth = np.repeat(np.linspace(10, 30, 60), 150)
    frame = pd.DataFrame({"truth": truth, "x": truth + rng.normal(0, 1, len(truth))})
    keys = {"data": {"path": frame, "truth": "truth", "readings": "x"}, "k_s": 30, "effort": 0.02}
    keys |= {"eval": {"sensors": [30], "trials": 2000}}
    run = distest_cli.train(**keys, feedback=2, out="run")
    # Thirty bits, each from a threshold at the true value, would give π / 60.
    once = at(distest_cli.train(**keys, groups=4, out="once"), 30).mse["posterior"]
    assert math.pi / 60 < at(run, 30).mse["posterior"] < once / 2
    check_c(run, rng.uniform(10, 30, (100, 1)) + rng.normal(0, 1, (100, 30)))


@pytest.mark.slow
def test_where_one_round_is_as_good_no_broadcast_is_needed(distest):
    result = distest("train k_s=4 feedback=2 knowledge=model effort=0.05 eval.sensors=[4] out=run")
    assert "feedback gains nothing" in result.out and not Path("run/rounds.csv").exists()
    mse = at(distest_cli.load_run("run"), 4).mse["posterior"]
    assert mse == pytest.approx(1 / 3 / 4**4, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("+scenario=locate16 feedback=1", "one number"),
        ("data.path=t.csv data.truth=reference data.readings=[b,c] feedback=1", "wide table"),
        (
            "data.path=t.csv data.truth=reference data.readings=[b,c] k_f=50 feedback=1",
            "wide table",
        ),
        ("data.path=t.csv data.truth=b data.period=360 data.readings=c feedback=1", "an angle"),
        ("k_s=10 feedback=10", "at most 9"),
        ("robust.sensors=[4,90] feedback=4", "at most 3"),
        ("feedback=-1", "feedback"),
        ("feedback=1 quantizer=network", "quantizer=network"),
        ("feedback=1 quantizer=q.csv", "quantizer=q.csv"),
        ("feedback=1 recipe=paper", "recipe=paper"),
        (f"feedback=1 snr_db=3 scheme=onehot bits=4 noise.scales=[{'1,' * 64}2]", "at most 64"),
    ],
    ids=lambda value: value[:50],
)
def test_where_it_cannot_work(distest, keys, words):
    write_wide_table(Path("t.csv"), 200)
    Path("q.csv").write_text("group,x,p0,p1\n0,-1,1,0\n0,1,0,1\n")
    distest(f"train {keys}").refused(words)
    assert not Path("results").exists()


def test_a_stored_run_gives_the_same_messages_and_estimates():
    folder = FIXTURES / "format2" / "feedback"
    stored = pd.read_csv(folder.with_suffix(".csv"))
    messages = distest_cli.encode(folder, stored.filter(like="x"))
    assert (messages.to_numpy(int) == stored.filter(like="u").to_numpy()).all()
    assert distest_cli.estimate(folder, messages).estimate.tolist() == pytest.approx(stored.answer)
