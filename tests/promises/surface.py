"""What users' programs and files may count on, a line for each name. Run it to add to released.txt."""

import dataclasses
import hashlib
import inspect
from pathlib import Path
from unittest.mock import Mock

import typer.main

import twin.policies
import twin.testing
from plc_emulators.cli import app as emulator_app
from plc_emulators.raw_io import page as raw_io_page
from tests.command_line import twin as run_twin
from tests.plants import run_of
from twin import cells
from twin.cli.app import app_for
from twin.dashboard import access, metrics
from twin.dashboard.control_routes import control_routes
from twin.dashboard.order_routes import order_routes
from twin.dashboard.state_routes import state_routes
from twin.links import SCHEMES
from twin.links.protocols import address_map, read_link
from twin.runtime.plant.faults import LINK_FAULTS, PLANT_FAULTS
from twin.runtime.plant.loading import examples
from twin.runtime.plant.schema import plant_schema
from twin.runtime.simulation.variants import figure_names

RELEASED = Path(__file__).with_name("released.txt")


def commands(name, command):
    for each, subcommand in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {each}", subcommand)
    yield f"command {name}"
    for parameter in command.params:
        if parameter.param_type_name == "option" and not parameter.hidden:
            yield from (f"command {name} {each}" for each in (*parameter.opts, *parameter.secondary_opts))


def keys(path, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for choice in schema.get("enum") or schema.get("examples") or ():
        yield f"key {path} = {choice}"
    if "allOf" in schema:
        for each in schema["allOf"]:
            kind = each["if"]["properties"].get("kind")
            yield from keys(f"cells.{kind['const']}" if kind else path, each["then"], definitions)
        return
    for name, each in schema.get("properties", {}).items():
        yield f"key {path}.{name}".replace(" .", " ")
        yield from keys(f"{path}.{name}".lstrip("."), each, definitions)
    entries = [
        *schema.get("patternProperties", {}).values(),
        *map(schema.get, ("additionalProperties", "items")),
    ]
    for each in entries:
        if isinstance(each, dict):
            yield from keys(f"{path}.*", each, definitions)


def kind_of_cell(name):
    run = run_of(name)
    layout = run.plant.layouts[name]
    yield from (f"tag {tag.family} {tag.type.value}" for tag in layout.tags)
    yield from (f"fault {name} {fault}" for fault in run.plant.kind(name).all_faults)
    yield from (f"figure {figure}" for figure in figure_names(run))
    for protocol, (scheme, *_) in SCHEMES.items():
        addresses = address_map(read_link({"url": f"{scheme}://127.0.0.1"}), [layout])
        for each in layout.reports + layout.commands:
            places = [addresses.of(block) for block in (*each.slots, each.head, each.ack)]
            digest = hashlib.sha256("".join(str(one) for block in places for one in block).encode())
            yield f"addresses {name}.{each.channel.path} {protocol} {digest.hexdigest()[:8]}"


def exported(what, example, url, *options):
    """Each tag's address, as the PLC's programmer is given it."""
    outcome = run_twin(
        "tags", "export", example, f"--set=links.plc.url={url}://127.0.0.1:2000", *options, "--json"
    )
    return (f"{what} {tag['name']} {tag['type']} {tag['address']}" for tag in outcome.json["tags"])


def layouts_and_raw_io():
    for layout in ("sap", "osip"):
        for example in ("conveyor", "sorter"):
            yield from exported(f"telegram {layout}", example, "telegram", f"--set=links.plc.layout={layout}")
    yield from exported("raw-io server", "conveyor", "modbus", "--io")
    yield from exported("raw-io client", "conveyor", "modbus", "--io", "--client")


def python_names(module):
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        yield f"python {path}"
        members = {"": thing} if inspect.isfunction(thing) else {}
        if inspect.isclass(thing):
            ours = [base for base in thing.__mro__ if base.__module__.startswith("twin.")]
            members = {
                f".{key}": value for base in ours for key, value in vars(base).items() if key[0] != "_"
            }
        if dataclasses.is_dataclass(thing):
            members |= dict.fromkeys(f".{field.name}" for field in dataclasses.fields(thing))
        for member, value in members.items():
            yield f"python {path}{member}"
            for place, argument in enumerate(
                inspect.signature(value).parameters if inspect.isfunction(value) else ()
            ):
                if argument != "self":
                    yield f"python {path}{member} argument {place} {argument}"


def surface():
    schema = plant_schema()
    site = Mock()  # one that has every part, and so every route
    routers = (control_routes(site, site, site), order_routes(site), state_routes(site))
    routes = [route for router in routers for route in router.routes]
    routes += [route for route in raw_io_page.routes(site, "") if route.path.startswith("/api/")]
    return {
        *commands("twin", typer.main.get_command(app_for())),
        *commands("plc-emulator", typer.main.get_command(emulator_app)),
        *keys("", schema, schema["$defs"]),
        *(line for name in cells.NAMES for line in kind_of_cell(name)),
        *(f"fault {fault}" for fault in (*LINK_FAULTS, *PLANT_FAULTS)),
        *(f"route {method} {route.path}" for route in routes for method in route.methods),
        *(f"metric twin_{name}" for name in metrics._MEANINGS),
        *layouts_and_raw_io(),
        *(f"example {name}" for name in examples()),
        *(f"variable {name}" for name in (access.TOKEN_VARIABLE, access.FILE_VARIABLE)),
        *(f"role {role}" for role in access.ROLES),
        *python_names(twin),
        *python_names(twin.policies),
        *python_names(twin.testing),
    }


def released():
    return set(RELEASED.read_text("utf-8").splitlines())


if __name__ == "__main__":
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(released() | surface())), "utf-8")
