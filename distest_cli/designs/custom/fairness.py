"""Refuse a design that uses what a real sensor or fusion centre could not know.

Each check changes some inputs, and looks for a change in outputs that must not depend on them.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distest_cli.base.link import Channel
from distest_cli.base.seeds import stream
from distest_cli.designs.custom.ends import fault
from distest_cli.models.channel import received
from distest_cli.models.design import Design
from distest_cli.sources.user_code import UserCode

Run = Callable[[np.ndarray, np.ndarray], np.ndarray]

# A random result may differ by chance, so it is run with this many dithers. Results that always
# differ alike give a z of 22, and chance passes 12 at most twice in 100,000 times.
DITHERS, MOST_Z = 32, 12.0
ROUNDING = 1e-5  # share of the outputs' range by which float32 sums may differ with their order


@dataclass
class _Replay:
    """A link that records what is ``sent``, and delivers what was ``heard`` in another run.

    The broadcasts then stay the same, whatever the sensors read.
    """

    heard: np.ndarray
    sent: np.ndarray

    def __getitem__(self, part: Any) -> Callable[[np.ndarray], np.ndarray]:
        def deliver(messages: np.ndarray) -> np.ndarray:
            self.sent[part] = messages
            return self.heard[part]

        return deliver


def _depends(run: Run, inputs: np.ndarray, kept: np.ndarray, outputs: Any) -> bool:
    """Say whether some outputs change when all but the ``kept`` inputs are replaced.

    The rows are in the order of their true values, and the first and the last replace the others.
    A sign-flip test on the products of the changes tells a lasting change from chance.
    """
    rng = stream(0, "fairness")
    for row in inputs[[0, -1]]:
        changes = []
        for _ in range(DITHERS):
            dither = rng.random(inputs.shape)
            before, after = (run(x, dither) for x in (inputs, np.where(kept, inputs, row)))
            change = (after - before.astype(float))[outputs].ravel()
            changes.append(change * (np.abs(change) > ROUNDING * np.ptp(before)))
            if not np.any(changes):
                break
        products = np.triu(np.inner(changes, changes), 1)
        if products.sum() > MOST_Z * np.linalg.norm(products):
            return True
    return False


def _row_masks(rows: int, remembers: bool) -> list[np.ndarray]:
    """Return sets of rows whose outputs must not depend on the other rows."""
    index = np.arange(rows)
    if remembers:
        return [index < end for end in (rows // 3, rows // 2, rows - 3)]
    return [index % 2 == 0, index % 2 == 1, index < rows // 2, index >= rows // 2]


def check_fairness(design: Design, code: UserCode, readings: np.ndarray, channel: Channel) -> None:
    """Try both ends on readings [rows, sensors], whose true values rise from row to row."""
    (rows, sensors), encoder, centre = readings.shape, design.encoder(), design.centre()
    sent = design.encode(readings, stream(0, "heard").random(readings.shape))
    heard = received(sent, design.bits, channel, stream(0, "channel"))

    def encode(inputs: np.ndarray, dither: np.ndarray) -> np.ndarray:
        link: Any = _Replay(sent, np.empty_like(sent))
        design.encode(inputs, dither, link)
        return link.sent

    def estimate(messages: np.ndarray, dither: np.ndarray) -> np.ndarray:
        return design.estimate(messages)[0]

    def estimate_after(inputs: np.ndarray, dither: np.ndarray) -> np.ndarray:
        encode(inputs, dither)
        return estimate(heard, dither)

    # Any two sensors differ in some bit of their numbers, so one of these masks parts them.
    for bit, value in itertools.product(range((sensors - 1).bit_length()), (0, 1)):
        kept = np.arange(sensors) >> bit & 1 == value
        if _depends(encode, readings, kept, np.s_[:, kept]):
            found = "a message changed with another sensor's reading, which could beat the floor"
            raise fault(code, "encode", "use each sensor's own reading alone", found)
    for method, run, inputs, remembers in (
        ("encode", encode, readings, encoder.remembers),
        ("estimate", estimate, heard, centre.remembers),
    ):
        wanted = "not use later rows" if remembers else "treat each row on its own"
        shape = (rows, *[1] * (inputs.ndim - 1))
        if any(_depends(run, inputs, x.reshape(shape), x) for x in _row_masks(rows, remembers)):
            raise fault(code, method, wanted, "its result for one row changed with other rows")
    if _depends(estimate_after, readings, np.zeros(1, bool), ...):
        found = "its result changed with readings that were only given to encode"
        raise fault(code, "estimate", "use the messages alone", found)
