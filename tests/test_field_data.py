"""Public logs, exactly as published. They are not ours to ship, so these skip without them."""

import os

import pytest

import distest_cli
from benchmarks.field import SETS, keys_of, on_splits
from tests.support import rmse

FIELD = os.environ.get("DISTEST_FIELD_DATA")
pytestmark = pytest.mark.skipif(not FIELD, reason="set DISTEST_FIELD_DATA to the data's folder")


def trained(name, folder, **keys):
    return distest_cli.train(data=keys_of(SETS[name], FIELD), out=folder / "run", **keys)


@pytest.mark.parametrize(
    ("name", "keys", "most"),
    [
        ("pulse-oximeters", {}, 6.4),
        ("pulse-oximeters", {"groups": "auto"}, 2.9),
        ("empa-nox", {}, 9.9),
        ("empa-nox", {"groups": "auto"}, 8.8),
        ("ble-rssi", {"effort": 0.2, "eval.sensors": [250]}, 61),
        ("uwb-trolley", {"groups": "auto"}, 0.5),
        ("ble-track", {"groups": "auto"}, 2.9),
        ("wind-lidar", {"groups": "auto"}, 43),
        ("wind-lidar", {"groups": "auto", "scheme": "onehot"}, 21),
    ],
    ids=str,
)
@pytest.mark.slow
def test_held_out_error_is_no_worse_than_a_plain_quantizers(name, keys, most, tmp_path):
    errors = rmse(trained(name, tmp_path, **keys))
    assert errors["posterior"] <= min(most, errors["mean"])
    assert errors["posterior"] <= 1.03 * errors.filter(["lloyd_max", "own_cut"]).min()


@pytest.mark.slow
def test_a_position_on_a_separate_run(tmp_path):
    run = trained("ble-flat", tmp_path, groups="auto")
    metrics = distest_cli.evaluate(run, data={"path": f"{FIELD}/ble-flat/test_robot_df.csv"})
    assert metrics.set_index("method").mse["posterior"] ** 0.5 <= 1.80


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ble-track", "inverter", "soil-air", "soil-water"])
def test_over_five_splits_no_plain_rival_is_much_better(name):
    errors = on_splits(name)
    assert errors["design"] <= 1.05 * min(errors["own_cut"], errors["moved cuts"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pulse-oximeters", "empa-nox", "soil-water"])
def test_with_losses_the_design_beats_both_plain_rivals(name):
    errors = on_splits(name, splits=1, loss=0.1)
    assert errors["design"] < min(errors["own_cut"], errors["moved cuts"])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("ble-track", 2.08), ("soil-air", 1.24)])
def test_memory_pays_and_its_std_holds(name, most, tmp_path):
    run = trained(name, tmp_path, memory="auto")
    assert rmse(run)["posterior"] <= min(most, rmse(run)["memoryless"], rmse(run)["delta"])
    assert run.manifest["data"]["within_2_std"] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wind-lidar", "soil-water"])
def test_a_fragile_design_is_made_safe_and_still_pays(name, tmp_path):
    run = trained(name, tmp_path, memory="auto")
    errors = rmse(run)
    assert run.manifest["data"]["mse_tenth_lost"] ** 0.5 < errors["mean"] / 2
    assert errors["posterior"] < 0.6 * errors["memoryless"]
    assert run.manifest["data"]["within_2_std"] >= 0.9
