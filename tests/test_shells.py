"""Completion and printed hints, in the real shells."""

import os
import pty
import re
import select
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from distest_cli.cli import COMMANDS

ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(ENVIRONMENT, "HOME", str(tmp_path))


def needs(shell):
    return pytest.mark.skipif(not shutil.which(shell), reason=f"needs {shell}")


def run(shell, script):
    done = subprocess.run([shell, "-c", script], env=ENVIRONMENT, capture_output=True, text=True)
    assert not done.stderr, done.stderr
    return done.stdout


@needs("bash")
def test_bash_is_given_what_follows_the_equals_sign():
    script = """
    eval "$(distest --shell-completion install=bash)"
    query=$(complete -p distest | cut -d"'" -f2)
    COMP_LINE='distest train scheme=o seed=1' COMP_POINT=22 $query distest o =
    """
    assert run("bash", script) == "onehot \n"


@needs("fish")
def test_fish_completes_commands_keys_and_values():
    lines = {"tr": "train", "train snr": "snr_db=", "train seed=1 scheme=o": "scheme=onehot"}
    asks = "".join(f"; complete -C 'distest {line}'" for line in lines)
    said = run("fish", f"distest --shell-completion install=fish | source{asks}")
    assert said.split() == list(lines.values())


@needs("zsh")
def test_zsh_completes_at_a_terminal():
    """Each line is typed with its tabs, and then run by a function that shows its words."""
    Path("table.csv").touch()
    Path(".zshrc").write_text(
        'eval "$(distest --shell-completion install=zsh)"\n'
        'show() { BUFFER="print -r -- $BUFFER >> seen"; zle accept-line }\n'
        "zle -N show; bindkey '^T' show; PS1='ready>'\n"
    )
    lines = {
        "tr\tschem\to\tseed=1": "train scheme=onehot seed=1",
        "train data.path=ta\t": "train data.path=table.csv",
        "train -m +scenario=snr4db,winding_o\t": "train -m +scenario=snr4db,winding_onehot2",
        "figures only=\\[fig09,pa\t": "figures only=[fig09,paper",
    }
    ours, theirs = pty.openpty()
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    environment = ENVIRONMENT | {"TERM": "vt100"}
    shell = subprocess.Popen(["zsh", "-d", "-i"], env=environment, start_new_session=True, **pipes)
    try:
        shown = b""
        for count, line in enumerate([*lines, None], 1):
            while shown.count(b"\x1b[?2004h") < count:  # the line editor is listening
                assert select.select([ours], [], [], 60)[0], shown
                shown += os.read(ours, 4096)
            os.write(ours, f"distest {line}\x14".encode() if line else b"exit\n")
    finally:
        shell.kill()
        shell.wait()
        os.close(ours)
        os.close(theirs)
    assert Path("seen").read_text().splitlines() == [f"distest {x}" for x in lines.values()]


@pytest.mark.parametrize("shell", [pytest.param(x, marks=needs(x)) for x in ("zsh", "fish")])
def test_every_printed_hint_can_be_typed(distest, shell):
    lines = [f"{command} --help" for command in COMMANDS]
    lines += ["list", "train snr_db=0,4", "train -m seed=interval(0,1)"]
    results = [distest(line) for line in lines]
    said = "".join(result.out + result.err for result in results)
    said = said.replace("seed=interval(0,1) cannot", "")  # what was typed, and no hint
    hints = set(re.findall(r"(?<!\S)'?(?:~|[\w.+/]+=\S*[\[(*?])\S*?(?=[.,;]?\s)", said))
    assert {"'seed=range(5)'", "'only=[NAME]'", "'snr_db=[0,4]'", "'~KEY'"} <= hints
    passed = run(shell, f"printf '%s\\n' {' '.join(hints)}")
    assert passed.split() == [hint.strip("'") for hint in hints]
