"""Errors that reach the user as one line and an exit code."""

import difflib
import shlex
import warnings
from collections.abc import Iterable

LEAST_LIKENESS = 0.7  # as difflib measures it; one slip in four letters gives 0.75


class DistestError(Exception):
    """Work that was started and failed."""

    exit_code = 1


class InputError(DistestError):
    """A key, value or file that is refused."""

    exit_code = 2


class FolderError(InputError, OSError):
    """A folder that cannot be made where it was asked for."""


class DistestWarning(UserWarning):
    """A doubt about a table or a design, raised by the Python functions."""


def warn(lines: Iterable[str], depth: int = 3) -> None:
    """Raise each line as a warning, from the place that called our caller."""
    for line in lines:
        warnings.warn(line, DistestWarning, stacklevel=depth)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return '; did you mean "x"?' for a known name that is spelled much like it, or nothing."""
    folded, typo = {option.casefold(): option for option in known}, name.casefold()
    nearest = difflib.get_close_matches(typo, folded, n=1, cutoff=LEAST_LIKENESS)
    nearest = nearest or sorted((x for x in folded if typo and x.startswith(typo)), key=len)
    return f'; did you mean "{folded[nearest[0]]}"?' if nearest else ""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def typed(key: str, value: object) -> str:
    """Return key=value as one word that any shell will pass on as it is."""
    return shlex.quote(f"{key}={value}")


def describe(error: BaseException) -> str:
    """Return any error as one line."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, DistestError):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return " ".join(text.split())
