"""The ``twin`` command. Each module parses, calls and prints, and imports what it needs only when run."""

import atexit
import gc
import sys


def main() -> None:
    from twin.cli.app import app_for
    from twin.cli.output import run_command_line

    atexit.register(gc.freeze)  # spares the last search for garbage, a seventh of a short command
    run_command_line(app_for(sys.argv[1:]))
