import json
import shlex
import sys

import pytest

from twin.cli import main


@pytest.fixture
def twin(capsys, monkeypatch, tmp_path):
    """Runs a command line in this process and in an empty folder; gives the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", [*shlex.split(line), *map(str, more)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def soak(twin):
    """Gives the JSON report, having checked that the exit code agrees with it."""

    def run(line, *more):
        code, out, err = twin(line, *more, "--json")
        assert code in (0, 1), err
        report = json.loads(out)
        assert report["ok"] == (code == 0)
        return report

    return run
