"""The tables of a design with feedback, as the C templates take them."""

from dataclasses import astuple
from typing import Any

import numpy as np

from distest_cli.base.devices import array
from distest_cli.designs.feedback.broadcast import NAT, STEPS, WEIGHTS, LogLaw
from distest_cli.designs.feedback.ends import FeedbackCentre
from distest_cli.designs.feedback.rounds import Timetable
from distest_cli.designs.feedback.zoom import DEPTH, MOST_KEPT
from distest_cli.designs.feedback.zooming import ZoomingCentre
from distest_cli.models.c_literals import c_list, c_reals
from distest_cli.models.firmware import Firmware
from distest_cli.models.quantizer import Quantizer

MOST_FEEDBACK_BYTES = 32 * 2**20  # without its fusion centre, a design with feedback cannot run


def _whole_numbers(logs: LogLaw, more_bytes: int) -> dict[str, Any] | None:
    """The very numbers that Python sums, so that the broadcasts are the same."""
    table = (NAT * np.vstack([array(logs.prior), array(logs.table)])).astype(int)
    if (size := 4 * table.size + 4 * len(WEIGHTS) + more_bytes) > MOST_FEEDBACK_BYTES:
        return None
    return {
        "title": "posterior mean",
        "size": size,
        "coordinates": 1,
        "table": c_list(table.ravel().tolist()),
        "weights": c_list(WEIGHTS.astype(int)),
        "nat": NAT,
        "step": NAT // STEPS,
    }


def feedback_tables(centre: FeedbackCentre) -> dict[str, Any] | None:
    rule, nodes = centre.rule, len(centre.rule.spread)
    tables = _whole_numbers(centre.logs, 10 * nodes)
    return tables and tables | {
        "rule": "feedback",
        "groups": rule.groups,
        "stack": 8 * nodes,
        "nodes": nodes,
        "points": c_reals(np.c_[array(rule.law.nodes), array(rule.spread)]),
        "places": c_list(centre.broadcaster.places.astype(int)),
        "aim": centre.broadcaster.step,
        "tempering": f"{rule.tempering:.16e}",
    }


def zoom_tables(centre: ZoomingCentre) -> dict[str, Any] | None:
    cells, kept = len(centre.rule.spread), min(centre.size // centre.spacing, MOST_KEPT)
    logs = LogLaw.of(centre.rule.law.of_groups(centre.distinct.tolist()))
    tables = _whole_numbers(logs, 4 * centre.costs.size + 2 * len(centre.alike))
    return tables and tables | {
        "rule": "zoom",
        "groups": centre.rule.groups,
        "stack": 8 * cells + 12 * kept + 8,
        "cells": cells,
        "nodes": centre.size,
        "kept": kept,
        "stride": centre.spacing,
        "depth": DEPTH,
        "offsets": centre.costs.shape[1],
        "alike": c_list(centre.alike),
        "answers": c_list(centre.costs.ravel().tolist()),
    }


def firmware_of(
    quantizer: Quantizer, timetable: Timetable, tables: dict[str, Any] | None, zooms: bool = False
) -> Firmware:
    rows = [number for each in timetable.rounds for number in astuple(each)]
    rounds = vars(timetable) | {"bits": timetable.bits, "table": c_list(rows), "zooms": zooms}
    return Firmware(quantizer, tables, {"feedback": rounds}, shared_bytes=4 * len(rows))
