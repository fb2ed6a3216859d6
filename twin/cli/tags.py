"""``twin tags export`` and ``twin tags import``"""

import csv
import enum
import io
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import JsonOption, LinkOption, OutputOption, PlantArgument, SetOption, addresses_by_link
from twin.cli.output import note, print_json
from twin.cli.programs import Dialect, DialectOption, structured_text
from twin.cli.raw_io import ClientOption, IoOption, check_options, raw_io_links
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.links.addresses import AddressMap


class _Format(enum.StrEnum):
    CSV = "csv"
    DB = "db"
    KEPWARE = "kepware"
    NODESET = "nodeset"
    ST = "st"


_BY_SUFFIX = {".xml": _Format.NODESET, ".st": _Format.ST, ".db": _Format.DB}


def export(
    plant: PlantArgument,
    form: Annotated[
        _Format | None,
        typer.Option(
            "--format", help="If not given: nodeset for -o FILE.xml, st for .st, db for .db, else csv."
        ),
    ] = None,
    dialect: DialectOption = None,
    io: IoOption = False,
    client: ClientOption = False,
    output: OutputOption = None,
    link: LinkOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """List every tag at its address: as CSV, a Kepware file, a NodeSet, Structured Text or an S7 block."""
    from twin.files.writing import refuse_to_replace, write_table
    from twin.links.exports.listing import Row, rows
    from twin.links.protocols import all_protocols
    from twin.runtime.plant import load_plant
    from twin.runtime.plant.loading import find_plant

    form = form or _BY_SUFFIX.get(
        output.suffix.lower() if output else "", _Format.ST if dialect else _Format.CSV
    )
    if dialect and form is not _Format.ST:
        raise InputError("is only for --format st", "--dialect")
    if as_json and output is None and form is not _Format.CSV:
        raise InputError(f"takes the place of --format {form} on standard output; add -o FILE", "--json")
    loaded = load_plant(plant, overrides or ())
    refuse_to_replace(output, {"the plant file itself": find_plant(plant)})
    check_options(io, client)
    only_io = io and form is not _Format.ST
    links = raw_io_links(loaded, client, plant, link) if only_io else addresses_by_link(loaded, link)
    if protocols := sorted(name for name, each in all_protocols().items() if form in each.exports):
        links = _only(links, protocols, f"--format {form}")
    listed = [row for name, addresses in links.items() for row in rows(name, addresses)]
    if form is _Format.CSV and output is not None:
        write_table(output, Row._fields, listed)
    elif output is not None or not as_json:
        try:
            if form is _Format.ST:
                text, remarks = structured_text(loaded, links, dialect, io, client)
            else:
                text, remarks = _render(form, list(links.values()), [Row._fields, *listed])
        except InputError as error:
            raise InputError(error.cause, plant, error.place) from None
        _deliver(text, output)
        for remark in remarks:
            note(remark)
    for name, addresses in links.items():
        # The OpenPLC project does all that it can of these by itself.
        for remark in addresses.remarks() if dialect is not Dialect.OPENPLC else ():
            note(f"{name}: {remark}")
    if as_json:
        print_json({"tags": [row._asdict() for row in listed]})
    elif output is not None:
        note(f"Wrote {len(listed):,} tags to {output}.")


def import_(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="From TIA Portal, STEP 7, Logix Designer, Kepware or Factory I/O, or a NodeSet.",
        ),
    ],
    plant: Annotated[
        str | None,
        typer.Option("--plant", metavar="PLANT", help="Suggest which of this plant's tags each is."),
    ] = None,
    link: LinkOption = None,
    prefix: Annotated[
        str, typer.Option(metavar="TEXT", help="Starts the node ids of tags that a gateway serves by name.")
    ] = "ns=2;s=Channel1.Device1.",
    encoding: Annotated[
        str | None,
        typer.Option(metavar="cp1250", help="The file's code page, if not Unicode or Windows-1252."),
    ] = None,
    block: Annotated[
        int | None, typer.Option("--db", metavar="N", min=1, help="The number of a Siemens data block.")
    ] = None,
    output: OutputOption = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Draft bindings from a site's tag list, to paste into a plant file."""
    from twin.core.settings import known_encoding
    from twin.files.taglists import read_tag_list
    from twin.links import SCHEMES, drafts
    from twin.links.protocols import read_link
    from twin.runtime.plant import load_plant

    if overrides and plant is None:
        raise InputError("needs --plant", "--set")
    if output is not None and output.is_file():
        raise InputError("exists already, and may hold your edits; name another file with -o", output)
    try:
        known_encoding(encoding or "")
    except ValueError as error:
        raise InputError(str(error), "--encoding") from None
    remarks: list[str] = []
    tags = read_tag_list(file, encoding, block, remarks.append)
    for remark in remarks:
        note(f"{file}: {remark}")
    if plant is None:
        name, layouts = link or "plc", []
        config = read_link({"url": f"{SCHEMES[drafts.likely_protocol(tags)][0]}://127.0.0.1"})
    else:
        loaded = load_plant(plant, overrides or ())
        (name,) = _only(addresses_by_link(loaded, link), tuple(SCHEMES), "--plant")
        config, layouts = loaded.links[name], loaded.layouts_by_link()[name]
    drafted = drafts.draft(tags, config, layouts, prefix)
    remarks += drafts.cautions(drafted, config, prefix)
    if output is not None or not as_json:
        _deliver(drafts.as_toml(drafted, name, remarks), output)
    if as_json:
        listed = [
            {**asdict(each.tag), "binding": each.binding, "matches": each.matches, "certain": each.certain}
            for each in drafted
        ]
        print_json({"tags": listed, "protocol": config.protocol, "remarks": remarks})
        return
    certain = sum(each.certain for each in drafted)
    matched = sum(bool(each.matches and each.binding) for each in drafted)
    found = f"{certain:,} bound, {matched - certain:,} suggested" if plant else "add --plant for suggestions"
    note(f"Read {len(tags):,} tags for {config.protocol}; {found}.")


def _only(
    links: dict[str, "AddressMap[Any, Any]"], protocols: Sequence[str], option: str
) -> dict[str, "AddressMap[Any, Any]"]:
    suitable = {name: each for name, each in links.items() if each.config.protocol in protocols}
    if not suitable:
        have = ", ".join(f"{name} is {each.config.protocol}" for name, each in links.items())
        raise InputError(f"needs a link on {' or '.join(protocols)}, but {have}", option)
    if len(suitable) > 1:
        raise InputError(f"concerns one link; add --link with one of {', '.join(suitable)}", option)
    return suitable


def _render(
    form: _Format, links: list["AddressMap[Any, Any]"], table: Sequence[Sequence[str]]
) -> tuple[str, list[str]]:
    from twin.files.writing import defused
    from twin.links.protocols import protocol_named

    if form is _Format.CSV:
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(map(defused, row) for row in table)
        return buffer.getvalue(), []
    protocol = protocol_named(links[0].config.protocol)
    rendered: tuple[str, list[str]] = protocol.load(protocol.exports[form])(links[0])
    return rendered


def _deliver(text: str, output: Path | None) -> None:
    from twin.files.writing import write_file

    if output is None:
        sys.stdout.buffer.write(text.encode())  # as in a file, whatever the console's code page
        sys.stdout.buffer.flush()
    else:
        write_file(output, text.encode())
