"""Every count vector that the fusion centre can receive, with its multiplicity."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import torch
from scipy.special import gammaln, xlog1py, xlogy
from torch import Tensor

from distest_cli.base.devices import CPU, array, tensor, tensor_like
from distest_cli.base.link import PERFECT, Link
from distest_cli.theory.law import MessageLaw, joint_of_bits
from distest_cli.theory.reception import SharedSlot, counts_of_sums

SINGLE_PRECISION = 2000  # sensors up to which it will do: a log likelihood is out by 1e-7 for each
MOST_CELLS = 20_000_000  # count vectors × groups × messages in a list, for the sake of memory


def precision_for(sensors: int) -> torch.dtype:
    """Return the least precision in which so many sensors' log likelihood can be sampled."""
    return torch.float32 if sensors <= SINGLE_PRECISION else torch.float64


@dataclass(frozen=True)
class Outcomes:
    """Count vectors [C, groups, messages] and log weights [C].

    A sum over rows of exp(log_weight) Π γ^count f(count) is E[f | θ]. The weight is a
    multinomial coefficient in a full list, and an importance weight in a sample.
    The rows of a shared ``slot`` stand for sums, and their likelihood is the slot's.
    """

    counts: Tensor
    log_weight: Tensor
    slot: SharedSlot | None = None

    def __getitem__(self, rows: slice | Tensor) -> Self:
        return type(self)(self.counts[rows], self.log_weight[rows], self.slot)

    @cached_property
    def table(self) -> Tensor:
        """[groups × messages + 1, C]: the log weight rides along as one more count."""
        return torch.cat([self.counts.flatten(1).T, self.log_weight[None]])

    def in_precision(self, sensors: int) -> Self:
        """Return a sample without the digits that it could not notice."""
        return self.like(self.counts.new_empty(0, dtype=precision_for(sensors)))

    def like(self, other: Tensor) -> Self:
        """Return these outcomes with the type and device of ``other``."""
        counts, log_weight = tensor_like(self.counts, other), tensor_like(self.log_weight, other)
        return replace(self, counts=counts, log_weight=log_weight)

    def likelihood(self, law: MessageLaw) -> Tensor:
        """Return the whole matrix [N, C] of P(row | θ), times any importance weight."""
        if self.slot:
            return self.slot.likelihood(law.probs)[:, self.slot.places(self.counts)]
        return (law.log_probs() @ self.table[:-1] + self.table[-1]).clamp_min(-600).exp()


@dataclass(frozen=True)
class Fleet:
    """The sensors that report: how many, in how many groups, and over what link."""

    sensors: int
    groups: int = 1
    link: Link = PERFECT

    @property
    def failure_prob(self) -> float:
        return self.link.failure_prob

    @property
    def sizes(self) -> list[int]:
        """Sensors in each group; sensor i is in group i mod groups."""
        return [len(range(group, self.sensors, self.groups)) for group in range(self.groups)]


def survivors(size: int, failure_prob: float) -> list[tuple[int, float]]:
    """Return (sensors alive, log probability) pairs that integrate a smooth function of the count.

    A wide binomial is so near a Gaussian that a stride of two thirds of its standard deviation
    leaves an error far below rounding.
    """
    if not failure_prob:
        return [(size, 0.0)]
    alive = np.arange(size + 1)
    log_p = gammaln(size + 1) - gammaln(alive + 1) - gammaln(size - alive + 1)
    log_p += xlog1py(alive, -failure_prob) + xlogy(size - alive, failure_prob)
    stride = max(1, int(math.sqrt(size * failure_prob * (1 - failure_prob)) / 1.5))
    kept = alive[::stride][log_p[::stride] > -28]
    return [(int(k), log_p[k] + math.log(stride)) for k in kept]


def count_outcomes(fleet: Fleet, num_messages: int, independent_bits: bool = False) -> int:
    """Return the number of rows that ``list_outcomes`` would give, without making them."""
    bits = num_messages.bit_length() - 1
    return math.prod(
        sum(
            (alive + 1) ** bits if independent_bits else math.comb(alive + num_messages - 1, alive)
            for alive, _ in survivors(size, fleet.failure_prob)
        )
        for size in fleet.sizes
    )


