"""A fusion centre for a gateway, which is handed one row of messages at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from distest_cli.base.errors import InputError, warn
from distest_cli.base.settings import Settings
from distest_cli.models.design import Design
from distest_cli.models.ends import Chain

DOUBTED = "the sensors disagree, and no one of them can be blamed, so std is wider"


def check_columns(design: Design, columns: int, sensors: int, kinds: int, advice: str = "") -> None:
    """Refuse another number of columns than the ``sensors``, if those are not all alike."""
    groups = design.opening.groups if design.opening else 1
    decided = design.place_decides or ("kind" if kinds > 1 else "quantizer")
    if columns != sensors and (design.place_decides or kinds > 1 or groups > 1):
        raise InputError(
            f"the design has {sensors:,} sensors, and got {columns:,} columns; a column's place "
            f"decides its {decided}, so keep an empty one for an absent sensor{advice}"
        )


class Gateway:
    """What ``fusion_centre()`` returns. Updating it row by row equals ``estimate`` on the table.

    If the design decodes each sensor's reading, ``readings`` are those of the last step, and
    ``suspects`` lists the sensors that it left out: by name, or else by number from 0.

    >>> centre = fit(k=2, groups=2, knowledge="model").fusion_centre()
    >>> [round(x, 2) for x in centre.update([1, -1])]  # the upper half of the range
    [0.5, 0.29]
    """

    def __init__(self, design: Design, s: Settings, chain: Chain, kinds: int) -> None:
        self._design, self._chain = design, chain
        self._sensors, self._kinds = s.k_f, kinds
        self._names = s.data.sensors if s.has_own_columns else []
        self._doubted = False
        self.readings: np.ndarray | None = None
        self.suspects: list[str | int] = []

    def _noticed(self) -> list[str]:
        """Take in the last step's details, and return a warning for each fault that has begun."""
        if not (details := self._chain.details):
            return []
        before, numbers = self.suspects, np.flatnonzero(details.suspects[0]).tolist()
        self.readings = details.readings[0]
        self.suspects = [self._names[number] if self._names else number for number in numbers]
        new = [name for name in self.suspects if name not in before]
        lines = [f"sensor {name!r} disagrees with the others, and is left out" for name in new]
        if details.doubted[0] and not self._doubted:
            lines.append(DOUBTED)
        self._doubted = bool(details.doubted[0])
        return lines

    def _in_order(self, messages: Any) -> Any:
        """Return a measured design's messages by its sensors' names, if they have names."""
        labelled = isinstance(messages, pd.Series) and not isinstance(messages.index, pd.RangeIndex)
        if not (self._names and (labelled or isinstance(messages, Mapping))):
            return messages
        named = {str(name): message for name, message in messages.items()}
        if lacking := [name for name in self._names if name not in named]:
            raise InputError(f'messages has no "{lacking[0]}"; give -1 if nothing arrived')
        return [named[name] for name in self._names]

    def _checked(self, messages: Any) -> np.ndarray:
        messages, allowed = self._in_order(messages), 2**self._design.bits
        if isinstance(messages, np.ma.MaskedArray):
            messages = messages.tolist()  # None where it is masked
        elif isinstance(messages, pd.Series | np.ndarray) and messages.dtype == object:
            messages = messages.tolist()
        if isinstance(messages, list | tuple):
            messages = [None if message is np.ma.masked else message for message in messages]
        try:
            row = np.asarray(messages)
        except ValueError as error:
            raise InputError(
                "messages must be one flat row, with a number for each sensor"
            ) from error
        if row.ndim != 1 or not row.size or (self._names and len(row) != self._sensors):
            raise InputError(
                f"messages must be one row with an entry for each of the {self._sensors} "
                f"sensors, got shape {row.shape}"
            )
        if row.dtype.kind in "fO":
            row = np.where(pd.isna(row), -1, row)
        if len(wrong := np.flatnonzero(~np.isin(row, range(-1, allowed)))):
            raise InputError(
                f"a message must be a whole number from 0 to {allowed - 1}, or -1 if none "
                f"arrived; sensor {wrong[0]} has {row.tolist()[wrong[0]]!r}"
            )
        return row.astype(int)

    def update(
        self, messages: Sequence[Any] | np.ndarray | pd.Series | Mapping[str, Any]
    ) -> tuple[Any, Any]:
        """Return the estimate and its std: numbers, or arrays for a vector.

        There is one message for each sensor, in order, and -1, NaN, None or a mask where none
        arrived.
        """
        row = self._checked(messages)
        check_columns(self._design, len(row), self._sensors, self._kinds)
        estimate, std = (x[0] if x.ndim > 1 else x.item() for x in self._chain.estimate(row[None]))
        warn(self._noticed())
        return estimate, std
