"""What a user's class is fitted to, and what is shown of its training."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distest_cli
from distest_cli.base.devices import CPU
from distest_cli.base.resolve import resolve
from distest_cli.base.seeds import stream
from distest_cli.designs.custom.samples import TrainingSet
from distest_cli.search.checkpoint import Checkpoint
from distest_cli.search.task import TrainingTask
from distest_cli.sources.additive import AdditiveWorld
from distest_cli.sources.inputs import Inputs
from distest_cli.sources.reduction import draw_samples

NOISY = """
import sys
import numpy as np

class Noisy:
    def __init__(self, fails=False):
        self.fails = fails

    def fit(self, task):
        print("fitting at", task.settings.snr_db)
        print("a complaint", file=sys.stderr)
        for step in range(1, 4):
            task.log("=first", 1 / step)
        task.log("second", -2.5)
        assert not self.fails

    def encode(self, readings, rng):
        return readings > 1

    def estimate(self, messages):
        return 1 + (messages == 1).mean(1) - (messages == 0).mean(1)
"""
OWN = "design=noisy.py:Noisy k=5 prior.low=-2 prior.high=4 eval.trials=200"


def rows(count, read=None, **keys):
    s = resolve({"samples": 100, "k": 20, "snr_db": 8} | keys)
    inputs = Inputs.named_by(s, passed={"sensor": read})
    return s, *TrainingSet(TrainingTask(s, CPU, Checkpoint(CPU), inputs)).rows(
        count, stream(0, "x")
    )


@pytest.mark.parametrize("sensors", [20, 250])
def test_a_class_gets_the_very_samples_of_the_built_in_design(sensors):
    s, theta, readings = rows(10_000, k=sensors)
    ours, chunks = draw_samples(s, AdditiveWorld.of(s.expected[0]))
    assert np.array_equal(np.unique(theta), np.sort(ours))
    assert np.isin(readings, np.concatenate(list(chunks))).all()


def test_known_noise_gives_fresh_readings_and_a_known_model_fresh_values_too():
    for knowledge, values in (("noise", 100), ("model", 5000)):
        _, theta, readings = rows(5000, knowledge=knowledge)
        assert (len(np.unique(theta)), len(np.unique(readings))) == (values, readings.size)


@pytest.mark.parametrize("keys", [{}, {"k": 250}, {"noise.scales": [1, 3]}], ids=str)
def test_a_rows_mean_is_as_noisy_as_that_of_independent_sensors(keys):
    s, theta, readings = rows(8000, samples=50_000, **keys)
    variance = 10**-0.8 / 3 * np.mean(np.square(s.noise.scales)) / s.k_f
    assert np.var(readings.mean(1) - theta) == pytest.approx(variance, rel=0.06)


def test_a_shared_error_is_in_the_rows():
    _, theta, readings = rows(4000, samples=1000, **{"noise.correlation": 0.5})
    errors = readings - theta[:, None]
    assert np.corrcoef(errors[:, :2].T)[0, 1] == pytest.approx(0.5, abs=0.06)


def test_a_function_gives_no_more_readings_than_its_table_has():
    def read(theta, rng):
        return theta + rng.normal(0, 0.1, len(theta))

    _, theta, readings = rows(5000, read, sensor="<function read>", snr_db=None, samples=200)
    assert len(np.unique(theta)) == 200 and len(np.unique(readings)) <= 200 * 100
    assert np.std(readings - theta[:, None]) == pytest.approx(0.1, rel=0.05)


@pytest.mark.slow
def test_logged_losses_reach_the_history_and_a_figure(distest):
    Path("noisy.py").write_text(NOISY)
    assert "fitting at 4" in distest(f"train {OWN} snr_db=4 out=run", ok=True).out
    history = pd.read_csv("run/history.csv")
    assert history.stage.tolist() == ["'=first"] * 3 + ["second"]
    assert history.loss.tolist() == pytest.approx([1, 1 / 2, 1 / 3, -2.5])
    Path("mine.yaml").write_text(
        "title: Mine\nseeds: [0]\ntrain: {design: 'noisy.py:Noisy', k: 5, prior.high: 4}\npanels:\n"
        "- {y: loss, series: [{label: A}]}\n- {y: controller, series: [{label: A}]}\n"
    )
    distest("figures only=mine.yaml out=figure hydra/launcher=basic", ok=True)
    losses, curve = (part for _, part in pd.read_csv("figure/mine.csv").groupby("panel"))
    assert losses.y.tolist() == pytest.approx([1, 1 / 2, 1 / 3])
    assert (curve.y == (curve.x > 1))[(curve.x - 1).abs() > 0.01].all()


@pytest.mark.slow
def test_what_a_class_prints_goes_to_its_own_log_in_a_sweep(distest):
    Path("noisy.py").write_text(NOISY)
    line = f"train -m {OWN} snr_db=0,8 hydra/launcher=basic"
    for out in ("sweep", "from-the-store"):
        said = distest(f"{line} out={out}", ok=True)
        assert "fitting" not in said.out and "complaint" not in said.err
        assert Path(out, "001-snr_db=8/log.txt").read_text() == "fitting at 8.0\na complaint\n"
    assert distest(f"{line} design.args.fails=true out=failed").code == 1
    assert "fitting at 0" in Path("failed/000-snr_db=0/log.txt").read_text()
    distest(f"{line} out=failed", ok=True)


class Sine:
    def encode(self, readings, rng):
        return rng.random(readings.shape) < (1 + np.sin(np.pi / 2 * readings)) / 2

    def estimate(self, messages):
        return (messages == 1).mean(1) - (messages == 0).mean(1)


class Staggered(Sine):
    def encode(self, readings, rng):
        return readings > np.resize([-0.5, 0, 0.5], readings.shape[1])


class Alternating(Sine):
    def encode(self, readings, rng):
        return super().encode(readings + np.resize([-0.3, 0.3], readings.shape[1]), rng)


@pytest.mark.slow
@pytest.mark.parametrize("snr", [None, 4])
def test_the_bound_of_a_class_with_the_sine_is_the_sines(snr):
    errors = distest_cli.fit(design=Sine, snr_db=snr, k=50).metrics.set_index("method")
    assert errors.mse.bound == pytest.approx(errors.mse.sine, abs=3 * errors.stderr.bound)
    assert errors.stderr.bound < 0.02 * errors.mse.bound


@pytest.mark.slow
def test_sensors_that_differ_are_found_as_groups():
    model = distest_cli.fit(design=Staggered, k=12)
    assert model.table("quantizer").group.nunique() == 3
    assert model.metrics.set_index("method").mse.bound == pytest.approx(0.5**2 / 12, rel=0.002)
    assert distest_cli.fit(design=Alternating, k=12).table("quantizer").group.nunique() == 2
