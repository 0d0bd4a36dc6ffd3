"""The tables of a differential design, as the C templates take them."""

import numpy as np

from distest_cli.designs.differential.coder import Coder
from distest_cli.designs.differential.decoder import COVARIATE_RATES, Decoder
from distest_cli.designs.differential.regression import Regression
from distest_cli.models.c_literals import c_reals
from distest_cli.models.firmware import Firmware
from distest_cli.theory.loops import RATES

SENSOR_STATE = 16  # bytes of a coder's struct, with padding


def firmware_of(coder: Coder, decoder: Decoder, regression: Regression, sensors: int) -> Firmware:
    from distest_cli.designs.differential.decoding_loops import LOGISTIC, WIDEST

    channels = len(decoder.links)
    arrays = vars(decoder) | {"rates": np.r_[RATES, COVARIATE_RATES]}
    arrays |= {
        name: getattr(regression, name) for name in ("weights", "centres", "loadings", "ceiling")
    }
    tables = {
        "rule": "regression",
        "title": "regression on the levels",
        "groups": coder.groups,
        "size": 8 * sum(values.size for values in arrays.values()),
        "stack": 8 * (2 * channels + coder.groups + 2),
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
    }
    sensor = {
        "fields": coder.rules.dtype.names,
        "rules": ",\n".join(f"    {{{', '.join(map(str, row))}}}" for row in coder.rules.tolist()),
        **{name: c_reals(getattr(coder, name), coder.c_type) for name in ("centres", "gains")},
    }
    numbers = sensors + 2 * coder.groups + (1 + len(RATES)) * channels + len(regression.loadings)
    states = (SENSOR_STATE, SENSOR_STATE * sensors + 8 * numbers)
    return Firmware(
        coder.quantizer, tables, {"coder": sensor}, coder.rules.nbytes // 2, states, coder.c_type
    )
