"""Shrink a quantizer to a few knots with 16-bit probabilities, and measure what that costs."""

from dataclasses import dataclass

import numpy as np

from distest_cli.models.firmware import Firmware
from distest_cli.models.quantizer import Quantizer
from distest_cli.problems.simulated import SimulatedProblem
from distest_cli.problems.trained import Trained
from distest_cli.sources.space import Space

ONE = 65535  # a probability of 1
TOLERANCES = (2**-8, 2**-10, 2**-13, 0.0)  # in probability
ACCEPTED_COST = 0.003
MEASURED_TOLERANCE = TOLERANCES[1]  # a measured run has no readings on which to find the cost


@dataclass(frozen=True)
class Rounded:
    """A quantizer as C holds it, the C type of a reading, and any measured rise in the MSE."""

    quantizer: Quantizer
    real: str
    cost: float | None

    @property
    def size(self) -> int:
        """Bytes of constant memory: the two tables, and each group's first index."""
        quantizer, real = self.quantizer, 4 if self.real == "float" else 8
        if quantizer.edges:
            tables = sum(real * len(e.positions) + len(e.messages) for e in quantizer.edges)
        else:
            tables = (real + 2 * quantizer.scheme.controls) * sum(map(len, quantizer.knots))
        return tables + 4 * (quantizer.groups + 1)


def _fits_float(closest: np.ndarray, largest: np.ndarray) -> bool:
    """Say whether 32 bits keep values this close apart, with a digit to spare."""
    return bool(((closest > 1e-6 * largest) & (largest > 1e-30) & (largest < 1e30)).all())


def estimates_fit_float(scale: Space, places: int) -> bool:
    halves = np.where(scale.periods, scale.periods / 2, scale.halves)
    return _fits_float(2 * halves / places, abs(scale.centres) + halves)


def _needed(knots: np.ndarray, controls: np.ndarray, tolerance: float) -> np.ndarray:
    """Add the worst-fitting knot until the rest are matched; rare messages are matched closer."""
    kept = np.zeros(len(knots), dtype=bool)
    kept[[0, -1]] = True
    allowed = tolerance * np.sqrt(4 * controls * (1 - controls)).clip(0.03) + 0.5 / ONE
    while True:
        fitted = np.stack([np.interp(knots, knots[kept], column[kept]) for column in controls.T], 1)
        excess = (np.abs(fitted - controls) / allowed).max(1)
        if excess.max() <= 1:
            return kept
        kept[excess.argmax()] = True


def _as_real(values: np.ndarray, real: str) -> np.ndarray:
    return values.astype(np.float32 if real == "float" else float).astype(float)


def _at_least(values: np.ndarray, real: str) -> np.ndarray:
    """Round edges up: a reading of that type is then above the new edge just if above the old."""
    near = values.astype(np.float32 if real == "float" else float)
    return np.where(near < values, np.nextafter(near, np.inf), near).astype(float)


def _thinned(quantizer: Quantizer, tolerance: float, real: str) -> Quantizer:
    if quantizer.edges:
        edges = [e.mapped(lambda x: _at_least(x, real)) for e in quantizer.edges]
        return Quantizer.of_edges(quantizer.scheme, edges, *np.array(quantizer.knots)[:, [0, -1]].T)
    all_knots, all_controls = [], []
    for knots, controls in zip(quantizer.knots, quantizer.controls, strict=True):
        kept = _needed(knots, controls.clip(0, 1), tolerance)
        all_knots.append(_as_real(knots[kept], real))
        if quantizer.scheme.bitwise:
            all_controls.append(np.round(controls[kept] * ONE) / ONE)
        else:  # rounding the running totals keeps each row's sum at exactly 1
            totals = np.round(controls[kept].cumsum(1) * ONE)
            all_controls.append(np.diff(totals, prepend=0) / ONE)
    return Quantizer(quantizer.scheme, all_knots, all_controls)


def round_quantizer(run: Trained, firmware: Firmware) -> Rounded:
    """Return the smallest table that costs next to nothing.

    With memory, only a long simulation could show a cost, so no knot that matters is dropped.
    """
    quantizer = firmware.quantizer
    if firmware.real:
        return Rounded(quantizer, firmware.real, None)
    knots = np.array(quantizer.knots)
    closest = np.diff(knots).min(1)
    if quantizer.edges:
        closest = np.ptp(knots, axis=1) / firmware.places
    real = "float" if _fits_float(closest, np.abs(knots).max(1)) else "double"
    if run.design.remembers:
        return Rounded(_thinned(quantizer, TOLERANCES[-1], real), real, None)
    problem = run.problem
    if not isinstance(problem, SimulatedProblem):
        cost = 0.0 if quantizer.edges else None  # edges give the very same messages
        return Rounded(_thinned(quantizer, MEASURED_TOLERANCE, real), real, cost)
    exact = problem.score_swapped(run.design, quantizer)
    for tolerance in TOLERANCES:
        thinned = _thinned(quantizer, tolerance, real)
        rise = problem.score_swapped(run.design, thinned).mse - exact.mse
        if rise <= ACCEPTED_COST * exact.mse + 2 * exact.stderr:
            break
    return Rounded(thinned, real, rise / exact.mse if exact.mse else 0.0)
