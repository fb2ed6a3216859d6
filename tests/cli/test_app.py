"""The command line loads only the command that was typed, and nobody can tell."""

import pytest
from typer.testing import CliRunner

from twin.cli.app import app_for


@pytest.mark.parametrize("words", [["--help"], ["check", "--help"], ["plan", "--help"], ["chek"]])
def test_it_answers_as_it_would_with_every_command_loaded(words):
    lean, whole = (CliRunner().invoke(app, words) for app in (app_for(words), app_for()))
    assert (lean.exit_code, lean.output) == (whole.exit_code, whole.output)
    assert "Usage" in lean.output
