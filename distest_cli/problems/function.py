"""Sensors that are a function: a design is scored on a table of samples that training never saw."""

import re
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import contourpy
import numpy as np
import pandas as pd

from distest_cli.base.devices import CPU, array
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.simulation import LEAST_TRIALS, simulate
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer
from distest_cli.plots.maps import draw_errors, draw_location
from distest_cli.plots.summary import ErrorPanels, draw_tracking
from distest_cli.problems.problem import Assessment
from distest_cli.problems.scores import MEANINGS, at_nearest
from distest_cli.problems.simulated import SimulatedProblem
from distest_cli.sources.functions.tabulation import Tabulation
from distest_cli.sources.functions.trial import CheckedSensor
from distest_cli.sources.functions.world import SampledWorld
from distest_cli.sources.lattice import centres, compact_order, product
from distest_cli.sources.prior import Prior

BINS = 16  # along each of the two components that are shown; a third is averaged over
MOST_RINGED = 25  # groups; the rings of more would fill the map
USELESS = 0.95  # share of the prior's variance that is left when the messages tell nothing
WORDS = MEANINGS | {"threshold": "baseline, 1 bit: the best common threshold, best fusion"}


def _columns(points: np.ndarray) -> dict[str, np.ndarray]:
    return {f"theta_{number}": column for number, column in enumerate(points.T, 1)}


def error_table(design: Design, world: SampledWorld, s: Settings) -> pd.DataFrame:
    """Return the MSE of fresh trials at K_F, in equal bins of the true value."""
    trials, scale, rng = max(s.eval.trials, LEAST_TRIALS), world.prior.scale, stream(s.seed, "map")
    theta, [errors] = simulate(design, world, [s.k_f], trials, s.fusion, rng)
    ranges = np.array([(part.low, part.high) for part in s.prior.marginals[:2]])
    points = scale.to_user(theta)[:, :2]
    sizes, sums = (
        np.histogramdd(points, BINS, ranges.tolist(), weights=x)[0].ravel() for x in (None, errors)
    )
    middles = product([low + (high - low) * (centres(BINS) + 1) / 2 for low, high in ranges])
    mse = np.where(sizes > 0, scale.half**2 * sums / sizes.clip(1), np.nan)
    return pd.DataFrame(_columns(middles) | {"mse": mse, "trials": sizes.astype(int)})


def ring_table(quantizer: Quantizer, world: SampledWorld) -> pd.DataFrame:
    """Return the lines on which a message is as likely as not: where the readings meet an edge.

    With three components, they are those in the middle of the third; and so with shared arguments.
    """
    side, size, states = world.table.side, world.components, world.table.states
    law = world.law(quantizer, side, CPU)
    order = compact_order(side, size, states).argsort().reshape(states, -1)[states // 2]
    places = world.prior.scale.to_user(array(law.nodes)[order]).reshape(side, side, -1, size)
    middle, rows = places.shape[2] // 2, []
    for group in np.unique(np.linspace(0, law.groups - 1, MOST_RINGED).round().astype(int)):
        probs = array(law.probs[group])[order].reshape(side, side, -1, law.num_messages)[
            :, :, middle
        ]
        x, y = places[:, :, middle, 0], places[:, :, middle, 1]
        lines = [
            np.asarray(line)
            for message in range(1, law.num_messages)
            for line in contourpy.contour_generator(x, y, probs[..., message]).lines(0.5)
        ]
        rows += [(group, ring, *point) for ring, line in enumerate(lines) for point in line]
    return pd.DataFrame(rows, columns=["group", "ring", "theta_1", "theta_2"])


def sensor_table(world: SampledWorld, sensors: int) -> pd.DataFrame:
    """Return the place of each kind: its ``positions``, or else where its readings peak or dip."""
    kinds, size, side = world.table.kinds[:sensors], world.components, world.table.side
    with suppress(ValueError, TypeError):
        given = np.array(world.sensor and world.sensor.args.get("positions"), dtype=float)
        if given.shape == (world.kinds, size):
            return pd.DataFrame({"kind": range(len(kinds))} | _columns(given[: len(kinds)]))
    nodes, found = world.prior.scale.to_user(world.prior.nodes(side)[0]), dict[int, np.ndarray]()
    for number, kind in enumerate(kinds):
        level = kind.smoother(kind.counts.sum(1, dtype=float)).reshape(kind.states, -1).sum(0)
        for node in (level.argmin(), level.argmax()):
            if all(1 < index < side - 2 for index in np.unravel_index(node, (side,) * size)):
                found.setdefault(number, nodes[node])
    return pd.DataFrame(
        {"kind": list(found)} | _columns(np.reshape(list(found.values()), (-1, size)))
    )


class FunctionProblem(SimulatedProblem):
    @cached_property
    def world(self) -> SampledWorld:
        s, checked = self.settings, self.inputs.function
        if not (checked or s.sensor.is_users):
            checked = CheckedSensor.of(s)
        return SampledWorld.tested(s, checked.sensor if checked else None, self.kept)

    @property
    def table(self) -> Tabulation:
        return self.world.table

    @property
    def label(self) -> str:
        return (re.findall(r"\w+", self.settings.sensor.kind, re.ASCII) or ["sensor"])[-1][:40]

    def facts(self, design: Design) -> dict[str, Any]:
        """A stored run does not run the function, and so could not find what is usual."""
        return super().facts(design) | {"usual": asdict(self.usual(design))}

    def _shortcomings(self, metrics: pd.DataFrame) -> list[str]:
        s = self.settings
        mse = at_nearest(metrics, s.k_f).set_index("method").mse[s.method]
        variance = sum(Prior(m).variance * Prior(m).scale.half ** 2 for m in s.prior.marginals)
        return (
            ["the messages tell next to nothing of the true value"]
            if mse > USELESS * variance
            else []
        )

    def _assess_still(self, design: Design) -> Assessment:
        s, world, scored = self.settings, self.world, self._scored(design, WORDS)
        tables = dict(scored.tables)
        if s.prior.size > 1:
            tables["errors"] = error_table(design, world, s)
            tables |= {"rings": ring_table(design.opening, world)} if design.opening else {}
            tables["sensors"] = sensor_table(world, s.k_f)
        warnings = scored.warnings + self._shortcomings(tables["metrics"])
        return replace(scored, tables=tables, warnings=warnings)

    @property
    def _error_panels(self) -> ErrorPanels:
        if self.settings.remembers:
            return draw_tracking
        return draw_location if self.settings.prior.size > 1 else draw_errors
