"""Run the command line in this process."""

import contextlib
import io
from typing import NamedTuple

import pytest

from sparsefolio.cli import main


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str


def run(*arguments):
    stdout, stderr = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(stdout),
        contextlib.redirect_stderr(stderr),
        pytest.raises(SystemExit) as ending,
    ):
        main([str(argument) for argument in arguments])
    return Outcome(ending.value.code, stdout.getvalue(), stderr.getvalue())


def succeed(*arguments):
    outcome = run(*arguments)
    assert outcome.status == 0, outcome.stderr
    return outcome


def refusal(*arguments):
    """The one message with which the command fails, having printed no result."""
    outcome = run(*arguments)
    assert outcome.status != 0
    assert outcome.stdout == ""
    assert outcome.stderr.count("Error: ") == 1, outcome.stderr
    assert "Unexpected" not in outcome.stderr, outcome.stderr
    return outcome.stderr.partition("Error: ")[2]
