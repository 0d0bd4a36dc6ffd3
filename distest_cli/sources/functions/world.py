"""A world whose sensors are a function: message laws come from its tabulated readings."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import torch

from distest_cli.base.devices import tensor
from distest_cli.base.link import Link
from distest_cli.base.seeds import stream
from distest_cli.base.settings import Settings
from distest_cli.sources.additive import FINE_NODES
from distest_cli.sources.functions.function import SensorFunction
from distest_cli.sources.functions.tabulation import KindLaw, Tabulation
from distest_cli.sources.lattice import (
    JointPrior,
    along_axes,
    centres,
    compact_order,
    for_states,
    power_of_two,
    prior_of,
    resampler,
    side_of,
    uniform_levels,
)
from distest_cli.sources.prior import Prior
from distest_cli.theory.edges import Edges
from distest_cli.theory.law import MessageLaw

PILOT = 2048  # values of θ at which an argument's effect is measured
STEP = 2.0  # standard errors of the raw readings' mean between levels; 1.3 or so of the messages'
LEAST_LEVELS = 5
# With one kind of sensor, a change of θ mimics most of an argument's effect, so few will do.
MOST_ALIKE = 16
MOST_STATES = {1: 64, 2: 12, 3: 6}  # by the components of θ, for the sake of time and memory
LEAST_TESTED = 1_000_000  # readings, however few training is given
UNSEEN = 0.3  # draws' worth of chance that fusion gives to a message that never came
PIECES = 512  # of the axis, over which a smooth quantizer is summed
MOST_LINE_NODES = 4096  # for one number; the table's 1,024 hold no detail that more could show
LEAST_LINE_NODES = 128  # in each of many states
VECTOR_STEP = 1.2  # standard errors between a vector's nodes, on average
LEAST_VECTOR_NODES, MOST_VECTOR_NODES = 2304, 32_768
MOST_ENTRIES = 1 << 22  # nodes × groups × messages of a vector's law


def _effect(sensor: SensorFunction, name: str) -> float:
    """Return how far a reading moves over the argument's range, in its standard deviations."""
    theta = sensor.anywhere(PILOT, stream(0, "effect"))

    def read(value: float, noise: int) -> np.ndarray:
        values = (value if key == name else sensor.args[key] for key in sensor.shared)
        return sensor.at(values)(theta, stream(noise, "effect"))

    low, high = sensor.shared[name]
    moves = np.abs(read(high, 1) - read(low, 1)).mean(0)
    noises = np.abs(read(sensor.args[name], 1) - read(sensor.args[name], 2)).mean(0) / math.sqrt(2)
    return float(np.sqrt(np.mean((moves / (noises + 1e-6 * moves + 1e-300)) ** 2)))


def states_of(sensor: SensorFunction, sensors: int, extra: int = 0) -> list[SensorFunction]:
    """Return the function at each of a grid of equally likely values, as fine as the fleet needs.

    With ``extra`` levels, the values fall between those of the usual grid.
    """
    most = MOST_STATES[len(sensor.ranges)]
    each = most if sensor.kinds > 1 else min(most, MOST_ALIKE)
    counts = [
        math.ceil(np.clip(_effect(sensor, name) * math.sqrt(sensors) / STEP, LEAST_LEVELS, each))
        for name in sensor.shared
    ]
    while math.prod(counts) > most:
        counts[int(np.argmax(counts))] -= 1
    spans = zip(counts, sensor.shared.values(), strict=True)
    levels = [uniform_levels(count + extra, *ends) for count, ends in spans]
    return [sensor.at(values) for values in itertools.product(*levels)]


class Tabled(Protocol):
    """What is asked here of a quantizer."""

    @property
    def num_messages(self) -> int: ...

    @property
    def knots(self) -> list[np.ndarray]: ...

    @property
    def edges(self) -> list[Edges] | None: ...

    def group_probs(self, group: int, readings: np.ndarray) -> np.ndarray: ...


