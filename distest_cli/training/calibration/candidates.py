"""Train from a user's rows: fit candidate designs and choose by cross-validation."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from distest_cli.base.devices import array, tensor, tensor_like
from distest_cli.base.progress import track
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.evaluation.holdout import run_chain, trials_of
from distest_cli.models.design import Design
from distest_cli.models.fusion import LinearFusion
from distest_cli.models.network import Network
from distest_cli.models.quantizer import Quantizer
from distest_cli.models.scheme import Scheme
from distest_cli.sources.calibration.axis import GRID, Axis
from distest_cli.sources.calibration.rows import FOLDS, TEST_FOLD, Rows
from distest_cli.sources.prior import Scale
from distest_cli.training.calibration.row_law import MOST_PATTERNS, RowLaw
from distest_cli.training.calibration.shared_law import SharedLaw
from distest_cli.training.checkpoint import Checkpoint, State
from distest_cli.training.optimisers import adam
from distest_cli.training.search.table import Table
from distest_cli.training.search.table_starts import structured_starts

KNOTS = (12, 48)
DOUBTS = (0.0, 1 / 60, 1 / 12, 1 / 3)
MOST_ROWS = 100_000  # used to choose among candidates
STARTS = 128
ROUNDS = ((16, 25), (4, 75))  # starts kept, and the steps that each then gets
STEPS = 100


@dataclass(frozen=True)
class _Candidate:
    """One kind of design: its groups, its flexibility and its fusion rule."""

    settings: Settings
    known: Rows
    device: torch.device
    groups: int
    knots: int
    linear: bool = False
    doubt: float | None = None  # None for a wide table

    @property
    def scheme(self) -> Scheme:
        return Scheme(self.settings.scheme, self.settings.bits)

    @cached_property
    def scale(self) -> Scale:
        return Scale.spanning(self.known.truth.min(), self.known.truth.max())

    def _readings(self, group: int) -> np.ndarray:
        return (
            self.known.readings[:, group :: self.groups]
            if self.doubt is None
            else self.known.readings
        )

    @cached_property
    def axes(self) -> list[Axis]:
        return [Axis.over(self._readings(group)) for group in range(self.groups)]

    @cached_property
    def table(self) -> Table:
        return Table.over(self.scheme, tensor(GRID, self.device).float(), self.knots)

    @property
    def network(self) -> Network | None:
        wanted = self.settings.quantizer == "network"
        return Network.controller(self.scheme, self.settings.network) if wanted else None

    def controls(self, weights: Tensor) -> Tensor:
        if not self.network:
            return self.table.controls(weights)
        return self.scheme.from_logits(self.network(weights, tensor_like(GRID[:, None], weights)))[
            None
        ]

    def law(self, rows: Rows) -> RowLaw | SharedLaw:
        common = (rows, self.axes, self.scheme, self.scale)
        if self.doubt is None:
            return RowLaw(*common, self.linear, self.device)
        return SharedLaw(*common, self.settings.k_s, self.doubt, self.device)

    def _starts(self, rng: np.random.Generator) -> list[Tensor]:
        """Return structured starts, each group's turned to rise with the true value."""
        rows, rising, noises = self.known.thinned(MOST_ROWS), [], []
        for group, axis in enumerate(self.axes):
            column = axis(rows.readings[:, group % rows.readings.shape[1]])
            present = np.isfinite(column)
            ordered = column[present][np.argsort(rows.truth[present], kind="stable")]
            rising.append(ordered @ np.linspace(-1, 1, len(ordered)) >= 0)
            noises.append(np.diff(ordered).std() / math.sqrt(8) + 1e-3)
        position, count = (self.table.knots + 1) / 2, math.ceil(STARTS * self.settings.effort)
        starts = []
        for angles in structured_starts(
            position,
            self.scheme,
            self.groups,
            float(np.median(noises)),
            self.knots / 3,
            count,
            rng,
        ):
            turned = np.where(np.array(rising)[:, None, None], angles, angles[:, ::-1])
            starts.append(self._weights_for(tensor_like(turned, self.table.basis), rng))
        return starts

    def _weights_for(self, angles: Tensor, rng: np.random.Generator) -> Tensor:
        if not self.network:
            return angles
        controls = self.table.controls(angles)[0].clamp(0.02, 0.98)
        logits = controls.logit() if self.scheme.bitwise else controls.log()
        grid = tensor_like(GRID[:, None], angles)
        return self.network.fitted_weights(grid, logits, torch.ones_like(grid[:, 0]), rng)

    def _descend(self, law: RowLaw | SharedLaw, start: Tensor, steps: int) -> State:
        risk = law.loss(stream(self.settings.seed, "fit"))
        steps, rate = math.ceil(steps * self.settings.effort**0.5), 0.01 if self.network else 0.08
        return adam(lambda weights: risk(self.controls(weights)), start, steps, "fitting", rate)

    def design(self, law: RowLaw | SharedLaw, weights: Tensor) -> Design:
        controls = list(array(self.controls(weights.double())))
        quantizer = Quantizer(self.scheme, [axis.knots for axis in self.axes], controls)
        rule = law.fusion(quantizer, stream(self.settings.seed, "fusion"))
        return Design(
            quantizer, self.scale, rule, controller=weights.double() if self.network else None
        )

    def validate(self) -> State:
        """Return the best starts, and the first one's error and claimed variance on new folds."""
        rows, rng = self.known.thinned(MOST_ROWS), stream(self.settings.seed, "validation")
        law = self.law(rows)
        risk = law.loss(rng)
        starts = sorted(self._starts(rng), key=lambda start: float(risk(self.controls(start))))
        for kept, steps in ROUNDS:
            starts = sorted(
                starts[:kept],
                key=lambda start: float(self._descend(law, start, steps)["losses"][-3:].mean()),
            )
        start, errors, claimed = starts[0], [], []
        for fold in range(FOLDS):
            fitting, held = rows.split(fold)
            if fold == TEST_FOLD or not len(held) or not np.isfinite(fitting.readings).any(0).all():
                continue
            law = self.law(fitting)
            design = self.design(law, self._descend(law, start, STEPS)["weights"])
            rng = stream(self.settings.seed, "fold", fold)
            trials = trials_of(held, self.settings.k_f, 10_000 if self.doubt is None else 2000, rng)
            estimates, std = run_chain(design, trials, rng)
            errors.append(np.mean((estimates - trials.truth) ** 2))
            claimed.append(np.mean(std**2))
        scores = np.array([np.mean(errors), np.mean(claimed)]) / self.scale.half**2
        return {"starts": torch.stack(starts), "scores": tensor(scores, self.device)}

    def finish(self, validated: State) -> tuple[Design, list[float]]:
        """Fit to all the known rows, and widen ``std`` by what validation showed it to lack."""
        law = self.law(self.known)
        fits = [self._descend(law, start, 3 * STEPS) for start in validated["starts"]]
        state = min(fits, key=lambda fit: float(fit["losses"][-20:].mean()))
        design = self.design(law, state["weights"])
        rule, lacking = design.posterior, float((-validated["scores"].diff()).clamp_min(0))
        if isinstance(rule, LinearFusion):
            rule = replace(rule, curve=rule.curve + tensor([[0], [0], [lacking]], self.device))
        else:
            rule = replace(rule, spread=rule.spread + lacking)
        return replace(design, posterior=rule), state["losses"].tolist()


