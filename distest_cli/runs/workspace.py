"""Exclusive use of a folder, which looks finished only once its manifest says so."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distest_cli.base.errors import FolderError, InputError, describe
from distest_cli.base.files import PARTIAL, check_replaceable, write_json
from distest_cli.runs.locks import LOCK, locked
from distest_cli.runs.manifest import (
    LOG,
    MANIFEST,
    Manifest,
    hashes,
    is_whole,
    new_manifest,
    provenance,
    read_manifest,
)

Why = Callable[[], str | None]


def is_finished(folder: Path, *identities: str, key: str = "out", why: Why | None = None) -> bool:
    """Say whether ``folder`` holds this work, finished and whole.

    Any other work is refused, with the difference that ``why`` finds.
    """
    if not folder.exists():
        return False
    if folder.is_dir():
        names = {
            f.name for f in folder.iterdir() if f.name != LOCK and not f.name.startswith(PARTIAL)
        }
        if not names:
            return False
        if MANIFEST in names:
            manifest = read_manifest(folder)
            if manifest.get("identity") in identities:
                return is_whole(folder, manifest)
            if manifest.get("status") == "failed" and names <= {MANIFEST, LOG}:
                return False
    cause = f" ({found})" if why and (found := why()) else ""
    raise InputError(f"{folder} already holds other work{cause}; choose another {key}")


@dataclass
class Workspace:
    folder: Path
    kind: str
    identity: str
    finished: bool
    files: dict[str, str] = field(default_factory=dict)  # the hashes of those that are stored
    claimed: list[str] = field(default_factory=list)  # the files that are being written
    plan: dict[str, Any] = field(default_factory=dict)  # fields that every manifest has

    def mark(self, status: str, **fields: Any) -> None:
        fields |= {"claimed": self.claimed} if self.claimed else {}
        fields = {
            "identity": self.identity,
            **provenance(),
            **self.plan,
            **fields,
            "files": self.files,
        }
        write_json(self.folder / MANIFEST, new_manifest(self.kind, status, **fields))

    def claim(self, names: list[str]) -> None:
        """Record that these files are about to be written. Refuse to replace a user's own."""
        for name in names:
            if name not in self.claimed:
                check_replaceable(self.folder / name, [self.files.get(name)])
        self.files, self.claimed = {}, names
        self.mark("running")

    def finish(self, status: str = "complete", **fields: Any) -> None:
        """Record the hashes of the claimed files, which have now been written."""
        self.files, self.claimed = hashes(self.folder, self.claimed), []
        self.mark(status, **fields)
        self.finished = status == "complete"


@contextmanager
def workspace(
    folder: Path,
    kind: str,
    identity: str,
    alike: Collection[str] = (),
    why: Why | None = None,
    grow: Callable[[Manifest], dict[str, Any]] | None = None,
) -> Iterator[Workspace]:
    """Yield the folder for this work alone. If ``finished`` is set, there is nothing to do.

    ``alike`` are the same work on another device, which will do as well. A folder that can
    ``grow`` may hold other work of its kind: that maps its manifest to the plan for both.
    """

    def look() -> None:
        begun = read_manifest(folder) if grow and (folder / MANIFEST).is_file() else {}
        if grow and begun.get("kind") == kind:
            space.plan = grow(begun)
            space.finished = is_whole(folder, begun) and space.plan.items() <= begun.items()
        else:
            space.finished = is_finished(folder, identity, *alike, why=why)
            space.plan = grow({}) if grow else {}

    space = Workspace(folder, kind, identity, False)
    look()
    if not space.finished:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FolderError(f"cannot make the folder {folder}: {error.strerror}") from error
        with locked(folder):
            look()
            if not space.finished:
                for leftover in folder.glob(f"{PARTIAL}*"):
                    leftover.unlink(missing_ok=True)
                if (folder / MANIFEST).exists():
                    begun = read_manifest(folder)
                    space.files, space.claimed = begun["files"], begun.get("claimed", [])
                    if begun.get("status") == "failed" and list(space.files) == [LOG]:
                        (folder / space.files.popitem()[0]).unlink(missing_ok=True)
                space.mark("running")
            try:
                yield space
            except Exception as error:
                with suppress(OSError):
                    if not space.finished:
                        space.mark("failed", error=describe(error))
                raise
    else:
        yield space
