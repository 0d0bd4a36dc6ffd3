"""The store of trained designs, which train, sweeps and figures share.

A design's entry is named by all that training depends on, so each design is trained once, under
however many conditions it is then scored. Nothing here imports torch until a design is wanted.
"""

import json
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, file_hash, write, write_json
from distest_cli.base.link import Channel
from distest_cli.base.progress import printed
from distest_cli.base.settings import EvalSettings, Settings
from distest_cli.runs.locks import locked
from distest_cli.runs.manifest import MODEL, code_hash
from distest_cli.sources.inputs import Inputs

if TYPE_CHECKING:
    import torch

    from distest_cli.problems.problem import Problem
    from distest_cli.search.task import TrainingResult

STORE = Path("results/.cache")
RECORD, CHECKPOINT = "training.json", ".checkpoint.safetensors"


def for_training(s: Settings) -> Settings:
    """Return the settings without those that only scoring reads."""
    s = replace(s, failure_prob=0.0, spike_prob=0.0, flip_prob=0.0, fusion="posterior")
    s = replace(s, channel=Channel()) if s.channel.is_perfect else s
    return replace(s, eval=EvalSettings(None, 0), out=None)


def entry_of(store: Path, s: Settings, inputs: Inputs, device: str) -> Path:
    """Return the folder of a design that is trained on this type of device."""
    essence = replace(inputs.essence(for_training(s)), device=device.partition(":")[0])
    return store.absolute() / data_hash([repr(essence), code_hash()])[:20]


def write_record(path: Path, value: Any) -> None:
    write_json(path, {"hash": data_hash(value), "value": value})


def read_record(path: Path) -> Any:
    """Return a stored value, or None if it is absent or damaged and so must be made again."""
    try:
        entry = json.loads(path.read_bytes())
        return entry["value"] if entry["hash"] == data_hash(entry["value"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def trained(
    problem: "Problem", device: "torch.device", progress: Path | None = None
) -> tuple["TrainingResult", dict[str, Any]]:
    """Return a new design and the record of its training, with a checkpoint at ``progress``."""
    from distest_cli.search.checkpoint import Checkpoint

    s, inputs, started = for_training(problem.settings), problem.inputs, time.perf_counter()
    checkpoint = Checkpoint(device, progress)
    result = replace(problem, settings=s).train(device, checkpoint)
    return result, {
        "settings": asdict(s),
        "losses": result.losses,
        "device": device.type,
        "seconds": time.perf_counter() - started,
        "printed": printed(),
        "resumed": checkpoint.resumed,
        "used": inputs.used,
        "contents": inputs.contents(s),
    }


def stored_design(
    problem: "Problem", device: "torch.device", entry: Path
) -> tuple["TrainingResult", dict[str, Any]]:
    """Return an entry's design and the record of its training, which is done now if need be."""
    from distest_cli.runs.model_file import design_bytes, load_design
    from distest_cli.search.task import TrainingResult

    model, inputs = entry / MODEL, problem.inputs
    entry.mkdir(parents=True, exist_ok=True)
    with locked(entry):
        record = read_record(entry / RECORD)
        whole = record and model.is_file() and record["model"] == file_hash(model)
        if not whole or inputs.edits(record["used"]):
            progress = entry / f".{device.type}{CHECKPOINT}"
            try:
                result, record = trained(problem, device, progress)
            except InputError:  # the user's files will be changed before the next try
                progress.unlink(missing_ok=True)
                raise
            write(model, design_bytes(result.design, result.baselines))
            write_record(entry / RECORD, record | {"model": file_hash(model)})
            progress.unlink(missing_ok=True)
        design, baselines, _ = load_design(model, problem.settings, device)
    design = design.with_code(inputs.design) if inputs.design else design
    return TrainingResult(design, record["losses"], baselines=baselines), record