def pieces(kind: KindLaw, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return places that cut the axis finely, and at ``knots``; and the reading in each piece."""
    axis = kind.axis
    atoms = axis.atoms[np.isfinite(axis.atoms)]
    inside = knots[(knots > axis.bounds[0]) & (knots < axis.bounds[-1])]
    even = axis.edge(np.linspace(0, axis.length, min(PIECES, 2 * len(kind.places))))
    edges = np.unique(np.r_[even, inside, atoms, np.nextafter(atoms, np.inf)])
    places = axis.place(edges)
    filled = np.diff(places) > 0
    lows, highs = edges[:-1][filled], edges[1:][filled]
    return places[:-1][filled][1:], np.where(np.isin(lows, atoms), lows, (lows + highs) / 2)


def _raw_law(kind: KindLaw, quantizer: Tabled, group: int) -> np.ndarray:
    """Return γ [N, messages] from each node's own readings."""
    if quantizer.edges:
        edges = quantizer.edges[group]
        places = kind.axis.place(edges.positions)
        sent = np.eye(quantizer.num_messages)[edges.messages]
    else:
        places, readings = pieces(kind, quantizer.knots[group])
        sent = quantizer.group_probs(group, readings)
    return sent[-1] - kind.raw_below(places) @ np.diff(sent, axis=0)


@dataclass(frozen=True, eq=False)
class SampledWorld:
    """A world whose laws are known through a table of a sensor function's samples.

    ``sensor`` is there only if it may be run. ``believed`` marks training's own world.
    """

    prior: Prior | JointPrior
    table: Tabulation
    link: Link
    sensor: SensorFunction | None
    believed: bool = False

    sampled = True

    @classmethod
    def known(cls, s: Settings, sensor: SensorFunction) -> Self:
        readings, rng = s.samples * s.readings_per_sample, stream(s.seed, "samples")
        table = Tabulation.of(sensor, states_of(sensor, s.k_f), readings, rng)
        return cls(prior_of(s.prior), table, s.expected_link.before_channel, sensor, believed=True)

    @classmethod
    def tested(cls, s: Settings, sensor: SensorFunction | None, table: Tabulation | None) -> Self:
        """Without a ``table``, one is made of samples that training never sees."""
        if not table:
            assert sensor
            readings = max(s.samples * s.readings_per_sample, LEAST_TESTED)
            states = states_of(sensor, s.k_f, extra=1)
            table = Tabulation.of(sensor, states, readings, stream(s.seed, "test samples"))
        return cls(prior_of(s.prior), table, s.link, sensor)

    @property
    def kinds(self) -> int:
        return len(self.table.kinds)

    @property
    def can_read(self) -> bool:
        return self.sensor is not None

    @property
    def side(self) -> int:
        return self.table.side

    def pooled(self, information: np.ndarray) -> np.ndarray:
        return information.sum(0)

    @property
    def components(self) -> int:
        return self.table.kinds[0].components

    def nodes(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a lattice's nodes in each of the table's states, and their weights."""
        return for_states(*self.prior.nodes(side), self.table.states)

    def side_of(self, law: MessageLaw) -> int:
        return side_of(len(law.nodes) // self.table.states, self.components)

    def readings(self, theta: np.ndarray, sensors: int, rng: np.random.Generator) -> np.ndarray:
        """Return fresh readings [trials, sensors] in the user's units, for θ on the unit scale."""
        assert self.sensor
        copies, values = math.ceil(sensors / self.kinds), self.prior.scale.to_user(theta)
        if shared := self.sensor.shared:  # a function may expect one number, so a call is a trial
            draws = np.stack(
                [rng.uniform(low, high, len(theta)) for low, high in shared.values()], 1
            )
            trials = zip(map(self.sensor.at, draws), values[:, None], strict=True)
            return np.stack(
                [read(x.repeat(copies, 0), rng).ravel()[:sensors] for read, x in trials]
            )
        drawn = self.sensor(np.concatenate([values] * copies), rng)
        return np.concatenate(np.split(drawn, copies), 1)[:, :sensors]

    def _raw(self, quantizer: Tabled) -> list[np.ndarray]:
        """Return each kind's raw law [N, its groups × messages]."""
        groups = math.lcm(len(quantizer.knots), self.kinds)
        return [
            np.hstack(
                [
                    _raw_law(kind, quantizer, g % len(quantizer.knots))
                    for g in range(k, groups, self.kinds)
                ]
            )
            for k, kind in enumerate(self.table.kinds)
        ]

    def _resampled(
        self, smooth: list[np.ndarray], num_messages: int, side: int, device: torch.device
    ) -> MessageLaw:
        """Return the law on a lattice of another side, from each kind's on the table's."""
        probs = np.stack([values.reshape(len(values), -1, num_messages) for values in smooth], 2)
        matrices = [resampler(self.table.side, centres(side))] * self.components
        probs, least = along_axes(matrices, probs), np.zeros(1)
        if self.believed:
            draws = np.stack([kind.repeats * kind.smoother.pooled for kind in self.table.kinds], 1)
            nearest = np.eye(self.table.side)[
                ((centres(side) + 1) * self.table.side / 2).astype(int)
            ]
            least = UNSEEN / along_axes([nearest] * self.components, draws)[:, None, :, None]
        probs = np.maximum(probs, least).reshape(len(probs), -1, num_messages)
        order = compact_order(side, self.components, self.table.states)
        nodes, weights = (tensor(part[order], device) for part in self.nodes(side))
        probs = np.ascontiguousarray(
            (probs / probs.sum(2, keepdims=True))[order].transpose(1, 0, 2)
        )
        law = MessageLaw(nodes, weights, tensor(probs, device), self.prior.period)
        return law.received(self.link)

    def _smooth(self, raw: list[np.ndarray]) -> list[np.ndarray]:
        return [kind.smoother(values) for kind, values in zip(self.table.kinds, raw, strict=True)]

    def law(self, quantizer: Tabled, side: int, device: torch.device) -> MessageLaw:
        """Return the message law on ``side`` nodes along each component."""
        return self._resampled(
            self._smooth(self._raw(quantizer)), quantizer.num_messages, side, device
        )

    def _fine_side(self, smooth: list[np.ndarray], num_messages: int, sensors: int) -> int:
        """Return a side on which so many sensors cannot tell neighbours far apart."""
        roots, size = np.sqrt(np.hstack(smooth).clip(0)), self.components
        lattice = roots.reshape(states := self.table.states, *[self.table.side] * size, -1)
        squares = (np.square(np.diff(lattice, axis=1 + axis)).sum(-1) for axis in range(size))
        each = sensors * num_messages / roots.shape[1]
        length = self.table.side * max(np.sqrt(4 * each * part).mean() for part in squares)
        if size == 1:
            least = max(FINE_NODES // (1 + self.believed) // states, LEAST_LINE_NODES)
            most = min(MOST_LINE_NODES, MOST_VECTOR_NODES // states)
            return power_of_two(2 * length, least, most)
        most = min(MOST_VECTOR_NODES, MOST_ENTRIES // roots.shape[1]) // states
        most = max(most, LEAST_VECTOR_NODES)
        side = np.clip(length / VECTOR_STEP, LEAST_VECTOR_NODES ** (1 / size), most ** (1 / size))
        return 2 * round(side / 2) + (not self.believed)  # the truth must not sit on fusion's nodes

    def fine_law(self, quantizer: Tabled, sensors: int, device: torch.device) -> MessageLaw:
        smooth, num_messages = self._smooth(self._raw(quantizer)), quantizer.num_messages
        return self._resampled(
            smooth, num_messages, self._fine_side(smooth, num_messages, sensors), device
        )

    def replicas(
        self, quantizer: Tabled, like: MessageLaw, count: int, rng: np.random.Generator
    ) -> Iterator[MessageLaw]:
        """Yield laws about as far from ``like`` as it is from the truth: a wild bootstrap."""
        raw, side = self._raw(quantizer), self.side_of(like)
        smooth = self._smooth(raw)
        noises = [kind.smoother.noise(x) for kind, x in zip(self.table.kinds, raw, strict=True)]
        for _ in range(count):
            errors = self._smooth([x * rng.choice((-1, 1), (len(x), 1)) for x in noises])
            moved = [law + error for law, error in zip(smooth, errors, strict=True)]
            yield self._resampled(moved, quantizer.num_messages, side, like.nodes.device)
