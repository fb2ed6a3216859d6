"""Runs the ``twin`` command in this process, which saves a start-up for each call."""

import contextlib
import io
import json
from typing import NamedTuple

from twin.cli.app import app_for
from twin.cli.output import run_command_line


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def twin(*arguments):
    """An exception that would reach the user as a traceback is raised."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", newline="", write_through=True) for _ in range(2))
    code, words = 0, [str(each) for each in arguments]
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            run_command_line(lambda: app_for(words)(words, prog_name="twin"))
        except SystemExit as ended:
            code = ended.code
    return Outcome(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
