"""The two ends of a user's design, with every call guarded and every result checked."""

import random
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from distest_cli.base.devices import CPU, array
from distest_cli.base.errors import InputError
from distest_cli.base.link import Channel
from distest_cli.base.progress import transcribed
from distest_cli.base.seeds import stream
from distest_cli.models.channel import Faults
from distest_cli.models.ends import Chain, Encoder, FusionCentre
from distest_cli.sources.user_code import UserCode, failure

LARGEST = 1e70  # of an estimate: the variance of its squared error must be finite


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, which a user's code may draw from, and then put them back."""
    python, numpy = random.getstate(), np.random.get_state()
    gpus = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
    with torch.random.fork_rng(devices=range(gpus)):
        random.seed(seed)
        np.random.seed(seed)
        torch.default_generator.manual_seed(seed)
        torch.cuda.manual_seed_all(seed)
        try:
            yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)


def fault(code: UserCode, method: str, wanted: str, found: str) -> InputError:
    return InputError(f"design {code.name}: {method} must {wanted}, but {found}")


class _OnCpu(TorchFunctionMode):
    """Answers every request for a device with the CPU."""

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        keys = {key: CPU if key == "device" else value for key, value in (kwargs or {}).items()}
        if function is Tensor.cuda:
            return args[0].cpu()
        if function is Tensor.to:
            args = [CPU if type(x) in (str, int, torch.device) else x for x in args]
        return function(*args, **keys)


def call(code: UserCode, function: Callable[..., Any], *args: Any, **keys: Any) -> Any:
    """Call a user's code on the CPU, so that what a GPU has fitted runs the same on any machine."""
    with _OnCpu():
        return call_on_any_device(code, function, *args, **keys)


def call_on_any_device(
    code: UserCode, function: Callable[..., Any], *args: Any, **keys: Any
) -> Any:
    """Call a user's code. Its failure becomes one line, which gives the shapes that it was sent."""
    try:
        with code.environment.entered(), transcribed():
            return function(*args, **keys)
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError):  # from the task
            raise InputError(f"design {code.name}: {error}") from error
        shape = next((f" for shape {x.shape}" for x in args if isinstance(x, np.ndarray)), "")
        name, raised = getattr(function, "__name__", "it"), failure(error)
        raise InputError(f"design {code.name}: {name} raised {raised}{shape}") from error


def _numbers(code: UserCode, method: str, values: Any, *shapes: tuple[int, ...]) -> np.ndarray:
    """Return an array or a tensor as an array, if it has one of the shapes."""
    found = type(values).__name__
    with suppress(ValueError, RuntimeError, TypeError):
        numbers = array(values) if isinstance(values, Tensor) else np.asarray(values)
        if numbers.dtype.kind in "biuf":
            if numbers.shape in shapes:
                return numbers
            found = f"shape {numbers.shape}"
    raise fault(code, method, f"return numbers of shape {shapes[0]}", f"returned {found}")


def _pair(code: UserCode, method: str, result: Any, wanted: str) -> tuple[Any, Any]:
    if not (isinstance(result, tuple) and len(result) == 2):
        raise fault(code, method, f"return ({wanted})", f"returned {type(result).__name__}")
    return result