def _compositions(total: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return every split of ``total`` into ``parts`` counts, and its log coefficient."""
    slots = total + parts - 1
    chosen = itertools.chain.from_iterable(itertools.combinations(range(slots), parts - 1))
    bars = np.fromiter(chosen, dtype=np.int64).reshape(-1, parts - 1)
    counts = np.diff(bars, axis=1, prepend=-1, append=slots) - 1
    return counts, gammaln(total + 1) - gammaln(counts + 1).sum(1)


def _product(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return every way to take one row from each part: [rows, parts, ...] and summed weights."""
    rows, weights = np.zeros((1, 0, parts[0][0].shape[1])), np.zeros(1)
    for counts, weight in parts:
        added = np.tile(counts, (len(rows), 1))[:, None]
        rows = np.concatenate([np.repeat(rows, len(counts), 0), added], 1)
        weights = np.add.outer(weights, weight).ravel()
    return rows, weights


def _bitwise(alive: int, num_messages: int) -> tuple[np.ndarray, np.ndarray]:
    """List independent bits by their own counts: (K + 1)^M rows in place of about K^(2^M - 1).

    Each row is written as the fractional message counts with the same bit means. Under a
    product law these have the same likelihood, so no later step needs a special case.
    """
    pairs, weights = _product([_compositions(alive, 2)] * (num_messages.bit_length() - 1))
    means = tensor(pairs[..., 1] / max(alive, 1), CPU)
    return alive * array(joint_of_bits(means)), weights


@lru_cache(maxsize=8)
def list_outcomes(fleet: Fleet, num_messages: int, independent_bits: bool = False) -> Outcomes:
    """Return every count vector, on the CPU in float64.

    >>> list_outcomes(Fleet(2), 2).counts[:, 0].tolist()
    [[0.0, 2.0], [1.0, 1.0], [2.0, 0.0]]
    """
    groups = []
    for size in fleet.sizes:
        counts, weights = [], []
        for alive, log_p in survivors(size, fleet.failure_prob):
            rows, weight = (_bitwise if independent_bits else _compositions)(alive, num_messages)
            counts.append(rows)
            weights.append(weight + log_p)
        groups.append((np.concatenate(counts), np.concatenate(weights)))
    rows, weight = _product(groups)
    return Outcomes(torch.from_numpy(rows), torch.from_numpy(weight))


def listed_outcomes(
    fleet: Fleet, like: Tensor, most: int, independent_bits: bool = False
) -> Outcomes | None:
    """Return every count vector, or None if there are over ``most`` and they must be sampled.

    ``like`` [..., messages] gives the number of messages, the type and the device.
    """
    delivers = fleet.link.channel.delivers
    if delivers == "sum":
        slot = SharedSlot(tuple(fleet.sizes), fleet.link)
        counts = tensor_like(counts_of_sums(slot.sums, fleet.sensors), like)
        return Outcomes(counts, counts.new_zeros(len(counts)), slot)
    kind = (fleet, like.shape[-1], independent_bits and delivers == "messages")
    if count_outcomes(*kind) > min(most, MOST_CELLS // (fleet.groups * like.shape[-1])):
        return None
    return list_outcomes(*kind).like(like)


def distinct_rows(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each distinct row's first place, and each row's number among those."""
    flat = np.ascontiguousarray(counts.reshape(len(counts), -1))
    base = int(flat.max()) + 1
    if base ** flat.shape[1] < 2**63:
        keys = np.einsum("ij,j->i", flat, base ** np.arange(flat.shape[1]), dtype=np.int64)
    else:
        keys = flat.view(f"V{flat[0].nbytes}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def tally(messages: np.ndarray, groups: int, num_messages: int) -> np.ndarray:
    """Return counts [rows, groups, messages] of messages [rows, sensors]; -1 is no message."""
    rows, sensors = messages.shape
    symbols = num_messages + 1
    slots = messages + (np.arange(sensors) % groups * symbols + 1)
    slots += np.arange(rows)[:, None] * (groups * symbols)
    counts = np.bincount(slots.ravel(), minlength=rows * groups * symbols)
    return counts.reshape(rows, groups, symbols)[..., 1:]
