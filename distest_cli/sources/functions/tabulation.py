"""The reduced law of a sensor function: how many readings fell below each cut, at each node."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from pathlib import Path
from typing import Self

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from distest_cli.base.errors import InputError
from distest_cli.base.files import write
from distest_cli.base.progress import track
from distest_cli.sources.functions.axis import NoiseAxis
from distest_cli.sources.functions.function import SensorFunction
from distest_cli.sources.lattice import along_axes, centres, product, side_of
from distest_cli.theory.edges import cells_of

NARROWEST, RATIO = 0.9, 1.9  # nodes in the narrowest window, and the step to the next
NEIGHBOURHOOD = 1 / 12  # of a side: where the error is looked at to choose one node's window
ENTRIES = 1 << 24  # kinds × nodes × cells, as far as the limits below allow
SIDES = {1: (256, 1024), 2: (48, 64), 3: (16, 24)}  # the least and most nodes along a component
LEAST_CELLS, USUAL_CELLS, MOST_CELLS = 32, 128, 1024
STATE_CELLS = 2048  # in the place of the usual: with states, fewer nodes each keep searches quick
CELLS_A_SIGMA = {1: 16, 2: 4, 3: 4}  # a cubic fills in between them; a vector has less room
PAIRS = (2048, 32_768)  # the least and most that an axis is laid out on
SPANNED = (0.002, 0.998)
CHUNK, MOST_ROWS = 1 << 21, 1 << 18  # readings and rows in one call
AXIS = ("bounds", "places", "atoms")


def _kernel(side: int, width: float) -> np.ndarray:
    squares = (np.arange(1 - side, side) / width) ** 2
    line = np.where(squares < 36, np.exp(-squares.clip(max=36) / 2), 0)
    return np.lib.stride_tricks.sliding_window_view(line, side)[::-1]


@cache
def _hats(side: int, single: bool = False) -> list[np.ndarray]:
    """Return the matrices of local quadratic fits, in ever wider Gaussian windows."""
    if single:
        return [hat.astype(np.float32) for hat in _hats(side)]
    hats, width = [], NARROWEST
    while width < side / 3:
        offsets = (np.arange(side) - np.arange(side)[:, None]) / width
        terms = [_kernel(side, width)]
        for _ in range(4):
            terms.append(terms[-1] * offsets)
        gram = np.stack([term.sum(1) for term in terms], 1)[:, np.add.outer(range(3), range(3))]
        rows = np.linalg.inv(gram)[:, 0]
        hats.append(np.einsum("np,pnm->nm", rows, terms[:3]))
        width *= RATIO
    return hats


def _at_nodes(factors: np.ndarray, components: int, nodes: int) -> np.ndarray:
    """Return, at each node of every state, the product of a factor for each of its coordinates."""
    return np.resize(reduce(np.multiply.outer, [factors] * components), nodes)


@dataclass(frozen=True)
class Smoother:
    """A local smoother over the nodes.

    ``windows`` [N] says which window each node uses; -1 is none. States share no samples.
    """

    side: int
    components: int
    windows: np.ndarray

    @classmethod
    def suited_to(cls, shares: np.ndarray, repeats: int, side: int, components: int) -> Self:
        """Return the windows with the least error for frequencies [N, columns] of so many draws.

        The frequencies' variance is known, so Mallows' Cp estimates that error without bias.
        """
        shares = shares.astype(np.float32)
        variance = (shares * (1 - shares)).sum(1) / (repeats - 1)
        errors = [variance]
        for hat in _hats(side, True):
            misfit = np.square(along_axes([hat] * components, shares) - shares).sum(1)
            own = _at_nodes(hat.diagonal(), components, len(shares))
            errors.append(misfit + (2 * own - 1) * variance)
        near = [_kernel(side, NEIGHBOURHOOD * side)] * components
        return cls(side, components, along_axes(near, np.stack(errors, 1)).argmin(1) - 1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return smoothed values [N, ...]."""
        result, hats = values.copy(), _hats(self.side, values.dtype == np.float32)
        for window in np.unique(self.windows[self.windows >= 0]):
            # Along the first component, only the stretch that uses this window is worked out.
            used = (self.windows == window).reshape(
                -1, self.side, self.side ** (self.components - 1)
            )
            first, last = np.flatnonzero(used.any((0, 2)))[[0, -1]]
            matrices = [hats[window][first : last + 1], *[hats[window]] * (self.components - 1)]
            result[used.ravel()] = along_axes(matrices, values)[used[:, first : last + 1].ravel()]
        return result

    @property
    def pooled(self) -> np.ndarray:
        """About how many nodes' samples each node has the use of."""
        nodes = len(self.windows)
        own = [_at_nodes(hat.diagonal(), self.components, nodes) for hat in _hats(self.side)]
        return 1 / np.stack([*own, np.ones(nodes)])[self.windows, range(nodes)]

    def noise(self, values: np.ndarray) -> np.ndarray:
        """Return what its nearest neighbours do not foretell of each value [N, columns].

        That is its sampling error, and any detail that is too fine for the lattice.
        """
        hat = _hats(self.side)[0]
        own, squares = (
            _at_nodes(x, self.components, len(values)) for x in (hat.diagonal(), (hat**2).sum(1))
        )
        size = np.sqrt(1 - 2 * own + squares)
        return (values - along_axes([hat] * self.components, values)) / size[:, None]


