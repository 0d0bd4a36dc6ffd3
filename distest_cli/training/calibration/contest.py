"""Train from a user's rows: validate every design, and leave the plainest only for a real gain."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from distest_cli.base.devices import array, tensor
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.base.support import support_of
from distest_cli.evaluation.holdout import trials_of
from distest_cli.evaluation.simulation import transmit
from distest_cli.models.design import Design
from distest_cli.models.network import Network
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.sources.calibration.folds import folds_of, in_validation_blocks
from distest_cli.sources.calibration.rows import Rows
from distest_cli.sources.space import space_of
from distest_cli.tables.quantizer_file import QuantizerRows
from distest_cli.training.calibration.families import Family, PooledFamilies, WideFamilies
from distest_cli.training.calibration.task import Fit, Task
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.optimisers import GIVEN, UNSEARCHED, Losses

MOST_ROWS, MOST_VALUES = 40_000, 1_000_000  # used to choose among designs
# Standard errors that a search's gain must exceed. A gain that lies wholly in one block is exactly
# one, and may well be real. On five splits of 19 tables, no bar let in designs up to 13% worse than
# the own cuts, and a bar of two missed gains of up to 68%.
CAUTION = 0.75
LEAST_GAIN = 0.02  # the share of the MSE that any search must save
MARGIN = 1.3  # on a variance that is scaled down: the winner's validation error is optimistic
TIGHTEST = 0.1  # a variance further out than this shows a fault that scaling would hide
RUNG_PRICE = 0.02  # the share of the MSE that a design must save over a simpler one


@dataclass(frozen=True)
class _Entry:
    """A family's ``rung``-th design with one rule.

    ``errors`` [blocks] are the blocks' shares of its validation MSE. ``found`` and ``claimed``
    [coordinates] are its mean squared error and its own variance, on the unit scale.
    """

    family: Family
    rung: int
    rule: int
    errors: np.ndarray
    found: np.ndarray
    claimed: np.ndarray

    @property
    def mse(self) -> float:
        return float(self.errors.sum())

    @property
    def priced_mse(self) -> float:
        """A searched design's MSE, raised by what its freedom must earn."""
        return self.mse * (1 + LEAST_GAIN + RUNG_PRICE * self.rung)


def _same(a: Quantizer, b: Quantizer) -> bool:
    return np.array_equal(a.knots, b.knots) and np.array_equal(a.controls, b.controls)


