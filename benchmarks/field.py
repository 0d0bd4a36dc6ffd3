"""Designs from the public logs in the folder that DISTEST_FIELD_DATA names."""

import os
import tempfile
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.moved_cuts import moved_cuts_mse
from benchmarks.process import Row

_MOTION = "motion_capture_dynamic_exp_fast"
_WATER = "15 cm m³/m³ Water Content"
SETS: dict[str, Row] = {
    "pulse-oximeters": {
        "path": "pulse-oximeters/1*.csv",
        "truth": "RR ECG 3",
        "readings": ["Pulse 1", "Pulse 2", "Pulse 4", "Pulse 5"],
        "missing": 0,
    },
    "empa-nox": {"path": "empa-nox/AC9.csv", "truth": "REFNO", "readings": ["NO_00", "NO_01"]},
    "ble-rssi": {"path": "ble-rssi/2*.csv", "truth": "distance", "readings": "rssi"},
    "ble-flat": {"path": "ble-flat/calibration_df.csv", "truth": ["x", "y"], "readings": "rssi_*"},
    "uwb-trolley": {
        "path": "uwb-trolley/*.xlsx",
        "join": "row",
        "truth": [f"{_MOTION}/2", f"{_MOTION}/3"],
        "readings": "UWB*/[2-9]",
    },
    "ble-track": {
        "path": "ble-track/*.mbd",
        "join": 1,
        "every": "1s",
        "sensor": 2,
        "truth": [5, 6],
        "readings": 4,
    },
    "wind-lidar": {
        "path": "wind-lidar/*.csv",
        "truth": "Dir_50m",
        "readings": "Dir_40m",
        "period": 360,
    },
    "inverter": {
        "path": "inverter/*.csv",
        "truth": "INV_Hot_Spot_Temp",
        "readings": ["INV_Module_*", "INV_Coolant_Temp"],
    },
    "soil-air": {"path": "soil-air/*.csv", "truth": 5, "readings": [4, 6]},
    "soil-water": {
        "path": "soil-water/*.xlsx",
        "sheet": "Processed Data Config 1",
        "truth": f"Port 1 {_WATER}",
        "readings": f"Port [2-6] {_WATER}",
    },
    "solar": {
        "path": "solar/*.parquet",
        "join": ["measured_on", "index"],
        "truth": "ghi",
        "readings": ["ac_power_2", "temp_air"],
    },
}
WIDE = [name for name in SETS if name not in ("ble-rssi", "wind-lidar")]
SPLITS, BLOCKS, LOSS = 5, 25, 0.1
# Each set's scheme and groups. Those of the first three sets can be run by every release.
CASES = [
    *(
        (name, scheme, groups)
        for name in list(SETS)[:2]
        for scheme in ("binary", "onehot")
        for groups in ("1", "auto")
    ),
    ("ble-rssi", "binary", "1"),
    ("wind-lidar", "binary", "auto"),
    ("wind-lidar", "onehot", "auto"),
]


def keys_of(data: Row, folder: str | None = None) -> Row:
    return data | {"path": f"{folder or os.environ['DISTEST_FIELD_DATA']}/{data['path']}"}


def field() -> Iterator[Row]:
    import distest_cli

    warnings.simplefilter("ignore", distest_cli.DistestWarning)  # the table shows the same
    for name, scheme, groups in CASES:
        with tempfile.TemporaryDirectory() as out:
            run = distest_cli.train(data=keys_of(SETS[name]), scheme=scheme, groups=groups, out=out)
            mse = run.metrics.query(f"sensors == {run.settings.k_f}").set_index("method").mse
            facts = {
                "within 2 std": run.manifest["data"]["within_2_std"],
                "seconds": run.manifest["timings"]["training"],
            }
            yield {"set": name, "scheme": scheme, "groups": groups} | dict(mse**0.5) | facts


def on_splits(name: str, splits: int = SPLITS, loss: float = 0.0) -> Row:
    """Return each method's RMSE, pooled over splits that roll the rows by whole blocks."""
    import pandas as pd

    import distest_cli
    from distest_cli.base.resolve import resolve
    from distest_cli.sources.calibration.reading import blocks_of, read_calibration
    from distest_cli.sources.rows import PARTS, TEST_PART
    from distest_cli.tables.files import table_files

    data = resolve({"data": keys_of(SETS[name])}).data
    rows, results = read_calibration(data, table_files(data.path)).rows, []
    keys: Row = {"groups": "auto", "failure_prob": loss, "robust.failure_prob": loss}
    for split in range(splits):
        shift = split * len(rows) // BLOCKS
        truth, readings = (np.roll(x, shift, 0) for x in (rows.truth, rows.readings))
        frames = [pd.DataFrame(truth).add_prefix("t"), pd.DataFrame(readings).add_prefix("r")]
        table = {"path": pd.concat(frames, axis=1), "truth": list(frames[0]), "readings": "r*"}
        with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
            run = distest_cli.train(data=table, out=out, **keys)
            mse = run.metrics.set_index("method").mse
        held = blocks_of(np.isfinite(readings)) % PARTS == TEST_PART
        results.append(
            {
                "design": mse["posterior"],
                "design, 10% lost": run.manifest["data"]["mse_tenth_lost"],
                "own_cut": mse["own_cut"],
                "moved cuts": moved_cuts_mse(readings, truth, held, loss),
                "raw_best": mse["raw_best"],
                "mean": mse["mean"],
            }
        )
    return dict(pd.DataFrame(results).mean() ** 0.5)


def field_splits() -> Iterator[Row]:
    return ({"set": name} | on_splits(name) for name in WIDE)


def field_lost() -> Iterator[Row]:
    """Designs that expect 10% of the messages to be lost, scored so on the usual split."""
    return ({"set": name} | on_splits(name, 1, LOSS) for name in WIDE)
