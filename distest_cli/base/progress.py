"""Progress bars, on a terminal only, remarks that are made once, and what a class prints."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from typing import Any, TextIO, TypeVar

from tqdm import tqdm

T = TypeVar("T")

_OPTIONS: dict[str, Any] = {"disable": None, "leave": False}
SAID: set[str] = set()


def silence() -> None:
    """Show nothing in this process: a worker shares its terminal with others, or has none."""
    _OPTIONS["disable"] = True
    tqdm.set_lock(threading.RLock())  # a forked worker must not wait on its parent's bars


def say(remark: str) -> None:
    if not _OPTIONS["disable"]:
        tqdm.write(f"distest: {remark}", file=sys.stderr)


def say_once(remark: str) -> None:
    """Print a remark unless it has been made. A silenced worker only keeps it in ``SAID``."""
    if remark not in SAID:
        say(remark)
    SAID.add(remark)


def bar(label: str, total: int | None = None, unit: str = "step") -> tqdm:
    return tqdm(desc=label, total=total, unit=unit, **_OPTIONS)


def track(items: Iterable[T], label: str, unit: str = "step") -> Iterable[T]:
    return tqdm(items, desc=label, unit=unit, **_OPTIONS)


@dataclass
class Transcript:
    """What a user's class has printed. With ``echo``, it reaches the terminal too."""

    echo: bool
    parts: list[str] = field(default_factory=list)


_TRANSCRIPTS: list[Transcript] = []


@dataclass
class _Copying:
    """A stream that writes to a transcript, and is otherwise the ``original``."""

    original: TextIO
    transcript: Transcript

    def write(self, text: str) -> int:
        self.transcript.parts.append(text)
        return self.original.write(text) if self.transcript.echo else len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)


@contextmanager
def transcript(echo: bool) -> Iterator[Transcript]:
    """Collect what is printed in the ``transcribed`` blocks within this one."""
    _TRANSCRIPTS.append(Transcript(echo))
    try:
        yield _TRANSCRIPTS[-1]
    finally:
        _TRANSCRIPTS.pop()


def printed() -> str:
    """Return the text of the transcript that is being kept, if there is one."""
    return "".join(_TRANSCRIPTS[-1].parts) if _TRANSCRIPTS else ""


@contextmanager
def transcribed() -> Iterator[None]:
    if not _TRANSCRIPTS:
        yield
        return
    streams: list[Any] = [_Copying(each, _TRANSCRIPTS[-1]) for each in (sys.stdout, sys.stderr)]
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
        yield
