"""What a user's ``fit`` is given: samples and, for simulated sensors, the paper's exact loss."""

import itertools
import re
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from distest_cli.base.devices import CPU, array, tensor
from distest_cli.base.errors import InputError
from distest_cli.base.seeds import stream
from distest_cli.designs.custom.samples import TrainingSet
from distest_cli.designs.paper.fast import network_objective
from distest_cli.models.channel import Faults, received
from distest_cli.search.objective import Objective
from distest_cli.search.task import TrainingTask
from distest_cli.theory.counts import Fleet, listed_outcomes
from distest_cli.theory.law import MessageLaw
from distest_cli.theory.reception import ratio_cuts
from distest_cli.theory.sampling import sampler

Function = Callable[[Tensor], Tensor]

LEAST_NODES = 256  # enough to show the error near the ends of the range
MOST_ENTRIES = 1 << 25  # count vectors × nodes, for the sake of memory
DRAWS = 2048  # count vectors, where they are too many to list
MISMATCH = re.compile("dtype|scalar type|should be the same|device")  # in torch's errors


def _applied(function: Function, inputs: Tensor) -> Tensor:
    """Return a function's results like its inputs, whatever its weights' precision and device."""
    devices = [inputs.device, CPU]
    if torch.cuda.is_initialized():
        devices.append(torch.device("cuda"))
    faults = []
    for device, dtype in itertools.product(dict.fromkeys(devices), (torch.float64, torch.float32)):
        try:
            return torch.as_tensor(function(inputs.to(device, dtype, copy=True))).to(inputs)
        except (RuntimeError, TypeError) as fault:
            faults.append(fault)
    raise next((x for x in faults if not MISMATCH.search(str(x))), faults[0])


