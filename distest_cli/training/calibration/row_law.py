"""Fitting to a wide table. Every row is a node of its own, so no independence is assumed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor, tensor_like
from distest_cli.evaluation.holdout import binned_means, trials_of
from distest_cli.evaluation.simulation import transmit
from distest_cli.models.fusion import LinearFusion, PosteriorFusion
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.sources.calibration.axis import POINTS, Axis
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.prior import Scale
from distest_cli.theory.counts import Fleet, list_outcomes, tally
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.moments import moments
from distest_cli.theory.risk import bayes_risk, error_terms, posterior_mean
from distest_cli.training.optimisers import Loss

MOST_PATTERNS = 1024
STEP_ENTRIES = 500_000  # rows × patterns, or rows × indicators, in one step
MOST_STEP_ROWS = 8192
FUSION_VALUES = 2_000_000
RIDGE = 1e-4


def _filled(rows: Rows) -> np.ndarray:
    """Return readings with each gap filled by that sensor's reading at the next true value."""
    order = np.argsort(rows.truth, kind="stable")
    readings = rows.readings.copy()
    for column in readings.T:
        gaps = np.isnan(column[order])
        present = np.flatnonzero(~gaps)
        nearest = present[np.searchsorted(present, np.flatnonzero(gaps)).clip(max=len(present) - 1)]
        column[order[gaps]] = column[order[nearest]]
    return readings


def _covariance(law: MessageLaw) -> tuple[Tensor, Tensor]:
    """Return the mean and covariance of θ and the message indicators, dither included."""
    values = torch.cat([law.nodes[:, None], law.probs[..., 1:].transpose(0, 1).flatten(1)], 1)
    mean = values.mean(0)
    probs = law.probs[..., 1:]
    dither = torch.diag_embed(probs.mean(1) + RIDGE) - probs.transpose(1, 2) @ probs / len(values)
    within = torch.block_diag(mean.new_zeros(1, 1), *dither)
    return mean, (values - mean).T @ (values - mean) / len(values) + within


@dataclass(frozen=True)
class RowLaw:
    """Sensor i reads column i. Fusion is a table of message patterns, or else ``linear``."""

    rows: Rows
    axes: list[Axis]
    scheme: Scheme
    scale: Scale
    linear: bool
    device: torch.device

    @property
    def sensors(self) -> int:
        return self.rows.readings.shape[1]

    @cached_property
    def _complete(self) -> Rows:
        return Rows(self.rows.truth, _filled(self.rows), self.rows.blocks)

    def _law(self, truth: np.ndarray, probs: Tensor) -> MessageLaw:
        nodes = tensor_like(self.scale.to_unit(truth), probs)
        return MessageLaw(nodes, torch.full_like(nodes, 1 / len(nodes)), probs)

    def loss(self, rng: np.random.Generator) -> Loss:
        """Return the risk as a function of controls [groups, POINTS, controls]."""
        sensors, levels, groups = self.sensors, self.scheme.levels, len(self.axes)
        gaps = float(np.isnan(self.rows.readings).mean())
        with_gaps = gaps > 0.01 and (levels + 1) ** sensors <= MOST_PATTERNS
        fleet = Fleet(sensors, sensors, gaps if with_gaps else 0.0)
        width = 4 * sensors * levels if self.linear else (levels + with_gaps) ** sensors
        rows = self._complete.thinned(int(np.clip(STEP_ENTRIES // width, 1500, MOST_STEP_ROWS)))
        places = np.stack(
            [self.axes[i % groups](column) for i, column in enumerate(rows.readings.T)]
        )
        places = (places + 1) / 2 * (POINTS - 1)
        left = np.minimum(places.astype(np.int64), POINTS - 2)
        share = tensor(places - left, self.device).float()[..., None]
        cells = torch.from_numpy(left + np.arange(sensors)[:, None] % groups * POINTS).to(
            self.device
        )
        outcomes = None if self.linear else list_outcomes(fleet, levels).like(share)

        def risk(controls: Tensor) -> Tensor:
            flat, index = controls.flatten(0, 1), cells.flatten()
            low, high = (flat.index_select(0, index + i).view(*cells.shape, -1) for i in (0, 1))
            law = self._law(rows.truth, self.scheme.message_probs(low.lerp(high, share)))
            if outcomes is not None:
                return bayes_risk(moments(outcomes, law, negligible=None))
            covariance = _covariance(law)[1].double()
            cross = covariance[0, 1:]
            return covariance[0, 0] - cross @ torch.linalg.solve(covariance[1:, 1:], cross)

        return risk

    def fusion(
        self, quantizer: Quantizer, rng: np.random.Generator
    ) -> PosteriorFusion | LinearFusion:
        sensors, levels = self.sensors, self.scheme.levels
        rows = self._complete.thinned(FUSION_VALUES // (sensors * levels))
        probs = [
            quantizer.group_probs(i % quantizer.groups, x) for i, x in enumerate(rows.readings.T)
        ]
        law = self._law(rows.truth, tensor(np.stack(probs), self.device))
        if self.linear:
            rule = LinearFusion(sensors, *_covariance(law), curve=law.nodes.new_zeros(3, 1))
            trials = trials_of(rows.thinned(50_000), sensors, 20_000, rng)
            counts = tally(transmit(quantizer, trials.readings, rng), sensors, levels)
            score = array(rule.linear(tensor(counts, self.device))[0])
            truth, bins = self.scale.to_unit(trials.truth), int(np.clip(len(rows) // 40, 4, 48))
            points, means = binned_means(score, truth, bins=bins)
            # Beyond the outer bins the curve goes on with the linear estimate's own slope.
            means = np.r_[
                means[0] + score.min() - points[0], means, means[-1] + score.max() - points[-1]
            ]
            points = np.r_[score.min(), points, score.max()]
            errors = (truth - np.interp(score, points, means)) ** 2
            variances = np.interp(points, *binned_means(score, errors, bins=bins))
            curve = tensor(np.stack([points, means, variances]), self.device)
            return LinearFusion(sensors, rule.mean, rule.covariance, curve)
        # Each pattern becomes a node. A trace of doubt in every message lets a pattern that
        # was never seen borrow from its neighbours; a missing sensor is summed out.
        outcomes = list_outcomes(Fleet(sensors, sensors), levels).like(law.probs)
        m = moments(outcomes, law, negligible=None)
        means, weights = posterior_mean(m), m[:, 0].clamp_min(1e-30)
        doubt = min(0.01, 1 / len(rows))
        patterns = outcomes.counts.transpose(0, 1) * (1 - doubt) + doubt / levels
        spread = (error_terms(m, means) / weights).clamp_min(0)
        return PosteriorFusion(MessageLaw(means, weights, patterns), spread)