class SeededChain(Chain):
    """A chain of a user's ends, which gives the same results whatever generators they draw from."""

    def __init__(self, encoder: Encoder, centre: FusionCentre, code: UserCode, seed: int) -> None:
        super().__init__(encoder, centre, None)
        self._code, self._seeds = code, stream(seed, "fusion centre")

    def encode(
        self, readings: np.ndarray, dither: np.ndarray, faults: Faults | None = None
    ) -> np.ndarray:
        with seeded(zlib.crc32(dither[:1].tobytes())), self._code.environment.entered():
            return super().encode(readings, dither, faults)

    def unit_estimate(self, messages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with seeded(int(self._seeds.integers(2**32))), self._code.environment.entered():
            return super().unit_estimate(messages)


@dataclass
class CheckedEncoder(Encoder):
    """A user's ``own`` encoder, whose messages must fit in so many ``bits``."""

    code: UserCode
    own: Encoder
    bits: int

    def __post_init__(self) -> None:
        self.remembers = self.own.remembers

    def start(self, sensors: int) -> Any:
        return call(self.code, self.own.start, sensors)

    def _send(
        self, state: Any, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[Any, np.ndarray]:
        result = call(self.code, self.own.encode, state, readings.copy(), dither.copy(), broadcast)
        state, messages = _pair(self.code, "encode", result, "state, messages")
        return state, _numbers(self.code, "encode", messages, readings.shape)

    @torch.no_grad()
    def encode(
        self, state: Any, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[Any, np.ndarray]:
        state, messages = self._send(state, readings, dither, broadcast)
        messages, allowed = np.where(np.isnan(readings), 0, messages), 2**self.bits
        # Silence is refused too: it would be one more message than the bits can hold.
        if (wrong := (messages < 0) | (messages >= allowed) | (messages != messages.round())).any():
            wanted = f"return whole numbers from 0 to {allowed - 1} with bits={self.bits}"
            raise fault(self.code, "encode", wanted, f"returned {messages[wrong][0]:g}")
        return state, np.where(np.isnan(readings), -1, messages.astype(np.int8))


@dataclass
class PlainEncoder(CheckedEncoder):
    """The encoder of a class with ``encode(readings, rng)``, for at least its ``sensors``."""

    own: Any
    sensors: int

    def __post_init__(self) -> None:
        self.remembers = False

    def start(self, sensors: int) -> None:
        return None

    def _send(
        self, state: Any, readings: np.ndarray, dither: np.ndarray, broadcast: np.ndarray | None
    ) -> tuple[Any, np.ndarray]:
        given, seed = readings.shape[1], int(dither[0, 0] * 2**32)
        # The message of a missing reading is dropped, so any number can stand in for it.
        filled = np.pad(np.nan_to_num(readings), ((0, 0), (0, max(self.sensors - given, 0))))
        with np.errstate(all="ignore"):
            messages = call(self.code, self.own.encode, filled, np.random.default_rng(seed))
        return None, _numbers(self.code, "encode", messages, filled.shape)[:, :given]


@dataclass
class CheckedCentre(FusionCentre):
    """A user's ``own`` fusion centre. Its state comes with a mask of the rows that are silent.

    ``defaults`` [3, components] are the mean and the variance of the true value, which serve a
    silent row that has no estimate, and the variance for estimates that come without one.
    """

    code: UserCode
    own: FusionCentre
    defaults: np.ndarray
    channel: Channel

    def __post_init__(self) -> None:
        self.remembers, self.block = self.own.remembers, max(int(self.own.block), 1)

    @property
    def broadcasts(self) -> bool:
        return self.own.broadcasts

    def rounds(self, sensors: int) -> list[slice]:
        rounds, everyone = call(self.code, self.own.rounds, sensors), range(sensors)
        with suppress(TypeError):
            if sorted(sensor for part in rounds for sensor in everyone[part]) == list(everyone):
                return [part for part in rounds if everyone[part]]
        wanted = f"return slices that hold each of the {sensors} sensors once"
        raise fault(self.code, "rounds", wanted, f"returned {rounds!r:.80}")

    def start(self, rows: int, before: Any) -> Any:
        return np.ones(rows, bool), call(self.code, self.own.start, rows, before and before[1])

    def broadcast(self, state: Any) -> np.ndarray | None:
        return call(self.code, self.own.broadcast, state[1])

    @torch.no_grad()
    def update(self, state: Any, messages: np.ndarray) -> Any:
        if self.channel.delivers == "messages":
            given, silent = messages.astype(int), (messages < 0).all(1)
        else:
            given = np.array(messages[:, :1] if self.channel.delivers == "sum" else messages)
            silent = ~given.reshape(len(given), -1).any(1)
        return state[0] & silent, call(self.code, self.own.update, state[1], given)

    def _results(self, state: Any) -> tuple[Any, Any]:
        result = call(self.code, self.own.estimate, state)
        return _pair(self.code, "estimate", result, "estimates, variances")

    @torch.no_grad()
    def estimate(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        silent, (mean, variance, usual) = state[0][:, None], self.defaults
        shapes: list[tuple[int, ...]] = [(len(silent), len(mean))]
        shapes = [(len(silent),), *shapes] if len(mean) == 1 else shapes
        with np.errstate(all="ignore"):  # what they warn of is refused below
            estimates, spread = self._results(state[1])
        estimates = _numbers(self.code, "estimate", estimates, *shapes).reshape(shapes[-1])
        estimates = estimates.astype(float)
        if spread is None:
            spread = np.where(silent, variance, usual)
        else:
            spread = _numbers(self.code, "estimate", spread, *shapes, ())
            spread = self._variance(spread.reshape(shapes[-1] if spread.ndim else ()))
        wrong = ~((np.abs(estimates) < LARGEST) & np.isfinite(spread) & (spread >= 0))
        if (wrong & ~silent).any():
            wanted = f"return finite numbers under {LARGEST:g}, with no std or variance below 0"
            row = np.flatnonzero((wrong & ~silent).any(1))[0]
            found = f"returned {estimates[row]} ± √{np.broadcast_to(spread, wrong.shape)[row]}"
            if (given := self.channel.delivers) != "messages":
                found += f"; {self.channel.keys} gives it the {given}, and not messages"
            raise fault(self.code, "estimate", wanted, found)
        results = np.where(wrong, mean, estimates), np.where(wrong, variance, spread)
        return results[0].reshape(shapes[0]), results[1].reshape(shapes[0])

    def _variance(self, spread: np.ndarray) -> np.ndarray:
        return spread


class Messages(FusionCentre):
    """A fusion centre whose state is the messages, for at least so many sensors."""

    remembers, block = False, 4096

    def __init__(
        self, estimate: Callable[[np.ndarray], Any], sensors: int, channel: Channel
    ) -> None:
        self.rule, self._sensors, self._delivers = estimate, sensors, channel.delivers

    def update(self, state: None, messages: np.ndarray) -> np.ndarray:
        absent = (0, max(self._sensors - messages.shape[1], 0))
        if self._delivers == "messages":
            return np.pad(messages, ((0, 0), absent), constant_values=-1)
        return messages if self._delivers == "sum" else np.pad(messages, ((0, 0), absent, (0, 0)))


class PlainCentre(CheckedCentre):
    """The fusion centre of a class with ``estimate(messages)``, which may also return a std."""

    own: Messages

    def _results(self, state: np.ndarray) -> tuple[Any, Any]:
        result = call(self.code, self.own.rule, state)
        if isinstance(result, tuple):
            return _pair(self.code, "estimate", result, "estimates, std")
        return result, None

    def _variance(self, spread: np.ndarray) -> np.ndarray:
        return spread * np.abs(spread)  # keeps the sign, so that a negative std is refused
