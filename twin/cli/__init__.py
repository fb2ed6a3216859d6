"""The ``twin`` command. Each module parses, calls and prints, and imports what it needs only when run."""


def main() -> None:
    from twin.cli.app import app
    from twin.cli.output import run_command_line

    run_command_line(app)