@dataclass(frozen=True, eq=False)
class KindLaw:
    """The sampled law of one kind of sensor.

    ``counts`` [N, cuts] of the ``repeats`` readings at each node lay below each of ``cuts``. The
    nodes are a lattice for each of the ``states`` of the function's shared arguments.
    """

    axis: NoiseAxis
    cuts: np.ndarray
    counts: np.ndarray
    repeats: int
    components: int
    states: int = 1

    @property
    def side(self) -> int:
        return side_of(len(self.counts) // self.states, self.components)

    @cached_property
    def places(self) -> np.ndarray:
        """The ends of the cells, on the axis."""
        return np.r_[0, self.axis.place(self.cuts), self.axis.length]

    @cached_property
    def smoother(self) -> Smoother:
        columns = np.unique(self.places[1:-1].astype(int), return_index=True)[1]  # one a sigma
        shares = self.counts[:, columns] / self.repeats
        return Smoother.suited_to(shares, self.repeats, self.side, self.components)

    def shares_below(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the share of all the readings that lies below each of ``places``."""
        return np.r_[0, np.average(self.counts, 0, weights) / self.repeats, 1]

    def raw_below(self, places: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """Return the share [N, places] of each node's own readings that lie below these places.

        Within a cell it follows a cubic, whose slopes are held so that it cannot fall (Hyman).
        """
        ends = np.r_[-1, self.places, self.places[-1] + 1]
        cell = (np.searchsorted(self.places, places, "right") - 1).clip(0, len(self.places) - 2)
        counts = np.pad(self.counts, ((0, 0), (2, 2)), constant_values=(0, self.repeats))
        y: list[np.ndarray] = [counts[:, cell + j].astype(dtype) for j in range(4)]
        widths = [np.diff(ends)[cell + j].clip(1e-9).astype(dtype) for j in range(3)]
        before, rate, after = ((y[j + 1] - y[j]) / widths[j] for j in range(3))
        left, right = (
            np.minimum(
                (rate * far + other * widths[1]) / (far + widths[1]), 3 * np.minimum(rate, other)
            )
            for other, far in ((before, widths[0]), (after, widths[2]))
        )
        t = ((places - self.places[cell]) / widths[1]).clip(0, 1).astype(dtype)
        bend = (left - rate) * (1 - t) - (right - rate) * t
        return (y[1] + (rate + bend * (1 - t)) * (t * widths[1])) / self.repeats

    def cells(self, places: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """Return the smoothed chance [N, places + 1] of each cell that ascending places make."""
        below = self.smoother(self.raw_below(places, dtype)).clip(0, 1)
        return np.diff(np.maximum.accumulate(below, 1), prepend=dtype(0), append=dtype(1))


@dataclass(frozen=True, eq=False)
class Tabulation:
    kinds: list[KindLaw]
    independent: bool = True

    @property
    def states(self) -> int:
        return self.kinds[0].states

    @property
    def side(self) -> int:
        return self.kinds[0].side

    def span(self) -> tuple[float, float]:
        """Return the range of all but the rarest readings."""
        ends = [k.axis.reading(np.interp(SPANNED, k.shares_below(), k.places)) for k in self.kinds]
        return float(np.min(ends)), float(np.max(ends))

    @classmethod
    def of(
        cls,
        sensor: SensorFunction,
        states: list[SensorFunction],
        readings: int,
        rng: np.random.Generator,
    ) -> Self:
        """Call each of its ``states`` on an even lattice; the prior only weights the nodes later.

        Each gets ``readings`` / √(kinds × states) rows: with more, each one's errors count less.
        """
        size, kinds, runs = len(sensor.ranges), sensor.kinds, sensor.kinds * len(states)
        rows = readings / math.sqrt(runs)
        room = ENTRIES / runs / (USUAL_CELLS if len(states) == 1 else STATE_CELLS)
        side = int(np.clip(room ** (1 / size), *SIDES[size])) // 2 * 2
        side = side if size > 1 else 1 << int(math.log2(side))  # so that searches can halve it
        theta = sensor.values(product([centres(side)] * size) / 2 + 0.5)
        nodes = len(theta)
        repeats, most = max(2, round(rows / nodes)), min(ENTRIES // runs // nodes, MOST_CELLS)

        pilot = sensor.anywhere(int(np.clip(min(rows / 8, CHUNK / kinds), *PAIRS)), rng)
        parts = list(zip(states, np.array_split(pilot, len(states)), strict=True))
        twice = [np.concatenate([state(part, rng) for state, part in parts]).T for _ in range(2)]
        axes = [NoiseAxis.of(pair) for pair in np.stack(twice, 1)]
        wanted = (min(round(CELLS_A_SIGMA[size] * axis.length), most) for axis in axes)
        cuts = [a.cuts(max(cells, LEAST_CELLS)) for a, cells in zip(axes, wanted, strict=True)]
        kind_of_count = np.min_scalar_type(repeats)
        counts = [np.zeros((len(states) * nodes, len(each) + 1), kind_of_count) for each in cuts]
        step = max(1, min(CHUNK // kinds, MOST_ROWS) // nodes)
        batches = list(itertools.product(enumerate(states), range(0, repeats, step)))
        for (run, state), start in track(batches, "sampling", "batch"):
            copies = min(step, repeats - start)
            drawn = state(np.concatenate([theta] * copies), rng)
            for total, edges, column in zip(counts, cuts, drawn.T, strict=True):
                cells = cells_of(edges, column).reshape(copies, nodes)
                cells += (run * nodes + np.arange(nodes)) * total.shape[1]
                np.add.at(total.reshape(-1), cells.ravel(), kind_of_count.type(1))
        laws = [
            KindLaw(axis, edges, total[:, :-1].cumsum(1, kind_of_count), repeats, size, len(states))
            for axis, edges, total in zip(axes, cuts, counts, strict=True)
        ]
        return cls(laws, sensor.independent)


def save_law(path: Path, table: Tabulation) -> None:
    arrays = {"sizes": np.array([len(table.kinds), table.kinds[0].repeats])}
    arrays["sharing"] = np.array([table.states, table.independent])
    for number, kind in enumerate(table.kinds):
        parts = vars(kind.axis) | {"cuts": kind.cuts, "counts": kind.counts}
        arrays |= {f"{number}.{name}": np.ascontiguousarray(x) for name, x in parts.items()}
    write(path, save(arrays))


def load_law(path: Path, components: int) -> Tabulation:
    try:
        arrays = load(path.read_bytes())
        count, repeats = arrays["sizes"].tolist()
        states, independent = arrays.get("sharing", np.ones(2, int)).tolist()
        kinds = []
        for number in range(count):
            axis = NoiseAxis(*(arrays[f"{number}.{name}"] for name in AXIS))
            cuts, counts = arrays[f"{number}.cuts"], arrays[f"{number}.counts"]
            kinds.append(kind := KindLaw(axis, cuts, counts, repeats, components, states))
            if counts.shape != (states * kinds[0].side ** components, len(kind.places) - 2):
                raise ValueError("wrong shape")
        return Tabulation(kinds, bool(independent))
    except (SafetensorError, KeyError, ValueError, IndexError, TypeError, ArithmeticError) as error:
        raise InputError(f"{path} is damaged, or does not belong to this config.yaml") from error
