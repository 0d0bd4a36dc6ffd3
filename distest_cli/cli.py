"""Pick the command, and turn whatever goes wrong into one line and an exit code."""

import io
import os
import signal
import sys
from importlib import import_module, metadata
from types import FrameType

from distest_cli.base.errors import DistestError, InputError, describe, suggest
from distest_cli.base.progress import SAID
from distest_cli.base.resources import CONF
from distest_cli.commands.arguments import parse

COMMANDS = (
    "train",
    "evaluate",
    "compare",
    "figures",
    "verify",
    "encode",
    "estimate",
    "export",
    "list",
)
HELP_FLAGS = {"-h", "--help"}
LAUNCHER_HELP = (
    "Jobs run through hydra/launcher=local (the default), basic, joblib, submitit_local or slurm."
)
NOTES = {
    "train": f"""Options:
  +scenario=NAME        start from a preset; distest list names them
  -m, --multirun        sweep over values such as snr_db=0,4 or 'seed=range(5)'
  '~KEY'                take back the preset's value for a key
  --config-dir DIR      look first in DIR/scenario/ and DIR/hydra/launcher/
  --cfg [job|hydra|all] print the resolved config and stop
{LAUNCHER_HELP}""",
    "figures": LAUNCHER_HELP,
}


def _help(command: str) -> str:
    """Return a command's help, which is its config file: the two cannot drift apart."""
    about, _, keys = (CONF / f"{command}.yaml").read_text(encoding="utf-8").partition("\n\n")
    parts = ["\n".join(line[2:] for line in about.splitlines())]
    if keys:
        indented = "\n".join(
            x[2:] + ":" if x[:2] == "# " else f"  {x}".rstrip() for x in keys.splitlines()
        )
        parts.append(
            "Keys and defaults; write key=value, with a dot for a nested key, and in quotes if it "
            f"has brackets:\n\n{indented}"
        )
    return "\n\n".join(filter(None, [parts[0], NOTES.get(command), *parts[1:]]))


def _overview() -> str:
    lines = "\n".join(f"  {name:9} {_help(name).splitlines()[0]}" for name in COMMANDS)
    return (
        f"usage: distest COMMAND [key=value ...]\n\n{lines}\n\nFor example: distest train"
        " +scenario=snr4db\ndistest COMMAND --help lists a command's keys.\n"
        'Completion: eval "$(distest --shell-completion install=bash)", or zsh or fish.'
    )


def _dispatch(words: list[str]) -> int:
    if "--version" in words:
        print(f"distest {metadata.version('distest-cli')}")
        return 0
    if words[:1] in (["--shell-completion"], ["-sc"]):
        from distest_cli.commands.completion import complete

        complete("".join(words[1:2]), COMMANDS)
        return 0
    wants_help = bool(HELP_FLAGS & set(words)) or words[:1] in ([], ["help"])
    words = [word for word in words[words[:1] == ["help"] :] if word not in HELP_FLAGS]
    command = next((word for word in words if word in COMMANDS), None)
    if command is None and words:
        name = next((word for word in words if not word.startswith("-")), words[0])
        hint = suggest("train" if "=" in name else name, COMMANDS)
        raise InputError(f'unknown command "{name}"{hint}')
    if command is None or wants_help:
        print(_help(command) if command else _overview())
        return 0
    words.remove(command)
    arguments = parse(command, words)
    module = "streams" if command in ("encode", "estimate") else command
    import_module(f"distest_cli.commands.{'show' if arguments.show else module}").main(arguments)
    return 0


def _terminate(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt(number)


def main(argv: list[str] | None = None) -> int:
    """Return 0, 1 for failed work, 2 for refused input, or 128 plus the signal that stopped it."""
    signal.signal(signal.SIGTERM, _terminate)
    SAID.clear()
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal can show every column name
        sys.stdout.reconfigure(errors="replace")
    try:
        status = _dispatch(sys.argv[1:] if argv is None else list(argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt as stop:
        print("distest: interrupted; run the same command again to carry on", file=sys.stderr)
        return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    except BrokenPipeError:  # as under `distest list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("DISTEST_TRACEBACK"):
            raise
        print(f"distest: {describe(error)}", file=sys.stderr)
        return error.exit_code if isinstance(error, DistestError) else 1
