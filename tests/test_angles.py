"""A simulated angle, whose errors go the short way round."""

import numpy as np
import pytest

import distest_cli
from tests import sensors, test_export
from tests.support import FIXTURES, QUICK, quick_first

CIRCLE = {"sensor": sensors.compass, "prior": {"low": 0, "high": 360, "period": 360}}


def turned(estimates, truth):
    return np.degrees(np.angle(np.exp(1j * np.radians(estimates - truth))))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    quick_first(
        1,
        [
            {"groups": "auto", "effort": 0.02},
            {"fusion": "network"},
            {"quantizer": "table", "effort": 0.05},
        ],
    ),
)
def test_it_beats_the_arctangent_of_the_mean_signs(keys):
    sizes = {"k_s": 100, "k_f": 100, "samples": 10_000, "eval": {"sensors": [100], "trials": 2000}}
    model = distest_cli.fit(**CIRCLE, **sizes, **keys)
    truth = (rng := np.random.default_rng(0)).uniform(0, 360, 30_000)
    readings = np.hstack([sensors.compass(truth, rng) for _ in range(50)])
    messages = model.design.encode(readings, rng.random(readings.shape))
    estimates, std = model.design.estimate(messages, model.settings.fusion)
    errors, signs = turned(estimates, truth), np.sign(readings)
    plain = np.degrees(np.arctan2(signs[:, 1::2].mean(1), signs[:, ::2].mean(1)))
    assert np.mean(errors**2) < 0.95 * np.mean(turned(plain, truth) ** 2)
    assert 0 <= estimates.min() < estimates.max() < 360 and np.mean(abs(errors) < 2 * std) > 0.93
    rows = model.metrics.set_index("method")
    assert rows.mse[model.settings.fusion] == pytest.approx(np.mean(errors**2), rel=0.03)
    assert rows.mse["simulated"] == pytest.approx(
        np.mean(errors**2), abs=4 * rows.stderr["simulated"]
    )
    assert "floor" not in rows.index


def test_large_errors_are_computed_the_short_way_and_not_along_the_chord():
    """The stored design has four sensors, and an unknown turn of up to 20 degrees."""
    run = distest_cli.load_run(FIXTURES / "format3" / "angle")
    truth = (rng := np.random.default_rng(0)).uniform(0, 360, 200_000)
    turn = rng.uniform(-20, 20, len(truth))
    readings = np.hstack([sensors.compass(truth, rng, turn) for _ in range(2)])
    estimates = run.design.estimate(run.design.encode(readings, readings))[0]
    computed = distest_cli.evaluate(run).set_index("method").mse["posterior"]
    assert computed == pytest.approx(np.mean(turned(estimates, truth) ** 2), rel=0.015)


def test_the_c_gives_pythons_angles(distest):
    run = distest_cli.load_run(FIXTURES / "format3" / "angle")
    assert "estimate" in test_export.check_export(distest, run)[1]


def test_half_a_circle_is_a_line(small_run):
    with pytest.warns(distest_cli.DistestWarning, match="nothing wraps"):
        model = distest_cli.fit("snr8db", **QUICK, prior={"period": 4})
    assert model.metrics.mse.tolist() == pytest.approx(small_run.metrics.mse.tolist())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("prior.period=2", "says how a reading wraps"),
        ("COMPASS prior.period=1", "at most prior.period=1 apart"),
        ("COMPASS prior.period=-2", "prior.period must be"),
        ("COMPASS prior.period=2 feedback=1", "not a vector or an angle"),
        ("COMPASS prior.period=2 prior.correlation=0.9", "does not move"),
        ("COMPASS prior.period=2 recipe=paper", "recipe=fast"),
        ("+scenario=locate16 prior.period=2", "not a vector"),
    ],
)
def test_what_an_angle_rules_out_is_refused(distest, keys, words):
    distest(f"train {keys.replace('COMPASS', f'sensor={sensors.__file__}:compass')}").refused(words)
