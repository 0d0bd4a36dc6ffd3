"""What each kind of design gives the templates of the C export."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from distest_cli.base.devices import array
from distest_cli.deploy.literals import c_list, c_reals
from distest_cli.deploy.rounding import ONE, Rounded
from distest_cli.models.broadcast import NAT, STEPS, WEIGHTS, LogLaw
from distest_cli.models.design import Design
from distest_cli.models.differences import DifferenceDesign
from distest_cli.models.feedback import FeedbackCentre, FeedbackDesign
from distest_cli.models.filter import FilterDesign
from distest_cli.models.fusion import LinearFusion, PosteriorFusion
from distest_cli.models.one_round import OneRoundDesign
from distest_cli.models.readout import COVARIATE_RATES, RATES
from distest_cli.models.zoom import DEPTH, MOST_KEPT
from distest_cli.models.zooming import ZoomingCentre, ZoomingDesign
from distest_cli.theory.motion import RENEWAL

MOST_FUSION_BYTES = 4 * 2**20
MOST_FEEDBACK_BYTES = 32 * 2**20  # without its fusion centre, a design with feedback cannot run
SENSOR_STATE = 16  # bytes of a coder's struct, with padding


@dataclass(frozen=True)
class Ends:
    """``fusion`` is None if its tables are too large. ``extras`` go to every template.

    ``shared_bytes`` are those of tables that both ends hold, and ``states`` are the most bytes
    that a sensor and the fusion centre remember.
    """

    fusion: dict[str, Any] | None
    extras: dict[str, Any] = field(default_factory=dict)
    shared_bytes: int = 0
    states: tuple[int, int] | None = None


def sensor_tables(rounded: Rounded) -> dict[str, str]:
    quantizer = rounded.quantizer
    if quantizer.edges:
        knots = [edges.positions for edges in quantizer.edges]
        controls = np.concatenate([edges.messages for edges in quantizer.edges])
    else:
        knots, controls = quantizer.knots, np.round(np.concatenate(quantizer.controls) * ONE)
    readings = np.concatenate(knots)
    return {
        "first": c_list(np.cumsum([0, *map(len, knots)])),
        "knots": c_reals(readings if len(readings) else np.zeros(1), rounded.real),  # C has no []
        "controls": c_list(controls.astype(int).ravel()),
    }


def _posterior_tables(rule: PosteriorFusion) -> dict[str, Any] | None:
    law = rule.law
    # One row a node: θ, the variance within the node, the log prior, then log γ.
    parts = (law.nodes, rule.spread, law.weights.clamp_min(1e-300).log(), law.log_probs())
    table = np.column_stack([array(part) for part in parts])
    if 4 * table.size > MOST_FUSION_BYTES:
        return None
    return {
        "rule": "posterior",
        "stack": 4 * law.groups * law.num_messages,
        "size": 4 * table.size,
        "coordinates": law.nodes[0].numel(),
        "nodes": len(table),
        "table": c_reals(table),
        "tempering": f"{rule.tempering:.16e}",
    }


def _linear_tables(rule: LinearFusion) -> dict[str, Any] | None:
    tables = {
        name: array(getattr(rule, name)) for name in ("mean", "covariance", "curve", "explained")
    }
    if (size := 8 * sum(table.size for table in tables.values())) > MOST_FUSION_BYTES:
        return None
    shape = {"coordinates": rule.coordinates, "points": rule.curve.shape[-1]}
    indicators = len(rule.mean) - rule.coordinates
    stack = 4 * (indicators + rule.groups) + (4 * 8 + 1) * indicators
    return (
        {"rule": "linear", "size": size, "stack": stack}
        | shape
        | {name: c_reals(table, "double") for name, table in tables.items()}
    )


def _whole_numbers(logs: LogLaw, more_bytes: int) -> dict[str, Any] | None:
    """The very numbers that Python sums, so that the broadcasts are the same."""
    table = (NAT * np.vstack([array(logs.prior), array(logs.table)])).astype(int)
    if (size := 4 * table.size + 4 * len(WEIGHTS) + more_bytes) > MOST_FEEDBACK_BYTES:
        return None
    return {
        "size": size,
        "coordinates": 1,
        "table": c_list(table.ravel().tolist()),
        "weights": c_list(WEIGHTS.astype(int)),
        "nat": NAT,
        "step": NAT // STEPS,
    }


def _feedback_tables(centre: FeedbackCentre) -> dict[str, Any] | None:
    rule, nodes = centre.rule, len(centre.rule.spread)
    tables = _whole_numbers(centre.logs, 10 * nodes)
    return tables and tables | {
        "rule": "feedback",
        "stack": 8 * nodes,
        "nodes": nodes,
        "points": c_reals(np.c_[array(rule.law.nodes), array(rule.spread)]),
        "places": c_list(centre.broadcaster.places.astype(int)),
        "aim": centre.broadcaster.step,
        "tempering": f"{rule.tempering:.16e}",
    }


def _zoom_tables(centre: ZoomingCentre) -> dict[str, Any] | None:
    cells, kept = len(centre.rule.spread), min(centre.size // centre.stride, MOST_KEPT)
    logs = LogLaw.of(centre.rule.law.of_groups(centre.distinct.tolist()))
    tables = _whole_numbers(logs, 4 * centre.costs.size + 2 * len(centre.alike))
    return tables and tables | {
        "rule": "zoom",
        "stack": 8 * cells + 12 * kept + 8,
        "cells": cells,
        "nodes": centre.size,
        "kept": kept,
        "stride": centre.stride,
        "depth": DEPTH,
        "offsets": centre.costs.shape[1],
        "alike": c_list(centre.alike),
        "answers": c_list(centre.costs.ravel().tolist()),
    }


def _one_round(design: Design) -> Ends:
    rule = design.posterior
    tables = _posterior_tables(rule) if isinstance(rule, PosteriorFusion) else _linear_tables(rule)
    return Ends(tables)


def _with_feedback(design: FeedbackDesign) -> Ends:
    timetable = design.timetable
    rows = [number for each in timetable.rounds for number in astuple(each)]
    rounds = vars(timetable) | {"bits": timetable.bits, "table": c_list(rows)}
    centre, extras = design.centre(), {"feedback": rounds | {"zooms": design.ZOOMS}}
    tables = _zoom_tables(centre) if isinstance(centre, ZoomingCentre) else _feedback_tables(centre)
    return Ends(tables, extras, shared_bytes=4 * len(rows))


def _with_filter(design: FilterDesign) -> Ends:
    tables, motion = _posterior_tables(design.posterior), design.motion
    moves, nodes = motion.chances.shape
    tables = tables and tables | {
        "rule": "filter",
        "size": tables["size"] + 4 * moves * (nodes + 1),
        "stack": tables["stack"] + 16 * nodes,
        "moves": moves,
        "offsets": c_list(motion.offsets),
        "chances": c_reals(motion.chances),
        "renewal": RENEWAL,
    }
    return Ends(tables, {"turns": design.turns}, states=(1, 4 * nodes + 4))


def _with_differences(design: DifferenceDesign) -> Ends:
    from distest_cli.theory.loops.following import LOGISTIC, WIDEST

    coder, readout, channels = design.coder, design.posterior, len(design.follower.links)
    arrays = vars(design.follower) | {"rates": np.r_[RATES, COVARIATE_RATES]}
    arrays |= {
        name: getattr(readout, name) for name in ("weights", "landmarks", "loadings", "ceiling")
    }
    tables = {
        "rule": "readout",
        "size": 8 * sum(values.size for values in arrays.values()),
        "stack": 8 * (2 * channels + coder.groups + 2),
        "coordinates": readout.weights.shape[1],
        "tables": {name: c_reals(x, "double") for name, x in arrays.items() if x.size},
        "channels": channels,
        "angles": np.flatnonzero(coder.rules["period"]).tolist(),
        "rates": len(RATES),
        "covariate_rates": len(COVARIATE_RATES),
        "count": len(readout.landmarks),
        "rate": readout.rate.item(),
        "width": f"{readout.width.item():.16e}",
        "logistic": LOGISTIC,
        "widest": WIDEST,
    }
    sensor = {
        "fields": coder.rules.dtype.names,
        "rules": ",\n".join(f"    {{{', '.join(map(str, row))}}}" for row in coder.rules.tolist()),
        **{name: c_reals(getattr(coder, name), coder.c_type) for name in ("centres", "gains")},
    }
    numbers = (
        design.sensors + 2 * coder.groups + (1 + len(RATES)) * channels + len(readout.loadings)
    )
    states = (SENSOR_STATE, SENSOR_STATE * design.sensors + 8 * numbers)
    return Ends(tables, {"coder": sensor}, coder.rules.nbytes // 2, states)


ENDS: dict[type[Design], Callable[[Any], Ends]] = {
    OneRoundDesign: _one_round,
    FeedbackDesign: _with_feedback,
    ZoomingDesign: _with_feedback,
    FilterDesign: _with_filter,
    DifferenceDesign: _with_differences,
}
