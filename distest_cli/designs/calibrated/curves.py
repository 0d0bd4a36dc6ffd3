"""Smooth quantizers for measured sensors that must share one: dither then sets them apart."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor, tensor_like
from distest_cli.base.seeds import stream
from distest_cli.designs.calibrated.task import Fit, Task
from distest_cli.designs.edges.table import AngleTable, structured_starts
from distest_cli.designs.paper.design import PaperDesign
from distest_cli.designs.paper.networks import Controller, weights_of
from distest_cli.designs.paper.starts import fit_logits
from distest_cli.models.quantizer import Quantizer
from distest_cli.search.optimisers import Loss, adam
from distest_cli.sources.calibration.axis import GRID, RankAxis
from distest_cli.sources.rows import Rows


class CurveSchedule:
    starts = 64
    fold_steps, last_steps = 50, 200  # a fold's design need only rank its family
    fold_rows, last_rows = 2000, 8192  # in a step
    table_rate, network_rate = 0.1, 0.01  # Adam's


@dataclass(frozen=True)
class Curves(CurveSchedule):
    """A table of ``knots`` angles, or a network, for each of the ``axes``.

    ``risk`` gives the loss on at most so many of some rows. A start is chosen once, on ``known``.
    """

    task: Task
    known: Rows
    axes: list[RankAxis]
    knots: int
    risk: Callable[[Rows, int], Loss]
    augmentation: None = None

    @cached_property
    def _table(self) -> AngleTable:
        return AngleTable.over(self.task.scheme, tensor(GRID, self.task.device).float(), self.knots)

    def _controls(self, curve: Tensor | Controller) -> Tensor:
        if isinstance(curve, Controller):
            return curve(tensor_like(GRID[None], next(curve.parameters())))
        return self._table.controls(curve)

    def _starts(self, rng: np.random.Generator) -> list[Tensor | Controller]:
        """Return structured starts, each group's turned to rise with the true value."""
        rows, rising, noises = self.known, [], []
        for group, axis in enumerate(self.axes):
            column = axis(rows.readings[:, group % rows.readings.shape[1]])
            present = np.isfinite(column)
            ordered = column[present][np.argsort(self.task.points(rows)[present, 0], kind="stable")]
            rising.append(ordered @ np.linspace(-1, 1, len(ordered)) >= 0)
            noises.append(np.diff(ordered, prepend=ordered[:1]).std() / math.sqrt(8) + 1e-3)
        starts = structured_starts(
            (self._table.knots + 1) / 2,
            self.task.scheme,
            len(self.axes),
            float(np.median(noises)),
            self.knots / 3,
            math.ceil(self.starts * self.task.search.effort),
            rng,
        )
        turned = (np.where(np.array(rising)[:, None, None], a, a[:, ::-1]) for a in starts)
        return [self._curve(tensor_like(angles, self._table.basis), rng) for angles in turned]

    def _curve(self, angles: Tensor, rng: np.random.Generator) -> Tensor | Controller:
        if not self.task.network:
            return angles
        controls = self._table.controls(angles).clamp(0.02, 0.98)
        logits = controls.logit() if self.task.scheme.bitwise else controls.log()
        controller = Controller(self.task.scheme, self.task.network).to(angles)
        fit_logits(
            controller, tensor_like(GRID, angles), logits, angles.new_ones(1, len(GRID)), rng
        )
        return controller

    @cached_property
    @torch.no_grad()
    def _start(self) -> Tensor | Controller:
        risk = self.risk(self.known, self.fold_rows)
        starts = self._starts(stream(self.task.search.seed, "starts"))
        return min(starts, key=lambda start: float(risk(self._controls(start))))

    def fits(self, rows: Rows, rng: np.random.Generator, last: bool) -> Iterator[Fit]:
        risk = self.risk(rows, self.last_rows if last else self.fold_rows)
        steps = self.task.search.scaled(self.last_steps if last else self.fold_steps)
        curve = copy.deepcopy(self._start)
        if isinstance(curve, Controller):
            parameters, rate = list[Tensor](curve.parameters()), self.network_rate
        else:
            parameters, rate = [curve.requires_grad_()], self.table_rate
        losses = adam(lambda: risk(self._controls(curve)), parameters, steps, "fitting", rate)
        curve, knots = curve.double(), [axis.knots for axis in self.axes]
        quantizer = Quantizer(self.task.scheme, knots, list(array(self._controls(curve))))
        fit = Fit(quantizer, losses.tolist())
        if isinstance(curve, Controller):
            fit = replace(fit, kind=partial(PaperDesign, controller=weights_of(curve)))
        yield fit
