"""Designs without folders: fit, plot, save, and a fusion centre that takes one row at a time."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import distest_cli
from distest_cli import DistestWarning, InputError
from distest_cli.models.design import Design
from distest_cli.models.ends import Encoder, FusionCentre
from distest_cli.tables import reader
from tests.support import FIXTURES, QUICK, WIDE_COLUMNS, poses, quick_first, write_wide_table

ALL_RUNS = sorted(
    str(path.parent.relative_to(FIXTURES))
    for path in FIXTURES.glob("format*/*/model.safetensors")
    if path.parent.name != "own"  # that one needs its class, and has a test of its own
)


def noisy(theta, rng):
    return theta + rng.normal(0, 0.3, len(theta))


def keys_for(kind, folder):
    if kind == "measured":
        table = pd.read_csv(write_wide_table(folder / "t.csv", 300)["path"])
        (folder / "t.csv").unlink()
        data = {"path": table, "truth": "reference", "readings": WIDE_COLUMNS}
        return {"data": data, "groups": "auto", "effort": 0.01}
    rounds = {"snr_db": 14, "feedback": 2, "effort": 0.01, "knowledge": "model"}
    own = {"network": {"snr_db": 8}, "feedback": rounds, "function": {"sensor": noisy}}
    return QUICK | own[kind]


@pytest.mark.parametrize("kind", quick_first(1, ["network", "measured", "feedback", "function"]))
def test_a_model_is_the_run_that_train_makes_without_its_folder(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = keys_for(kind, tmp_path)
    model = distest_cli.fit(**keys)
    readings = keys["data"]["path"] if kind == "measured" else pd.DataFrame(np.eye(20) - 0.3)
    messages = distest_cli.encode(model, readings)
    estimates, scores = distest_cli.estimate(model, messages), distest_cli.evaluate(model, seed=3)
    assert isinstance(model.plot(), Figure) and not list(tmp_path.iterdir())

    run, saved = distest_cli.train(**keys, out="trained"), model.save("saved")
    assert saved.manifest["files"] == run.manifest["files"]
    assert saved.manifest["report"] == run.manifest["report"]
    assert distest_cli.train(**keys, out="saved").manifest == saved.manifest
    assert messages.equals(distest_cli.encode(run, readings))
    pd.testing.assert_frame_equal(estimates, distest_cli.estimate(run, messages))
    pd.testing.assert_frame_equal(scores, distest_cli.evaluate(run, seed=3))
    pd.testing.assert_frame_equal(model.metrics, run.metrics, atol=0, rtol=1e-8)
    for ours, theirs in zip(*map(distest_cli.export, (model, run), "ab"), strict=True):
        assert ours.read_bytes() == theirs.read_bytes()


def test_saving_refuses_other_work_and_by_default_goes_where_train_would(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = distest_cli.fit(**QUICK)
    Path("notes.txt").write_text("mine")
    with pytest.raises(InputError, match="other work"):
        model.save(".")
    assert model.save().path == distest_cli.train(**QUICK).path
    with pytest.raises(InputError, match='did you mean "history"'):
        model.table("histroy")


def test_fit_warns_of_what_it_read():
    table = poses(200).assign(dead=1.0)
    data = {"path": table, "truth": "x", "readings": ["r1", "dead"]}
    with pytest.warns(DistestWarning, match='"dead" is constant'):
        distest_cli.fit(data=data, effort=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(ALL_RUNS) - {"format3/turns", "format5/mac"}))
def test_row_by_row_equals_the_table_and_a_stored_run_plots(name, monkeypatch):
    monkeypatch.setattr("distest_cli.deploy.watching.MANY", 1)  # random messages seldom fit
    run, rng = distest_cli.load_run(FIXTURES / name), np.random.default_rng(0)
    s = run.settings
    sent = rng.integers(-1, 2**s.bits, (30, s.k_f))
    table = pd.DataFrame(sent, columns=s.data.sensors if s.has_own_columns else None).mask(sent < 0)
    wanted = distest_cli.estimate(run, table).iloc[:, :-1]
    named = (row for _, row in table.iloc[:, :: -1 if s.has_own_columns else 1].iterrows())
    for rows in (sent, sent.tolist(), table.convert_dtypes().to_numpy(), named):
        centre = run.fusion_centre()
        came = [np.ravel(centre.update(row)) for row in rows]
        assert np.allclose(came, wanted, rtol=1e-9, atol=1e-9)
    assert run.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([0, 1], "each of the 3 sensors"),
        ([[0, 1, 1]], "shape"),
        ([0, 2, 1], "sensor 1 has 2"),
        ([0, 0.5, 1], "sensor 1 has 0.5"),
        ([0, -2, 1], "sensor 1 has -2"),
        (["0", "1", "1"], "sensor 0 has '0'"),
        ({"b": 0, "c": 1}, "has no"),
    ],
    ids=str,
)
def test_a_gateway_refuses_a_bad_row(wide_run, row, words):
    with pytest.raises(InputError, match=words):
        wide_run.fusion_centre().update(row)


def test_a_gateway_refuses_a_column_that_would_change_its_round():
    centre = distest_cli.load_run(FIXTURES / "format2/feedback").fusion_centre()
    with pytest.raises(InputError, match="decides its round"):
        centre.update([0, 1, 1])


STEP = 0.02


class DeltaEncoder(Encoder):
    def start(self, sensors):
        return np.zeros(sensors)

    def encode(self, state, readings, dither, broadcast):
        messages = []
        for row in readings:
            messages.append(row > state)
            state = state + STEP * (2 * messages[-1] - 1)
        return state, np.array(messages, np.int8)


class DeltaCentre(FusionCentre):
    """Its state is the mean level [rows] that the sensors have reached."""

    block = 7

    def start(self, rows, before):
        return np.zeros(1) if before is None else before[-1:]

    def update(self, state, messages):
        return state + STEP * (2.0 * messages - 1).mean(1).cumsum()

    def estimate(self, state):
        return state, np.full_like(state, STEP**2)


@dataclass(frozen=True)
class DeltaModulation(Design):
    def encoder(self):
        return DeltaEncoder()

    def centre(self, fusion="posterior"):
        return DeltaCentre()


def test_a_design_that_remembers_needs_no_change_in_its_callers(small_run, monkeypatch, tmp_path):
    run = replace(small_run, design=DeltaModulation(small_run.design.scale, bits=1))
    truth = 0.8 * np.sin(np.arange(600) / 60)
    pd.DataFrame({"a": truth, "b": truth}).to_csv(path := tmp_path / "readings.csv", index=False)
    messages = distest_cli.encode(run, path)
    estimates = distest_cli.estimate(run, messages).estimate
    assert abs(estimates - truth).max() <= STEP
    monkeypatch.setattr(reader, "CHUNK", 100)
    assert distest_cli.encode(run, path).equals(messages)
    centre = run.fusion_centre()
    assert np.allclose([centre.update(row)[0] for row in messages.to_numpy()], estimates)
