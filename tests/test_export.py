"""The exported C, compiled strictly and compared with Python."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.deploy.rounding import round_quantizer
from distest_cli.designs.calibrated.rules import Messages
from distest_cli.models.fusion import LinearFusion
from tests.support import QUICK, QUICK_WORDS, as_sent, poses, quick_first

CC = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-O2"]


def result_type(components):
    values = ctypes.c_double * components
    fields = (("estimate", values), ("std", values), ("sensors", ctypes.c_uint32))
    return type("Result", (ctypes.Structure,), {"_fields_": fields})


def check_export(distest, run):
    out = distest(f"export run={run.path} output=c", ok=True).out
    cost = re.search(r"rounding: (\S+)%", out)  # a measured run has no readings to find it on
    assert float(cost[1]) < 1 if cost else run.settings.data.path
    sources = ["c/distest_sensor.c", "c/distest_fusion.c"]
    subprocess.run([*CC, *sources, "c/main.c", "-o", "example"], check=True)
    subprocess.run([*CC, "-shared", "-fPIC", *sources, "-o", "design.so"], check=True)
    library, rounded = (
        ctypes.CDLL(str(Path("design.so").absolute())),
        round_quantizer(run, run.design.firmware()),
    )
    real = ctypes.c_float if rounded.real == "float" else ctypes.c_double
    library.distest_encode.argtypes = (ctypes.c_uint32, real, ctypes.c_uint16)
    library.distest_estimate.restype = result_type(len(run.design.scale.weights))

    rng, quantizer, sensors = np.random.default_rng(0), run.design.quantizer, run.settings.k_f
    ends = np.array([quantizer.knots[i % quantizer.groups][[0, -1]] for i in range(sensors)])
    readings = ends[:, 0] + np.ptp(ends, axis=1) * rng.uniform(
        -0.1, 1.1, (6000 // sensors, sensors)
    )
    readings[rng.random(readings.shape) < 0.1] = np.nan
    dither = rng.integers(65536, size=readings.shape)
    in_c = np.array(
        [
            library.distest_encode(i, readings[r, i], dither[r, i])
            for r, i in np.ndindex(readings.shape)
        ]
    ).reshape(readings.shape)
    readings = as_sent(run, readings)
    assert np.mean(in_c != rounded.quantizer.encode(readings, (dither + 0.5) / 65536)) < 5e-4
    assert np.mean(in_c != quantizer.encode(readings, (dither + 0.5) / 65536)) < 5e-3

    in_c[0] = -1
    for row, estimate, std in zip(in_c[:100], *run.chain().estimate(in_c[:100]), strict=True):
        result = library.distest_estimate((ctypes.c_int * sensors)(*row), sensors)
        errors = run.design.scale.errors(
            np.reshape(result.estimate[:], (1, *estimate.shape)), estimate[None]
        )
        assert np.c_[errors, [result.std[:] - std]] == pytest.approx(
            0, abs=1e-4 * run.design.scale.half
        )
        assert result.sensors == (row >= 0).sum()
    example = subprocess.run(
        ["./example", *map(str, ends[:2, 0])], check=True, capture_output=True, text=True
    )
    assert "estimate" in example.stdout
    return rounded, example.stdout


def test_one_bit_fits_in_a_kilobyte(distest, small_run):
    assert check_export(distest, small_run)[0].size <= 1024


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "onehot", "snr_db": 8, "prior.low": 1e9, "prior.high": 1e9 + 5},
        {"scheme": "parallel", "groups": 2, "effort": 0.01},
    ],
    ids=str,
)
@pytest.mark.slow
def test_several_bits(distest, keys):
    run = distest_cli.train(**QUICK | keys | {"k_s": 6, "k_f": 6}, out="run")
    assert check_export(distest, run)[0].real == ("double" if "prior.low" in keys else "float")


def test_measured_design(distest, wide_run):
    assert "PM2.5 (µg/m³) sends" in check_export(distest, wide_run)[1]


@pytest.mark.slow
def test_a_place_and_a_heading(distest, pose_run):
    assert "heading: estimate" in check_export(distest, pose_run)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    quick_first(1, [{"truth": "heading", "period": 360}, {"truth": ["x", "y"]}, {"truth": "x"}]),
    ids=str,
)
def test_the_linear_rule(distest, truth, monkeypatch):
    monkeypatch.setattr(Messages, "rules", lambda self: [lambda: self._linear(1.0)])
    data = truth | {"path": poses(300), "readings": ["r1", "r2", "north", "east"]}
    run = distest_cli.train(data=data, scheme="onehot", groups="auto", effort=0.01, out="run")
    assert isinstance(run.design.posterior, LinearFusion)
    check_export(distest, run)


def test_column_names_stay_text(distest):
    names = ['*/ "; #error ??/', "%s%n\\"]
    values = np.random.default_rng(0).normal(size=(100, 1)) + np.random.default_rng(1).normal(
        size=(100, 3)
    )
    pd.DataFrame(values, columns=["$t^", *names]).to_csv("t.csv", index=False)
    run = distest_cli.train(
        data={"path": "t.csv", "truth": "$t^", "readings": names}, effort=0.01, out="run"
    )
    printed = check_export(distest, run)[1]
    assert all(f"{name} sends" in printed for name in names)
    distest("export run=run output=run").refused("other work")


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 12, "k_s": 7, "k_f": 7, "eval.sensors": [7]},
        {"scheme": "parallel", "k_s": 3, "k_f": 3, "prior.low": 1e9, "prior.high": 1e9 + 5},
    ],
    ids=str,
)
def test_edges_are_a_few_comparisons(distest, keys):
    run = distest_cli.train(**QUICK | keys, groups="auto", effort=0.01, out="run")
    rounded = check_export(distest, run)[0]
    assert rounded.quantizer.edges and rounded.size < 700 and abs(rounded.cost) < 0.003
    assert "needs no dither" in Path("c/distest_sensor.h").read_text()


def test_a_rule_that_the_c_lacks_is_refused(distest):
    distest(f"train {QUICK_WORDS} fusion=ml out=run", ok=True)
    distest("export run=run output=c").refused("fusion=ml", "fusion=posterior")
    assert not Path("c").exists()
    distest("export run=run output=c fusion=posterior", ok=True)
