"""``twin study``"""

from dataclasses import asdict
from importlib import import_module
from typing import Annotated, Any

import typer

from twin.cli.options import DrawOption, JsonOption
from twin.cli.output import print_json, print_table, progress_bar, say
from twin.core.errors import InputError, suggest
from twin.studies import NAMES


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(NAMES)}; or all.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="Take fewer samples: seconds instead of minutes, but less exact.")
    ] = False,
    output: DrawOption = None,
    as_json: JsonOption = False,
) -> None:
    """Repeat a paper's experiments on the twin, and show its published figures beside ours."""
    if name not in (*NAMES, "all"):
        raise InputError(f"there is no study {name!r}; {suggest(name, (*NAMES, 'all'))}")
    rows: list[dict[str, Any]] = []
    with progress_bar("measuring") as advance:
        for each in NAMES if name == "all" else (name,):
            for row in import_module(f"twin.studies.{each}").rows(quick):
                rows.append({"study": each, **asdict(row)})
                advance(len(rows), None, f"{each}: {row.claim}")
    if as_json:
        print_json({"rows": rows})
    else:
        _print(rows)
    if output is not None:
        from twin.files.writing import write_file
        from twin.reports import study_html

        write_file(output, study_html(rows).encode())


def _print(rows: list[dict[str, Any]]) -> None:
    columns = ("claim", "published", "measured", "holds", "note")
    for name in dict.fromkeys(row["study"] for row in rows):
        own = [row for row in rows if row["study"] == name]
        print_table(columns, ([row[column] for column in columns] for row in own), name)
        failed = [row for row in own if not row["holds"]]
        say(f"{len(own) - len(failed)} of {len(own)} hold.", "bold")
        for row in failed:
            say(
                f"  {'better than published' if row['better'] else 'does not reproduce'}: {row['claim']}",
                "yellow",
            )
