"""The tables that describe a trained design."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer, changing
from distest_cli.sources.prior import Scale


def quantizer_table(quantizer: Quantizer) -> pd.DataFrame:
    """Return rows between which message probabilities are linear."""
    # A product of bits that are each linear is curved, so parallel bits need more rows.
    between = 4 if quantizer.scheme.bitwise and quantizer.scheme.bits > 1 else 1
    parts = []
    for group, knots in enumerate(quantizer.knots):
        x = np.interp(np.arange(between * (len(knots) - 1) + 1) / between, range(len(knots)), knots)
        if quantizer.edges:  # the two ends, and two rows an edge
            changes = changing(quantizer.controls[group])
            x = knots[np.unique(np.r_[0, changes, changes + 1, len(knots) - 1])]
        probs = pd.DataFrame(quantizer.group_probs(group, x)).add_prefix("p")
        parts.append(pd.DataFrame({"group": group, "x": x}).join(probs))
    return pd.concat(parts, ignore_index=True)


def feedback_tables(design: Design, sensors: int) -> dict[str, pd.DataFrame]:
    """Return the rounds, and the quantizers that answer each broadcast; or nothing."""
    if not (timetable := design.timetable):
        return {}
    rounds = [
        {"round": number, "first_sensor": columns.start, "sensors": columns.stop - columns.start}
        | ({"broadcast_bits": timetable.bits} | asdict(turn) if turn else {"broadcast_bits": 0})
        for number, (turn, columns) in enumerate(timetable.turns(sensors))
    ]
    quantizer = design.quantizer
    aimed = quantizer_table(quantizer.of_groups(range(timetable.opening, quantizer.groups)))
    shape = (timetable.tables, len(timetable.codewords), timetable.kinds)
    table, aim, kind = np.unravel_index(aimed.pop("group"), shape)
    assert isinstance(design.scale, Scale)
    value = design.scale.to_user(timetable.codewords)[aim]
    return {
        "rounds": pd.DataFrame(rounds).drop(columns="start").convert_dtypes(),
        "aimed": pd.DataFrame({"table": table, "aim": aim, "value": value, "kind": kind}).join(
            aimed
        ),
    }


def history_table(losses: dict[str, list[float]], design: Design) -> pd.DataFrame:
    rows = [
        (stage, step, loss * design.scale.half**2)
        for stage, values in losses.items()
        for step, loss in enumerate(values, 1)
    ]
    return pd.DataFrame(rows, columns=["stage", "step", "loss"])
