"""Additive noise of a given power, with occasional spikes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from distest_cli.base.settings import NoiseSettings

SPIKE_GAIN = 2.0  # four times the power
TAIL_SAMPLES = 20  # beyond the outermost quantile that samples are asked for
SCORE_STEP, FURTHER = 0.25, 10.0  # between those quantiles; and how far the tails are carried on
_ROOT3 = math.sqrt(3)


@dataclass(frozen=True)
class Noise:
    """A symmetric law with standard deviation ``sigma`` outside spikes; 0 is noiseless."""

    settings: NoiseSettings
    sigma: float
    spike_prob: float = 0.0

    @property
    def _t_scale(self) -> float:
        return math.sqrt(1 - 2 / self.settings.dof)

    def _unit_cdf(self, z: np.ndarray) -> np.ndarray:
        match self.settings.kind:
            case "gaussian":
                return special.ndtr(z)
            case "laplace":
                tail = np.exp(-math.sqrt(2) * np.abs(z)) / 2
                return np.where(z < 0, tail, 1 - tail)
            case "uniform":
                return np.clip((z / _ROOT3 + 1) / 2, 0, 1)
            case "student_t":
                return special.stdtr(self.settings.dof, z / self._t_scale)

    def cdf(self, error: np.ndarray) -> np.ndarray:
        z = error / max(self.sigma, 1e-100)
        calm = self._unit_cdf(z)
        if not self.spike_prob:
            return calm
        return calm + self.spike_prob * (self._unit_cdf(z / SPIKE_GAIN) - calm)

    def reach(self, tail: float) -> float:
        """Return the error that is exceeded with probability ``tail``, up to 40 sigma."""
        errors = self.sigma * np.linspace(0, 40, 801)
        return float(errors[(self.cdf(-errors[:-1]) > tail).sum()])

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        if not self.sigma:
            return np.zeros(shape)
        match self.settings.kind:
            case "gaussian":
                z = rng.standard_normal(shape)
            case "laplace":
                z = rng.laplace(0, math.sqrt(0.5), shape)
            case "uniform":
                z = rng.uniform(-_ROOT3, _ROOT3, shape)
            case "student_t":
                z = rng.standard_t(self.settings.dof, shape) * self._t_scale
        if self.spike_prob:
            z[rng.random(shape) < self.spike_prob] *= SPIKE_GAIN
        z *= self.sigma
        return z


@dataclass(frozen=True)
class MeasuredNoise(Noise):
    """A noise as samples show it: its ``quantiles``, in sigmas, at some normal ``scores``."""

    scores: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()

    @classmethod
    def of(cls, errors: np.ndarray, settings: NoiseSettings) -> Self:
        """``errors`` are [kinds, samples]. The kinds differ in scale alone."""
        widths = np.ptp(np.quantile(errors, [0.25, 0.75], axis=1), axis=0)
        scales = settings.scales[0] * widths / widths[0]
        errors = (errors / scales[:, None]).ravel()
        end = max(-special.ndtri(min(TAIL_SAMPLES / len(errors), 0.5)), 1)
        scores = np.linspace(-end, end, 2 * math.ceil(end / SCORE_STEP) + 1)
        quantiles = np.quantile(errors, special.ndtr(scores)) / errors.std()
        # Beyond the samples, each tail goes on as it did over its last unit of score.
        inner = np.interp([1 - end, end - 1], scores, quantiles)
        ends = quantiles[[0, -1]] + FURTHER * (quantiles[[0, -1]] - inner)
        table = np.r_[-end - FURTHER, scores, end + FURTHER], np.r_[ends[0], quantiles, ends[1]]
        settings = replace(settings, scales=scales.tolist())
        return cls(settings, float(errors.std()), 0.0, tuple(table[0]), tuple(table[1]))

    def _unit_cdf(self, z: np.ndarray) -> np.ndarray:
        return special.ndtr(np.interp(z, self.quantiles, self.scores))
