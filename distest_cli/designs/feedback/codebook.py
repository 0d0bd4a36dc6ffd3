"""The feedback codebook, and the quantizer that tells most of the values near each codeword.

Let θ lie in a window about the codeword, and let m(x) be its mean given a reading x. The best
quantizer is the Lloyd–Max quantizer of m(x). In a narrow window m(x) is the score, so this is the
quantizer with the most Fisher information. A wide one also serves where there is no score: with
hard-edged noise, or none.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from distest_cli.base.devices import array, tensor_like
from distest_cli.designs.edges.risks import law_of
from distest_cli.designs.feedback.rounds import RoundSchedule
from distest_cli.search.objective import Objective
from distest_cli.sources.lattice import centres
from distest_cli.sources.source import Source
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw, flip_matrix
from distest_cli.theory.lloyd import best_runs


@dataclass(frozen=True)
class Compander:
    """A rising map.

    Ascending ``values`` of θ and their ``places``, from -1 to 1. ``noise`` is one reading's.
    """

    values: np.ndarray
    places: np.ndarray
    noise: float

    @classmethod
    def of(cls, source: Source) -> Self:
        coarse = source.coarsened(RoundSchedule.pace_nodes)
        nodes = array(coarse.nodes).astype(float).reshape(source.states, -1)[0]
        mass = array(coarse.weights).reshape(source.states, -1).sum(0).cumsum()
        low, high = np.searchsorted(mass / mass[-1], [RoundSchedule.rare, 1 - RoundSchedule.rare])
        low, high = max(min(low, high - 1), 0), min(max(high, low + 1), len(nodes) - 1)
        ends = np.r_[-1, (nodes[1:] + nodes[:-1]) / 2, 1][[low, high + 1]]
        if source.additive:
            sigmas = np.array([source.of_kind(kind).spread() for kind in range(source.kinds)])
            return cls(ends, np.array([-1.0, 1.0]), np.mean(sigmas**-2) ** -0.5 * 2 / np.ptp(ends))
        nodes, roots = nodes[low : high + 1], coarse.matrix[:, low : high + 1].sqrt()
        paces = 2 * np.sqrt(array(roots.diff(dim=1).square().sum(2).mean(0)).astype(float)) + 1e-9
        least = RoundSchedule.least_pace * paces.sum() * np.diff(nodes) / np.ptp(ends)
        lengths = np.r_[0, (paces + least).cumsum()]
        places = (2 * lengths / lengths[-1] - 1) * (1 - 1 / len(nodes))
        return cls(np.r_[ends[0], nodes, ends[1]], np.r_[-1, places, 1], 2 / float(paces.sum()))

    @property
    def stretch(self) -> float:
        """By how much the scale magnifies θ, on average."""
        return 2 / float(np.ptp(self.values))

    def place(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.values, self.places)

    def value(self, places: np.ndarray) -> np.ndarray:
        return np.interp(places, self.places, self.values)


def _first_messages(means: np.ndarray, weights: np.ndarray, num_messages: int) -> np.ndarray:
    """Return the best messages [codewords, J] for these means, with cuts at only a few places."""
    order = means.argsort(1)
    values, shares = (np.take_along_axis(x, order, 1) for x in (means, weights))
    gaps = np.diff(values, prepend=values[:, :1])
    crowding = np.cbrt(shares * gaps**2 + 1e-30).cumsum(1)  # as the cuts of a fine quantizer
    marks = np.linspace(0, 1, RoundSchedule.places + 1)[:, None] * crowding[:, None, -1:]
    places = (crowding[:, None] < marks).sum(2)
    places[:, -1] = means.shape[1]
    totals = (np.pad(x.cumsum(1), ((0, 0), (1, 0))) for x in (shares, shares * values))
    mass, moment = (np.take_along_axis(total, places, 1) for total in totals)
    cuts = np.take_along_axis(places, best_runs(mass, moment, num_messages)[1][:, 1:-1], 1)
    return (order.argsort(1)[..., None] >= cuts[:, None]).sum(2)


def _merits(means: np.ndarray, weights: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Return [codewords, J, messages]: less the expected squared error, were that message sent."""
    (codewords, _), num_messages = means.shape, len(channel)
    messages = _first_messages(means, weights, num_messages)
    slots = num_messages * np.arange(codewords)[:, None]
    cells, size = (slots + messages).ravel(), codewords * num_messages
    mass, moment = (
        np.bincount(cells, x.ravel(), size).reshape(codewords, num_messages) @ channel
        for x in (weights, weights * means)
    )
    heard = np.where(mass > 1e-12, moment / mass.clip(1e-12), 10 * RoundSchedule.farthest)
    return 2 * means[..., None] * (heard @ channel)[:, None] - (heard**2 @ channel)[:, None]


