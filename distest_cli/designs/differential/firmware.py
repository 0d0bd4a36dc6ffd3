"""The tables of a differential design, as the C templates take them."""

import numpy as np

from distest_cli.designs.differential.coder import Coder
from distest_cli.designs.differential.decoder import COVARIATE_RATES, TOLD, Decoder
from distest_cli.designs.differential.regression import BEYOND, Regression
from distest_cli.models.c_literals import c_reals
from distest_cli.models.firmware import Firmware
from distest_cli.theory.loops import RATES

SENSOR_STATE = 16  # bytes of a coder's struct, with padding
MONITOR_STATE = 48  # and of what a monitor keeps for each sensor


def firmware_of(coder: Coder, decoder: Decoder, regression: Regression, sensors: int) -> Firmware:
    from distest_cli.designs.differential.decoding_loops import LOGISTIC, RECENT, WIDEST
    from distest_cli.designs.differential.monitoring_loops import CONSTANTS

    channels = len(decoder.links)
    arrays = vars(decoder) | {"rates": np.r_[RATES, COVARIATE_RATES]} | vars(regression)
    if monitor := decoder.monitor:
        arrays |= {f"monitor_{name}": values for name, values in vars(monitor).items()}
    scalars = ("monitor", "monitor_patience", "rate", "width")
    arrays = {name: x for name, x in arrays.items() if x is not None and name not in scalars}
    tables = {
        "rule": "regression",
        "title": "regression on the levels",
        "groups": coder.groups,
        "size": 8 * sum(values.size for values in arrays.values()),
        "stack": 8 * (2 * channels + 2 * coder.groups + 2) + (36 if monitor else 4) * sensors,
        "coordinates": regression.weights.shape[1],
        "tables": {name: c_reals(x, "double") for name, x in arrays.items() if x.size},
        "channels": channels,
        "angles": np.flatnonzero(coder.rules["period"]).tolist(),
        "rates": len(RATES),
        "covariate_rates": len(COVARIATE_RATES),
        "count": len(regression.centres),
        "rate": regression.rate.item(),
        "width": f"{regression.width.item():.16e}",
        "logistic": LOGISTIC,
        "widest": WIDEST,
        "recent": RECENT,
        "told": TOLD,
        "fading": coder.fading,
        "beyond": BEYOND,
        "monitor": monitor and {"PATIENCE": f"{monitor.patience.item()}u"} | CONSTANTS,
    }
    sensor = {
        "turns": coder.turns,
        "fields": coder.rules.dtype.names,
        "rules": ",\n".join(f"    {{{', '.join(map(str, row))}}}" for row in coder.rules.tolist()),
        **{name: c_reals(getattr(coder, name), coder.c_type) for name in ("centres", "gains")},
    }
    numbers = sensors + 2 * coder.groups + (1 + len(RATES)) * channels + len(regression.loadings)
    numbers += 4 + sensors // 8  # the state of Decoder.strain
    states = (SENSOR_STATE, (SENSOR_STATE + MONITOR_STATE * bool(monitor)) * sensors + 8 * numbers)
    return Firmware(
        coder.quantizer, tables, {"coder": sensor}, coder.rules.nbytes // 2, states, coder.c_type
    )
