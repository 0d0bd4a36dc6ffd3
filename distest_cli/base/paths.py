"""Recognise a user's paths, so that files which are made for publishing can leave them out."""

import re

_OUTSIDE = re.compile(r"([A-Za-z]:|~[^/\\]*)?[/\\]|(.*[/\\])?\.\.[/\\]")
_FOLDER = re.compile(r"[^{]*[^{/\\](?=[/\\])")  # up to any {name} of a figure file


def outside_folder(text: str) -> str | None:
    """Return the folder of a path that is absolute or leads upwards; None for any other text.

    >>> from distest_cli.base.paths import outside_folder
    >>> [outside_folder(x) for x in ("/home/me/mine.py:Net", "../cuts.csv", "designs/mine.py")]
    ['/home/me', '..', None]
    """
    folder = _FOLDER.match(text) if _OUTSIDE.match(text) and "\n" not in text else None
    return folder[0] if folder else None


def file_name(path: str) -> str:
    """Return the last part of a path, written as on any system."""
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]
