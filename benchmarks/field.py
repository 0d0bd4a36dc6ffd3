"""Designs from the public logs in the folder that DISTEST_FIELD_DATA names."""

import os
import tempfile
import warnings
from collections.abc import Iterator

from benchmarks.process import Row

_MOTION = "motion_capture_dynamic_exp_fast"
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
}
# Each set's scheme and groups. Those of the first three sets can be run by every release.
CASES = [
    *(
        (name, scheme, groups)
        for name in list(SETS)[:2]
        for scheme in ("binary", "onehot")
        for groups in ("1", "auto")
    ),
    ("ble-rssi", "binary", "1"),
    *((name, "binary", "auto") for name in list(SETS)[3:]),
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
