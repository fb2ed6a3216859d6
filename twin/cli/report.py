"""``twin report`` and ``twin view``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.options import JournalArgument
from twin.cli.output import note, progress_bar, say
from twin.cli.serving import ListenOption

if TYPE_CHECKING:
    from socket import socket

    from twin.dashboard.access import Tokens
    from twin.dashboard.journal_board import JournalBoard


def report(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="JOURNAL", help="A journal, or what soak, compare or study printed with --json."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE.html", help="If not given, the journal's name with .html."
        ),
    ] = None,
) -> None:
    """Write one HTML file, with plots, about a run, a shadow run, a soak, a comparison or a study."""
    from twin.files.writing import refuse_to_replace, write_file
    from twin.reports import report_of

    output = output or source.parent / f"{source.stem}.html"
    refuse_to_replace(output, {"what the report is about": source})
    with progress_bar("reading") as advance:
        write_file(output, report_of(source, advance).encode(errors="replace"))
    say(f"Wrote {output}")


def view(journal: JournalArgument, listen: ListenOption = None) -> None:
    """Show a journal in the dashboard, with a slider for the time, until Ctrl-C."""
    import asyncio

    from twin.cli.output import show_logs
    from twin.dashboard.address import bind, read_address
    from twin.dashboard.journal_board import JournalBoard
    from twin.runtime.journal.file import reading

    show_logs()
    address = read_address(listen)
    with reading(journal) as reader, bind(address) as listener:
        with progress_bar("reading") as advance:
            board = JournalBoard(reader, advance)
        asyncio.run(_serve(board, listener, address.tokens))


async def _serve(board: "JournalBoard", listener: "socket", tokens: "Tokens") -> None:
    import asyncio

    from twin.dashboard.address import url_of
    from twin.dashboard.bridge import Bridge
    from twin.dashboard.server import serving
    from twin.dashboard.site import Site
    from twin.runtime.live.running import on_interrupt

    interrupted = asyncio.Event()
    with on_interrupt(interrupted.set):
        async with serving(Site(board.journal.path.name, board, Bridge(rationed=False)), listener, tokens):
            note(f"Dashboard at {url_of(listener)} until Ctrl-C", "bold")
            await interrupted.wait()
