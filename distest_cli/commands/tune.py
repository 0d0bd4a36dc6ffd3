"""distest train -m hydra/sweeper=optuna: Hydra's plugin proposes keys, and we score them."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.utils import instantiate

from distest_cli.base.errors import DistestError, InputError, typed
from distest_cli.base.files import data_hash
from distest_cli.base.progress import bar
from distest_cli.base.schema import Between, convert, flatten
from distest_cli.base.settings import MAX_JOBS, Settings
from distest_cli.commands.arguments import Arguments, is_text
from distest_cli.commands.compose import Jobs, jobs_of, texts_of
from distest_cli.commands.launch import HydraLauncher
from distest_cli.commands.presets import Preset, hydra_session, rooted
from distest_cli.commands.printing import print_report
from distest_cli.comparison.sweep import SWEEPS
from distest_cli.comparison.table import PROBLEM_KEYS
from distest_cli.comparison.tuning import BEST, Tuning, best_lines
from distest_cli.runs.jobs import common_device
from distest_cli.runs.manifest import Manifest
from distest_cli.runs.model import Plan
from distest_cli.runs.workspace import workspace
from distest_cli.sources.inputs import Inputs, settings_of

Count = Annotated[int, Between(1, MAX_JOBS)]
# Tuning these would only pick the easiest problem or the luckiest draws.
NOT_TUNED = (*PROBLEM_KEYS, "k_f.", "bits.", "seed.", "eval.", "samples.", "readings_per_sample.")


def _space(arguments: Arguments, base: Preset) -> dict[str, Any]:
    """Return the overrides to tune. Those that list problems or seeds stay a grid."""
    parser, space = OverridesParser.create(), {}
    for key, text in texts_of(arguments, base, multirun=True).items():
        if is_text(key, text):
            continue
        try:
            [override] = parser.parse_overrides([f"{key}={text}"])
        except HydraException as error:
            raise InputError(f'cannot read the value of {key}: "{text}"') from error
        if f"{key}.".startswith(NOT_TUNED) and override.is_interval_sweep():
            raise InputError(
                f"{key} is part of the problem, so it cannot be tuned; list its values"
            )
        if override.is_sweep_override() and not f"{key}.".startswith(NOT_TUNED):
            space[key] = override
    if not space:
        raise InputError(
            "there is nothing to tune; give a key as interval(low,high) or choice(a,b)"
        )
    return space


def _trial(
    arguments: Arguments, words: Sequence[str]
) -> tuple[Jobs, dict[str, Any], list[Settings]]:
    """Return the jobs of a trial whose ``words`` fix the tuned keys, those keys, and designs."""
    fixed = dict(word.split("=", 1) for word in words)
    jobs = jobs_of(replace(arguments, keys=arguments.keys | fixed))
    if others := [
        key for key in jobs.points[0][0] if not f"{key}.".startswith((*NOT_TUNED, "scenario."))
    ]:
        raise InputError(f"{others[0]} names files, so it cannot be tuned; give it one value")
    config = flatten(jobs.points[0][1])
    return jobs, {key: config[key] for key in fixed}, [settings_of(x) for _, x in jobs.points]


@dataclass(frozen=True)
class _Outcome:
    """A trial's score, as the plugin reads it from a job."""

    score: float | DistestError

    @property
    def return_value(self) -> float:
        if isinstance(self.score, DistestError):
            raise self.score
        return self.score


@dataclass
class _Trials:
    """What the plugin takes for its launcher."""

    arguments: Arguments
    tuning: Tuning
    progress: Any

    def launch(self, overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[_Outcome]:
        scores = self.tuning.scores([_trial(self.arguments, words)[1:] for words in overrides])
        self.progress.update(len(scores))
        return list(map(_Outcome, scores))


def _an_end(override: Any) -> str:
    """Return a word that gives a tuned key one of its values."""
    if override.is_interval_sweep():
        return f"{override.key_or_group}={override.value().start}"
    return f"{override.key_or_group}={next(override.sweep_string_iterator())}"


def _plan(folder: Path, identity: str, begun: Manifest) -> dict[str, Any]:
    """Let a tuning take the folder of one that never finished, as after a fix in a class.

    Each plan is a new one, so a finished tuning is played again. Its stored scores serve unless a
    file that the class reads has changed.
    """
    if begun.get("status") == "complete" and begun.get("tuned") != identity:
        raise InputError(
            f"{folder} already holds a tuning of other keys or files; choose another out"
        )
    return {"tuned": identity, "attempt": begun.get("attempt", 0) + 1}


def tune(arguments: Arguments, base: Preset) -> None:
    if not (arguments.multirun or base.sweeps):
        raise InputError("hydra/sweeper=optuna is a sweep; add -m")
    import optuna

    space = _space(arguments, base)
    jobs, _, designs = _trial(arguments, list(map(_an_end, space.values())))
    launcher, first = HydraLauncher.checked(arguments, jobs), designs[0]
    count, _ = (
        convert(Count, base.hydra["sweeper"][key], f"hydra.sweeper.{key}")
        for key in ("n_trials", "n_jobs")
    )
    words = [override.input_line for override in space.values()]
    plans = (Plan.checked(s, Inputs.named_by(s)) for s in designs)
    identity = data_hash([words, [plan.identities for plan in plans], repr(base.hydra["sweeper"])])
    folder = Path(first.out).expanduser() if first.out else SWEEPS / f"tuning-{identity[:8]}"
    with hydra_session("cannot set up the sweeper", arguments.config_dir):
        config = rooted(base.words)
        sampler = config.hydra.sweeper.sampler
        if sampler.get("seed", 0) is None:  # so that an interrupted tuning repeats its trials
            sampler.seed = first.seed
        config.hydra.sweeper.params = None  # they are among the words
        sweeper = instantiate(config.hydra.sweeper).sweeper
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    logging.getLogger("hydra_plugins").setLevel(logging.CRITICAL)
    with (
        workspace(folder, "tuning", identity, grow=partial(_plan, folder, identity)) as place,
        tempfile.TemporaryDirectory() as sweeper.sweep_dir,
        bar("trials", count, "trial") as progress,
    ):
        tuning = Tuning(place, launcher, common_device(first.device, designs, launcher))
        sweeper.config, sweeper.hydra_context = config, True
        sweeper.launcher = _Trials(arguments, tuning, progress)
        sweeper.sweep(words)
        tuning.finish()
    print_report(best_lines(folder), [])
    print(f"To train with those keys, add {typed('+scenario', str(folder / BEST))}")
    print(f"Sweep folder: {folder}")
