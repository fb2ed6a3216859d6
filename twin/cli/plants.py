"""``twin init``, ``twin check`` and ``twin schema``"""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.collector import collector_paused
from twin.cli.journals import forecast_start
from twin.cli.options import JsonOption, OrdersOption, OutputOption, PlantArgument, SetOption, load_run
from twin.cli.output import print_json
from twin.core.errors import InputError, suggest

if TYPE_CHECKING:
    from twin.runtime.plant import Run

_LISTED = 10

_ANSWER_SECONDS = 0.02  # allowed for the controller and the network


def init(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="A kind of cell, or plant for all of them.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="KIND.toml if not given.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented plant file to start from. Never overwrites."""
    from twin.files.writing import write_file
    from twin.runtime.plant.loading import examples

    shipped = examples()
    if kind not in shipped:
        raise InputError(f"unknown kind {kind!r}; {suggest(kind, shipped)}", "KIND")
    path = output or Path(f"{kind}.toml")
    if os.path.lexists(path):
        raise InputError("exists already, and is left as it was; name another file with -o", path)
    write_file(path, shipped[kind].read_bytes())
    if as_json:
        print_json({"ok": True, "file": str(path)})
    else:
        print(f"Wrote {path}. Edit it, then try: twin check {path}, twin simulate {path}")


@collector_paused()
def check(
    plant: PlantArgument,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Say what twin run would do with changed keys on this journal."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a plant file and the files that go with it. Touches no equipment."""
    from twin.runtime.plant.demand import check_demand
    from twin.runtime.plant.raw_io import bound_raw_tags
    from twin.runtime.shadow.coverage import findings as shadow_findings

    run = load_run(plant, overrides, orders)
    for name, cell in run.plant.cells.items():
        if any(isinstance(value, Path) for _, value in cell):
            run.plant.kind(name).start(run.setups[name])  # reads the cell's tables
    check_demand(run)
    contents = _contents(run)
    findings = _inspect(run, contents)
    for link, count in bound_raw_tags(run.plant).items():
        findings.append(f"  link {link} also binds {count:,} of the raw inputs and outputs, for --io")
    lines = [f"{plant} {'is valid' if contents['ok'] else 'cannot work'}.", *_lines(contents), *findings]
    contents["shadow"], coverage = shadow_findings(run.plant)
    lines += [f"  {line}" for line in coverage]
    if journal is not None:
        contents["journal"], forecast = forecast_start(journal, run)
        contents["ok"], lines = contents["ok"] and contents["journal"]["accepted"], lines + forecast
    if as_json:
        print_json(contents)
    else:
        print("\n".join(lines))
    if not contents["ok"]:
        raise typer.Exit(InputError.exit_code)


def schema(output: OutputOption = None) -> None:
    """Print the JSON Schema of plant files, with which an editor completes and checks keys."""
    from twin.files.writing import write_file
    from twin.runtime.plant.schema import plant_schema

    text = json.dumps(plant_schema(), indent=2)
    if output is None:
        print(text)
    else:
        write_file(output, f"{text}\n".encode())


def _contents(run: "Run") -> dict[str, Any]:
    from twin.links.protocols import address_map

    plant, by_link = run.plant, run.plant.layouts_by_link()
    links = {}
    for name, link in plant.links.items():
        addresses = address_map(link, by_link.get(name, []))
        tags = [tag for block in addresses.blocks for tag in block.tags]
        links[name] = {"url": link.url, "tags": len(tags), "bound": sum(map(addresses.is_bound, tags))}
    return {
        "ok": True,
        "links": links,
        "cells": {name: {"kind": cell.kind, "link": cell.link} for name, cell in plant.cells.items()},
        "flows": [
            {"from": flow.source, "to": flow.target} | ({"via": flow.via} if flow.via else {})
            for flow in plant.flows
        ],
        "orders": _orders(run),
    }


def _inspect(run: "Run", contents: dict[str, Any]) -> list[str]:
    """Adds to ``contents`` what each kind of cell has to say of its own, and returns that in words."""
    lines = []
    for name, setup in run.setups.items():
        if setup.config.kind == "miniload" and run.plant.intake and not (setup.config.stock or run.orders):
            lines.append(
                f"  warning: {name} has no stock table, so it holds every order for SKUs of your own"
            )
        # A report waits for one poll, and its answer for the next.
        latency_seconds = 2 * run.plant.links[setup.config.link].interval_seconds + _ANSWER_SECONDS
        found = run.plant.kind(name).inspect(setup, latency_seconds)
        if found.lines:
            contents["cells"][name] |= {**found.facts, "warnings": found.warnings, "faults": found.faults}
            contents["ok"] &= not found.faults
            lines += [f"  {name}: {found.lines[0]}", *(f"    {line}" for line in found.lines[1:])]
            lines += [f"    warning: {text}" for text in found.warnings]
            lines += [f"    FAULT: {text}" for text in found.faults]
    return lines


def _orders(run: "Run") -> dict[str, Any] | None:
    """Each cell starts as it would in a run, and so refuses or objects to the same orders."""
    from twin.runtime.plant.routing import Routes

    if (file := run.orders) is None:
        return None
    routes, held = Routes(run.plant), {}
    for order in file.orders:
        try:
            routes.split(order)
        except LookupError as error:
            held[order.id] = str(error)
    homeless = len(held)
    for name, setup in run.setups.items():
        kind = run.plant.kind(name)
        control = kind.control(setup.config, kind.start(setup))
        for order in setup.orders or ():
            if order.id not in held and (objection := control.objection(order)):
                held[order.id] = f"{name}: {objection}"
    return {
        "lines_read": file.lines_read,
        "lines_skipped": file.lines_skipped,
        "orders": len(file.orders),
        "without_cell": homeless,
        "columns": file.headings,
        "attributes": sorted(
            {name for order in file.orders for line in order.lines for name, _ in line.attributes}
        ),
        "would_be_held": [{"order": order, "reason": reason} for order, reason in held.items()],
    }


def _lines(contents: dict[str, Any]) -> list[str]:
    lines = []
    for name, link in contents["links"].items():
        bound = f"{link['bound']:,} of them bound" if link["bound"] else "all at their default addresses"
        lines.append(f"  link {name}: {link['url']}, {link['tags']:,} tags, {bound}")
        kinds: dict[str, list[str]] = {}
        for cell_name, cell in contents["cells"].items():
            if cell["link"] == name:
                kinds.setdefault(cell["kind"], []).append(cell_name)
        for kind, names in kinds.items():
            more = f" and {len(names) - 5} more" if len(names) > 5 else ""
            lines.append(f"    {kind} cell{'s' * (len(names) > 1)}: {', '.join(names[:5])}{more}")
        if not kinds:
            lines.append("    no cell uses it")
    lines += [
        ("  flow: {from} -> {to}" + " via {via}" * ("via" in flow)).format(**flow)
        for flow in contents["flows"]
    ]
    if orders := contents["orders"]:
        lines.append(
            "  orders: {orders:,} in {lines_read:,} lines, {lines_skipped:,} skipped".format(**orders)
        )
        if orders["attributes"]:
            lines.append(f"    columns taken as attributes, for the rules: {', '.join(orders['attributes'])}")
        if orders["without_cell"]:
            lines.append("    {without_cell:,} would be held, for a SKU that no cell holds".format(**orders))
        if others := orders["would_be_held"][orders["without_cell"] :]:
            lines.append(f"    {len(others):,} would be held by a cell:")
            lines += ["      {order}: {reason}".format(**each) for each in others[:_LISTED]]
            lines += ["      and more; --json lists them all"] * (len(others) > _LISTED)
    return lines