class DesignTask:
    """The problem that a user's design is fitted to.

    It has so many ``sensors`` that send so many ``bits`` each, a seeded generator ``rng``, the
    torch ``device``, and all the run's ``settings``. Values are in the user's units.
    """

    def __init__(self, task: TrainingTask, progress: tqdm) -> None:
        s = self.settings = task.settings
        self.sensors, self.bits, self.device, self._task = s.k_f, s.bits, task.device, task
        self.rng, self._training_set = stream(s.seed, "design"), TrainingSet(task)
        self._progress, self.losses = progress, dict[str, list[float]]()

    def sample(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return true values [samples] or [samples, components], and readings [samples, sensors].

        They come from the training set in random order, and are repeated if it has too few. A
        missing reading is NaN.
        """
        if int(samples) < 1:
            raise InputError(f"task.sample needs at least 1 sample, got {samples}")
        return self._training_set.rows(int(samples), self.rng)

    def received(self, messages: np.ndarray) -> np.ndarray:
        """Return what ``estimate`` would be given of these messages, over the expected link."""
        link, sent = self.settings.expected_link, np.asarray(messages).astype(int)
        sent = Faults.drawn(sent.shape, self.bits, link, self.rng)(sent)
        heard = received(sent, self.bits, link.channel, self.rng)
        return heard[:, :1].copy() if link.channel.delivers == "sum" else heard

    @property
    def cuts(self) -> np.ndarray:
        """The log-likelihood ratios at which ``law`` parts a soft decision's levels."""
        if self.settings.channel.delivers != "ratios":
            raise InputError("task.cuts needs channel=awgn or rayleigh, with soft decisions")
        return ratio_cuts(self.settings.channel, self.bits).copy()

    def log(self, stage: str, loss: float | Tensor) -> None:
        """Add a step of this stage to history.csv, the progress bar and the loss panel."""
        value = float(loss.detach() if isinstance(loss, Tensor) else loss)
        self.losses.setdefault(stage := str(stage), []).append(value / self._task.scale.half**2)
        self._progress.set_description(stage, refresh=False)
        self._progress.set_postfix_str(f"loss {value:.4g}", refresh=False)
        self._progress.update()

    def series(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return time series, each as true values [steps] and readings [steps, sensors].

        A true value is NaN where it is unknown, held out, or part of a simulated run-in.
        """
        if not self.settings.remembers:
            raise InputError("task.series needs memory=auto, which takes rows as steps in time")
        series = self._task.folds.series
        return [(series.truth[part].copy(), series.readings[part].copy()) for part in series.pieces]

    @cached_property
    def _objective(self) -> Objective:
        if self._task.rows or self.settings.prior.wraps:
            raise InputError(
                "task.law, errors, nodes and weights need simulated sensors, and a true value that "
                "is no angle; use task.sample"
            )
        objective = self._task.knowledge().objective
        fewest, source = network_objective(objective, self.sensors).source, objective.source
        return objective.on_nodes(max(LEAST_NODES, len(fewest.nodes) // source.states))

    @cached_property
    def nodes(self) -> Tensor:
        """The values of θ on which the loss is summed: [nodes] or [nodes, components]."""
        return tensor(self._task.scale.to_user(array(self._objective.source.nodes)), self.device)

    @property
    def weights(self) -> Tensor:
        """The prior probability of each node."""
        return self._objective.source.weights

    def law(self, controller: Function) -> Tensor:
        """Return γ [nodes, messages]: the probability of each message, given θ at each node.

        ``controller`` maps readings [n, 1] to probabilities [n, messages]. The law is that at
        the end of the expected link, so with soft decisions its columns are symbols. With several
        kinds of sensor it is [kinds, nodes, messages].
        """
        objective, knots = self._objective, self._task.knowledge().knots
        probs = _applied(controller, tensor(knots.reshape(-1, 1), self.device))
        if probs.shape != (shape := (knots.size, 2**self.bits)):
            raise InputError(f"the controller must return shape {shape}, got {tuple(probs.shape)}")
        if not (probs.min() >= -1e-6 and (probs.sum(1) - 1).abs().max() < 1e-3):
            raise InputError("the controller must return probabilities that sum to 1 in each row")
        sent = objective.source.matrix @ probs.unflatten(0, knots.shape)
        return objective.received(sent.clamp_min(0)).probs.squeeze(0)

    def errors(self, law: Tensor, rule: Function | None = None) -> Tensor:
        """Return the MSE at each node, summed over all the counts of messages or else a sample.

        ``rule`` maps message frequencies [n, messages] to estimates [n], and is the posterior mean
        by default. For a ``law`` [groups, nodes, messages], sensor i is of group i mod groups and
        the frequencies are [n, groups, messages]. Messages are lost as in ``robust.failure_prob``.
        In a shared slot, ``rule`` is given the sums [n, 1].
        """
        source, shape = self._objective.source, (len(self.nodes), self._objective.symbols)
        if law.shape[-2:] != shape or law.ndim > 3:
            raise InputError(f"task.errors needs a law of shape {shape}, got {tuple(law.shape)}")
        whole = MessageLaw(source.nodes, source.weights, law.to(source.nodes).reshape(-1, *shape))
        fleet = Fleet(self.sensors, whole.groups, self._objective.link)
        listed = listed_outcomes(fleet, whole.probs, MOST_ENTRIES // shape[0])
        outcomes = listed or sampler(whole, fleet, self.rng)(DRAWS)
        chances = outcomes.likelihood(whole)
        chances = chances / chances.sum(1, keepdim=True)  # which steadies a sample
        centre = tensor(self._task.scale.centres, self.device)  # keeps the sums' precision
        nodes = self.nodes.view(shape[0], -1) - centre
        if rule is None:
            joint = chances.T * source.weights
            estimates = joint @ nodes / joint.sum(1, keepdim=True).clamp_min(1e-100)
        else:
            counts = outcomes.counts.squeeze(1) if law.ndim == 2 else outcomes.counts
            frequencies = counts / counts.sum(-1, keepdim=True).clamp_min(1)
            estimates = _applied(rule, counts.diff().view(-1, 1) if outcomes.slot else frequencies)
            if estimates.numel() != len(counts) * len(centre) or len(estimates) != len(counts):
                wanted = (len(counts), *self.nodes.shape[1:])
                raise InputError(
                    f"the rule must return shape {wanted}, got {tuple(estimates.shape)}"
                )
            estimates = estimates.reshape(len(counts), -1) - centre
        squares = chances @ estimates.square().sum(1) + chances.sum(1) * nodes.square().sum(1)
        return squares - 2 * (nodes * (chances @ estimates)).sum(1)