def _edges(merits: np.ndarray, grid: np.ndarray) -> Edges:
    """Return the edges at which one message's merit [J, messages] passes another's."""
    messages = merits.argmax(1)
    at = np.flatnonzero(np.diff(messages))
    before, after = (merits[j, messages[at]] - merits[j, messages[at + 1]] for j in (at, at + 1))
    positions = grid[at] + np.diff(grid)[at] * before / (before - after + 1e-300)
    return Edges(positions, messages[np.r_[0, at + 1]])


@dataclass(frozen=True, eq=False)
class RoundTable:
    """Edges on the source's grid for each codeword and, within that, each kind; and their law."""

    edges: list[Edges]
    law: MessageLaw


class Codebook(RoundSchedule):
    """The codewords and their quantizers.

    Tables for windows from ``narrowest`` wide upwards, on as few codewords as will do. Widths are
    on the codewords' scale.
    """

    def __init__(
        self, objective: Objective, scale: Compander, narrowest: float, most_codewords: int
    ) -> None:
        source = objective.source
        self._objective, self.narrowest = objective, narrowest
        self._places = scale.place(array(source.nodes))
        weights = array(source.weights).astype(float).reshape(source.states, -1)
        self._prior = weights.ravel()
        cells = np.gradient(self._places[: weights.shape[1]]) + 1e-12
        self._even = (weights.sum(1, keepdims=True) * cells).ravel()
        count = 2 ** int(np.log2(np.clip(2 / scale.noise, 2, most_codewords)))
        table = self._build(count, narrowest)
        while 2 * count <= most_codewords:
            finer = self._build(2 * count, narrowest)
            if self._serves(table, finer, narrowest, self.bit_penalty):
                break
            count, table = 2 * count, finer
        self.codewords = scale.value(centres(count))
        self._tables = [table]

    def _windows(self, count: int, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each codeword's window [codewords, N], and the nodes' distances in widths."""
        codewords = centres(count)[:, None]
        # A posterior cannot be wider than its mean is far from an end of the range.
        widths = np.maximum(np.minimum(width, (1 - abs(codewords)) / 2), self.narrowest)
        distances = (self._places - codewords) / widths
        logs = -(distances**2) / 2
        windows = np.exp((logs - logs.max(1, keepdims=True)).clip(-40)) * self._even
        return windows / windows.sum(1, keepdims=True), distances.clip(
            -self.farthest, self.farthest
        )

    def _build(self, count: int, width: float) -> RoundTable:
        objective, (windows, distances) = self._objective, self._windows(count, width)
        source, wary, kinds = objective.source, windows + self.elsewhere * self._prior, []
        channel = flip_matrix(objective.scheme.num_messages, objective.link.flip_prob)
        step = float(source.grid[1] - source.grid[0])
        for kind in range(source.kinds):
            matrix = array(source.matrix[kind]).astype(float)
            matrix[matrix < self.faint * matrix.max(1, keepdims=True)] = 0
            seen = self._prior @ matrix > 1e-9
            matrix, grid = matrix[:, seen], array(source.grid).astype(float)[seen]
            means = (wary * distances) @ matrix / (wary @ matrix)
            sliver = step / 2 if source.additive else self.sliver * source.of_kind(kind).spread()
            merits = _merits(means, windows @ matrix, channel)
            kinds.append([_edges(x, grid).pruned(-np.inf, np.inf, sliver) for x in merits])
        edges = [each for codeword in zip(*kinds, strict=True) for each in codeword]
        return RoundTable(edges, law_of(objective, edges))

    def _serves(self, table: RoundTable, best: RoundTable, width: float, penalty: float) -> bool:
        """Say whether ``table`` tells nearly as much as ``best`` does in that one's windows."""
        kinds = self._objective.source.kinds
        count = best.law.groups // kinds
        windows, distances = self._windows(count, width)
        offsets = distances - (windows * distances).sum(1, keepdims=True)
        terms = tensor_like(np.stack([windows, windows * offsets], 1), best.law.probs)
        shares = np.histogram(self._places, count, (-1, 1), weights=self._prior)[0]

        def worth(law: MessageLaw) -> float:
            probs = law.probs.unflatten(0, (-1, kinds))
            sums = torch.einsum("aftn,aknu->tafku", terms.unflatten(0, (len(probs), -1)), probs)
            return shares @ array((sums[1] ** 2 / (sums[0] + 1e-9)).flatten(0, 1).sum((1, 2)))

        return worth(table.law) >= (1 - penalty) * worth(best.law)

    def table(self, width: float) -> RoundTable:
        """Return the table for a window of about this width. Each is twice as wide as the last."""
        octave = max(0, round(np.log2(min(width, 1) / self.narrowest)))
        while len(self._tables) <= octave:
            wider = self.narrowest * 2 ** len(self._tables)
            last, own = self._tables[-1], self._build(len(self.codewords), wider)
            self._tables.append(last if self._serves(last, own, wider, self.table_penalty) else own)
        return self._tables[octave]
