"""Train from a user's rows: validate every design, and leave the plainest only for a real gain."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distest_cli.base.devices import array, tensor
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.support import support_of
from distest_cli.designs.calibrated.families import Family, PooledFamilies, WideFamilies
from distest_cli.designs.calibrated.task import Fit, Task
from distest_cli.evaluation.holdout import trials_of
from distest_cli.evaluation.simulation import transmit
from distest_cli.models.design import Design
from distest_cli.models.quantizer import Quantizer, Scheme
from distest_cli.search.checkpoint import Checkpoint, State
from distest_cli.search.optimisers import GIVEN, UNSEARCHED
from distest_cli.search.task import TrainingResult, TrainingTask
from distest_cli.search.validation import VARIANCE_MARGIN, Validated, select
from distest_cli.sources.rows import Rows, folds_of, in_validation_blocks

MOST_ROWS, MOST_VALUES = 40_000, 1_000_000  # used to choose among designs
LEAST_GAIN = 0.02  # the share of the MSE that any search must save
TIGHTEST = 0.1  # a variance further out than this shows a fault that scaling would hide
COMPLEXITY_PENALTY = 0.02  # the share of the MSE that a design must save over a simpler one

MoreFamilies = Callable[[PooledFamilies], list[Family]]


@dataclass(frozen=True)
class _Entry:
    """A family's ``level``-th design with one rule.

    ``found`` and ``claimed`` [coordinates] are its mean squared error in validation and its own
    variance, on the unit scale.
    """

    family: Family
    level: int
    rule: int
    found: np.ndarray
    claimed: np.ndarray


def _same(a: Quantizer, b: Quantizer) -> bool:
    return np.array_equal(a.knots, b.knots) and np.array_equal(a.controls, b.controls)


class _Validation:
    def __init__(
        self, task: Task, known: Rows, checkpoint: Checkpoint, more: MoreFamilies | None
    ) -> None:
        self._task, self._known, self._checkpoint = task, known, checkpoint
        most = min(MOST_ROWS, MOST_VALUES // known.readings.shape[1])
        self._rows = in_validation_blocks(known.thinned(most))
        self._blocks = int(self._rows.blocks.max()) + 1
        self.families = (PooledFamilies if task.pooled else WideFamilies)(task, self._rows)
        if more and isinstance(self.families, PooledFamilies):
            self.families.searched += more(self.families)

    def _score(self, family: Family, fit: Fit, fitting: Rows, held: Rows) -> np.ndarray:
        """Return a row for each rule: a fold's shares of ``errors``, ``found`` and ``claimed``."""
        task, quantizer, rng = self._task, fit.quantizer, stream(self._task.search.seed, "fold")
        trials = trials_of(held, task.k_f, self.families.trials(quantizer), rng)
        rules = self.families.rules(family, fitting, quantizer)
        designs = [fit.kind(task.scale, quantizer, rule()) for rule in rules]
        messages = transmit(designs[0], trials.readings, rng, task.link)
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
                duplicates = [scores for other, scores in scored if _same(other, fit.quantizer)]
                scores = duplicates[0] if duplicates else self._score(family, fit, fitting, held)
                scored.append((fit.quantizer, scores))
            folds.append([scores for _, scores in scored])
        return {"scores": tensor(np.sum(folds, 0), self._task.device)}

    def entries(self, name: str, families: list[Family]) -> list[Validated[_Entry]]:
        """Return each family's designs, each with its best rule."""
        entries = []
        for index, family in enumerate(track(families, "validating", "design")):
            state = self._checkpoint.once(f"{name} {index}", self._validate, family)
            errors, squares = np.split(array(state["scores"]), [self._blocks], 2)
            for level, rule in enumerate(errors.sum(2).argmin(1).tolist()):
                entry = _Entry(family, level, rule, *np.split(squares[level, rule], 2))
                penalty = (LEAST_GAIN + COMPLEXITY_PENALTY * level) * (name == "searched")
                entries.append(Validated(entry, errors[level, rule], penalty))
        return entries

    def finish(self, entry: _Entry) -> tuple[Design, list[float]]:
        """Fit to all the known rows, and make ``std`` agree with the errors of validation."""
        task = self._task
        fits = self.families.fits(entry.family, self._known, None)
        fit = next(itertools.islice(fits, entry.level, None))
        rule = self.families.rules(entry.family, self._known, fit.quantizer)[entry.rule]()
        rule = rule.widened(tensor((entry.found - entry.claimed).clip(0), task.device))
        if task.pooled:
            return fit.kind(task.scale, fit.quantizer, rule), fit.losses
        needed = VARIANCE_MARGIN * np.max(entry.found / (entry.claimed + 1e-300))
        factor = float(np.clip(needed, TIGHTEST, 1))
        return fit.kind(task.scale, fit.quantizer, rule, factor), fit.losses


def _validation(given: TrainingTask, more: MoreFamilies | None = None) -> _Validation:
    s, known, rows = given.settings, given.rows, given.inputs.rows
    assert known
    scheme, ranges = Scheme(s.scheme, s.bits), np.nanquantile(known.readings, [0, 1], axis=0).T
    task = Task(
        scheme,
        given.scale,
        ranges,
        s.k_s,
        s.k_f,
        s,
        s.network if s.quantizer == "network" else None,
        given.device,
        support_of(s).independent,
        Quantizer.of_rows(scheme, rows, np.ptp(ranges, axis=1)) if rows else None,
        s.expected_link,
        given.limits,
    )
    return _Validation(task, known, given.checkpoint, more)


def baselines(task: TrainingTask) -> dict[str, Design]:
    """Return own_cut: each sensor's own Lloyd–Max quantizer, with the best fusion rule for it."""
    validation = _validation(task)
    best = select(validation.entries("own", validation.families.own)).model
    return {"own_cut": validation.finish(best)[0]}


def train(task: TrainingTask, more: MoreFamilies | None = None) -> TrainingResult:
    """Given a quantizer, only its fusion is fitted. Another kind may enter ``more`` families."""
    s, validation = task.settings, _validation(task, more)
    families = validation.families
    own = plain = select(validation.entries("own", families.own))
    if families.plain is not families.own:
        plain = select(validation.entries("plain", families.plain))
    best = select(validation.entries("searched", families.searched), default=plain)
    design, losses = validation.finish(best.model)
    stage = "table" if losses else GIVEN if s.quantizer_file else UNSEARCHED
    stage = "controller" if s.quantizer == "network" else stage
    own_cut = design if best is own else validation.finish(own.model)[0]
    history = {stage: losses or [best.mse / task.scale.half**2]}
    return TrainingResult(design, history, best.mse, {"own_cut": own_cut})