def _candidates(s: Settings, known: Rows, device: torch.device) -> list[_Candidate]:
    columns = known.readings.shape[1]
    knots = KNOTS[:1] if s.quantizer == "network" else KNOTS
    if s.k_f != columns:
        groups = [g for g in (1, 4) if g <= s.k_s] if s.groups == "auto" else [s.groups]
        kinds = itertools.product(groups, knots, DOUBTS)
        return [_Candidate(s, known, device, g, size, doubt=doubt) for g, size, doubt in kinds]
    groups = sorted({1, columns}) if s.groups == "auto" else [s.groups]
    patterns = 2 ** (s.bits * columns)
    rules = [False] * (patterns <= MOST_PATTERNS) + [True] * (patterns > 16)
    return [_Candidate(s, known, device, *kind) for kind in itertools.product(groups, knots, rules)]


def train_on_rows(
    settings: Settings, known: Rows, device: torch.device, checkpoint: Checkpoint
) -> tuple[Design, dict[str, list[float]]]:
    """Return the best candidate and its losses on the unit scale. No test row is passed in."""
    candidates = _candidates(settings, known, device)
    states = [
        checkpoint.once(f"candidate {index}", candidate.validate)
        for index, candidate in enumerate(track(candidates, "validating", "design"))
    ]
    best = int(np.argmin([float(state["scores"][0]) for state in states]))
    design, losses = candidates[best].finish(states[best])
    return design, {"table" if settings.quantizer == "table" else "controller": losses}
