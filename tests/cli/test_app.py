import logging
import os
import subprocess
import sys
import warnings
from importlib.metadata import version

import pytest

from sparsefolio.cli import app, console
from support.cli import refusal, run, succeed


@pytest.fixture
def running(monkeypatch):
    """Run a function as if it were one of the commands."""

    def start(body):
        def trial():
            body()

        monkeypatch.setattr(app, "COMMANDS", [*app.COMMANDS, trial])
        return run("trial")

    return start


def raising(error):
    def body():
        raise error

    return body


def python(*arguments, **variables):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, check=False)


def test_version():
    assert succeed("--version").stdout == f"sparsefolio {version('sparsefolio')}\n"


def test_no_arguments_give_the_help():
    assert succeed().stdout == succeed("--help").stdout


def test_help_imports_nothing_heavy():
    process = python("-X", "importtime", "-m", "sparsefolio.cli", "--help")
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.decode().splitlines()}
    assert b"optimize" in process.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "numba", "matplotlib", "backtrader", "pydantic"}


def test_the_shell_can_complete_a_flag():
    process = python(
        "-m",
        "sparsefolio.cli",
        _SPARSEFOLIO_COMPLETE="complete_bash",
        COMP_WORDS="sparsefolio optimize --max-as",
        COMP_CWORD="2",
    )
    assert process.stdout.split() == [b"--max-assets"]


def test_a_mistyped_command_gets_a_suggestion():
    assert "Did you mean 'optimize'?" in refusal("optimise")


def test_a_library_error_is_one_line_in_the_words_of_the_flags(running):
    outcome = running(raising(ValueError("max_assets=2 is too few.")))
    assert outcome == (1, "", "Error: --max-assets 2 is too few.\n")


def test_a_bug_is_called_a_bug_and_can_be_traced(running, monkeypatch):
    monkeypatch.delenv(app.DEBUG_VARIABLE, raising=False)
    outcome = running(raising(KeyError("x")))
    assert outcome.status == 1
    assert "Unexpected KeyError" in outcome.stderr
    monkeypatch.setenv(app.DEBUG_VARIABLE, "1")
    with pytest.raises(KeyError):
        running(raising(KeyError("x")))


def test_ctrl_c_ends_quietly(running):
    assert running(raising(KeyboardInterrupt())) == (130, "", "Interrupted.\n")


def test_notices_and_warnings_go_to_standard_error_once(running):
    def body():
        for _ in range(2):
            logging.getLogger("sparsefolio.optimizers").info("Compiling.")
            warnings.warn("A price is stale.", UserWarning, stacklevel=1)
        console.say("result")

    assert running(body) == (0, "result\n", "Compiling.\nWarning: A price is stale.\n")


def test_a_users_text_is_never_markup_or_a_terminal_code(running):
    text = "[/b][red]:smile:\x1b[2J"

    def body():
        console.print_table([text], [[text]], title=text)
        with console.progress_bar(text) as progress:
            progress(1, 2)
        raise ValueError(text)

    outcome = running(body)
    shown = r"[/b][red]:smile:\x1b[2J"
    assert outcome.stdout.count(shown) == 3
    assert outcome.stderr == f"Error: {shown}\n"


def test_a_table_prints_in_any_encoding():
    code = "from sparsefolio.cli import console; console.print_table(['T'], [['\\u4e2d']])"
    process = python("-c", code, PYTHONIOENCODING="ascii")
    assert rb"\u4e2d" in process.stdout