class _Contest:
    def __init__(self, task: Task, known: Rows, checkpoint: Checkpoint) -> None:
        self._task, self._known, self._checkpoint = task, known, checkpoint
        most = min(MOST_ROWS, MOST_VALUES // known.readings.shape[1])
        self._rows = in_validation_blocks(known.thinned(most))
        self._blocks = int(self._rows.blocks.max()) + 1
        self.families = (PooledFamilies if task.pooled else WideFamilies)(task, self._rows)

    def _score(self, family: Family, fit: Fit, fitting: Rows, held: Rows) -> np.ndarray:
        """Return a row for each rule: a fold's shares of ``errors``, ``found`` and ``claimed``."""
        task, quantizer, rng = self._task, fit.quantizer, stream(self._task.search.seed, "fold")
        trials = trials_of(held, task.k_f, self.families.trials(quantizer), rng)
        rules = self.families.rules(family, fitting, quantizer)
        designs = [fit.kind(quantizer, task.scale, rule()) for rule in rules]
        messages = transmit(designs[0], trials.readings, rng, task.failure_prob, task.flip_prob)
        points = task.points(trials)
        scores = []
        for design in designs:
            mean, variance = design.unit_estimate(messages)
            errors = task.scale.errors(task.scale.restore(mean, variance)[0], trials.truth)
            by_block = np.bincount(trials.blocks, errors**2 @ task.scale.weights, self._blocks)
            squares = np.c_[(mean.reshape(points.shape) - points) ** 2, variance]
            scores.append(np.r_[by_block, squares.sum(0)])
        return np.array(scores) * len(held) / len(trials) / len(self._rows)

    def _validate(self, family: Family) -> State:
        folds = []
        for index, (fitting, held) in enumerate(folds_of(self._rows)):
            scored: list[tuple[Quantizer, np.ndarray]] = []
            for fit in self.families.fits(family, fitting, index):
                twins = [scores for other, scores in scored if _same(other, fit.quantizer)]
                scores = twins[0] if twins else self._score(family, fit, fitting, held)
                scored.append((fit.quantizer, scores))
            folds.append([scores for _, scores in scored])
        return {"scores": tensor(np.sum(folds, 0), self._task.device)}

    def entries(self, name: str, families: list[Family]) -> list[_Entry]:
        """Return each family's designs, each with its best rule."""
        entries = []
        for index, family in enumerate(track(families, "validating", "design")):
            state = self._checkpoint.once(f"{name} {index}", self._validate, family)
            errors, squares = np.split(array(state["scores"]), [self._blocks], 2)
            for rung, rule in enumerate(errors.sum(2).argmin(1).tolist()):
                found, claimed = np.split(squares[rung, rule], 2)
                entries.append(_Entry(family, rung, rule, errors[rung, rule], found, claimed))
        return entries

    def finish(self, entry: _Entry) -> tuple[Design, list[float]]:
        """Fit to all the known rows, and make ``std`` agree with the errors of validation."""
        task = self._task
        fits = self.families.fits(entry.family, self._known, None)
        fit = next(itertools.islice(fits, entry.rung, None))
        rule = self.families.rules(entry.family, self._known, fit.quantizer)[entry.rule]()
        rule = rule.widened(tensor((entry.found - entry.claimed).clip(0), task.device))
        needed = 1.0 if task.pooled else MARGIN * np.max(entry.found / (entry.claimed + 1e-300))
        design = fit.kind(fit.quantizer, task.scale, rule, controller=fit.controller)
        design = replace(design, variance_calibration=float(np.clip(needed, TIGHTEST, 1)))
        return design, fit.losses


def _convincing(entry: _Entry, plain: _Entry) -> bool:
    """Say whether the gain over ``plain`` is large beside its standard error between blocks."""
    error = (plain.errors - entry.errors).std(ddof=1) * math.sqrt(len(entry.errors))
    return bool(plain.mse - entry.priced_mse > CAUTION * error)


def train_on_rows(
    s: Settings,
    known: Rows,
    device: torch.device,
    checkpoint: Checkpoint,
    rows: QuantizerRows | None = None,
    limits: np.ndarray | None = None,
) -> tuple[Design, Losses, float]:
    """Return the design, with the baseline that it had to beat, its losses and its validated MSE.

    No test row is passed in. Given a quantizer's ``rows``, only its fusion is fitted.
    ``limits`` are as in ``Task``.
    """
    scheme = Scheme(s.scheme, s.bits)
    scale = space_of(known.truth, s.data.periods, s.data.weighting)
    ranges = np.nanquantile(known.readings, [0, 1], axis=0).T
    network = Network.controller(scheme, s.network) if s.quantizer == "network" else None
    given = Quantizer.of_rows(scheme, rows, np.ptp(ranges, axis=1)) if rows else None
    sizes, pooled = (s.k_s, s.k_f), support_of(s).independent
    task = Task(scheme, scale, ranges, *sizes, s.search, network, device, pooled, given, s.feedback)
    task = replace(
        task, failure_prob=s.robust.failure_prob, flip_prob=s.robust.flip_prob, limits=limits
    )
    contest = _Contest(task, known, checkpoint)
    families = contest.families
    own = plain = min(contest.entries("own", families.own), key=lambda entry: entry.mse)
    if families.plain is not families.own:
        plain = min(contest.entries("plain", families.plain), key=lambda entry: entry.mse)
    entries = contest.entries("searched", families.searched)
    better = [entry for entry in entries if _convincing(entry, plain)]
    best = min(better, key=lambda entry: entry.priced_mse, default=plain)
    design, losses = contest.finish(best)
    stage = "controller" if network else "table" if losses else GIVEN if given else UNSEARCHED
    own_cut = design if best is own else contest.finish(own)[0]
    return (
        replace(design, baseline=own_cut),
        {stage: losses or [best.mse / scale.half**2]},
        best.mse,
    )
