"""manifest.json: what a folder holds, what made it, and whether it is intact."""

import hashlib
import json
import os
import platform
import subprocess
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from distest_cli.base.errors import InputError
from distest_cli.base.files import file_hash
from distest_cli.base.resources import PACKAGE

FORMAT_VERSION = 5  # an earlier one lacks some keys, whose defaults it means
MANIFEST, CONFIG, MODEL = "manifest.json", "config.yaml", "model.safetensors"
LAW, LOG = "law.safetensors", "log.txt"
NUMERICAL_LIBRARIES = ("torch", "numpy", "scipy", "numba")
# Whatever can change a stored number. Plots are left out on purpose.
NUMERICAL_CODE = (
    *("base", "theory", "tables", "sources", "models", "evaluation", "search", "designs"),
    *("problems", "runs/model_file.py", "runs/model.py", "runs/store.py"),
)
Manifest = dict[str, Any]


@cache
def code_hash(parts: tuple[str, ...] = NUMERICAL_CODE, package: Path = PACKAGE) -> str:
    """Return a hash of these parts of the package, and of the numerical libraries' versions."""
    digest = hashlib.sha256(str([metadata.version(name) for name in NUMERICAL_LIBRARIES]).encode())
    for name in parts:
        part = package / name
        for file in sorted(part.rglob("*.py")) if part.is_dir() else [part]:
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _git_commit() -> str | None:
    """Return the commit of the checkout that this runs from, or of the git URL it came from."""
    if (PACKAGE.parent / ".git").exists():
        try:
            command = ["git", "-C", str(PACKAGE.parent), "rev-parse", "HEAD"]
            return subprocess.run(
                command, capture_output=True, text=True, check=True
            ).stdout.strip()
        except (OSError, subprocess.CalledProcessError):
            return None
    origin = metadata.distribution("distest-cli").read_text("direct_url.json")
    return json.loads(origin or "{}").get("vcs_info", {}).get("commit_id")


@cache
def provenance() -> Manifest:
    names = ("distest-cli", *NUMERICAL_LIBRARIES, "pandas", "matplotlib", "hydra-core")
    versions = {"python": platform.python_version()} | {n: metadata.version(n) for n in names}
    return {"versions": versions, "git_commit": _git_commit(), "code_hash": code_hash()}


def new_manifest(kind: str, status: str, **fields: Any) -> Manifest:
    return {"format_version": FORMAT_VERSION, "kind": kind, "status": status, **fields}


def hashes(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: file_hash(folder / name) for name in sorted(names)}


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        state = f"has no {MANIFEST}" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {state}; name a folder that distest wrote")
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
        if not newer and not isinstance(manifest.setdefault("files", {}), dict):
            raise TypeError
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or was not written by distest") from error
    if newer:
        raise InputError(
            f"{folder} has format_version {manifest['format_version']}, and this distest reads up "
            f"to {FORMAT_VERSION}; upgrade distest"
        )
    return manifest


def open_finished(folder: Path, kind: str) -> Manifest:
    manifest = read_manifest(folder)
    if manifest.get("kind") != kind:
        raise InputError(f"{folder} is a {manifest.get('kind')} folder, not a {kind} folder")
    if manifest.get("status") != "complete":
        raise InputError(
            f"{folder} is not finished (status {manifest.get('status')}); "
            "run the command that started it again"
        )
    return manifest


def damage(folder: Path, manifest: Manifest, names: Iterable[str] | None = None) -> list[str]:
    """Return one line for each file that is missing or is not the one that was stored."""
    faults = []
    for name in manifest["files"] if names is None else names:
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            faults.append(f"{path} lies outside the folder")
        elif not path.is_file():
            faults.append(f"{path} is missing")
        elif file_hash(path) != manifest["files"].get(name):
            faults.append(f"{path} is truncated or altered: its hash is not the one in {MANIFEST}")
    return faults


def check_intact(folder: Path, manifest: Manifest, names: Iterable[str]) -> None:
    if faults := damage(folder, manifest, names):
        raise InputError(faults[0])


def is_whole(folder: Path, manifest: Manifest) -> bool:
    """Say whether the work is finished, and all its files are still there.

    An altered file is refused: it may hold a user's edits, which making it again would lose.
    """
    present = [name for name in manifest["files"] if os.path.lexists(folder / name)]
    if faults := damage(folder, manifest, present):
        raise InputError(f"{faults[0]}; move it away, and it is made again")
    return manifest.get("status") == "complete" and len(present) == len(manifest["files"])
