"""Write the guide's synthetic tables: four made-up thermometers beside a reference."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

rng = np.random.default_rng(0)
hours = pd.date_range("2025-01-01", periods=1010, freq="h").strftime("%Y-%m-%d %H:%M")
truth = 20 + 6 * np.sin(np.arange(1010) * 2 * np.pi / 24) + rng.normal(0, 2, 1010)
sensed = truth[:, None] + rng.normal(0, 0.4, (1010, 1)) + rng.normal(0, 0.5, (1010, 4))
# °C, °C with an offset, °F, and a voltage that falls with temperature; -200 marks a dropout.
readings = sensed * [1, 1, 1.8, -0.02] + [0, 1.5, 32, 2]
readings[rng.random(readings.shape) < 0.02] = -200
table = pd.DataFrame(readings.round(3), columns=["s1", "s2", "s3", "s4"])
table.insert(0, "reference", truth.round(2))
table.insert(0, "time", hours)
table[:1000].to_csv(Path(__file__).with_name("calibration.csv"), index=False)
table[1000:].drop(columns="reference").to_csv(Path(__file__).with_name("today.csv"), index=False)

# Two such thermometers, read every minute, while the temperature wanders.
truth = 20 + signal.lfilter([0.02], [1, -1.895, 0.8955], rng.normal(size=2500))[500:]
log = pd.DataFrame({"minute": range(2000), "reference": truth})
log[["s1", "s3"]] = (truth[:, None] + rng.normal(0, 0.3, (2000, 2))) * [1, 1.8] + [0, 32]
log.round(2).to_csv(Path(__file__).with_name("log.csv"), index=False)
