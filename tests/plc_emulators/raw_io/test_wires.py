"""The image on real sockets, either way round."""

import asyncio
import contextlib
import math
from importlib import import_module

import pytest

from plc_emulators.raw_io.cycle import IoEmulator
from tests.command_line import twin
from tests.links.rig import in_loop, until
from tests.live import link, sets
from tests.raw_io import BY_LABEL
from twin.links.protocols import protocol_named
from twin.runtime.plant import Run, load_plant
from twin.runtime.plant.raw_io import raw_io

FAST = ("cells.ship.speed_m_per_s=20", "links.plc.watchdog_seconds=0")
COUNT_AT_3 = 'links.plc.tags."ship.scan.count".address=3'
BOUND = {
    "modbus": [
        '{ table = "holding", address = 7, bit = 3 }',
        '{ table = "holding", address = 200, length = 12 }',
    ],
    "opcua": ['{ node = "ns=3;s=Motor" }', '{ node = "ns=3;i=17" }'],
}


def bindings(protocol):
    tags = ("ship.left_merge.run", "ship.scan.label")
    return [f'links.plc.tags."{tag}"={each}' for tag, each in zip(tags, BOUND[protocol], strict=True)]


@contextlib.asynccontextmanager
async def equipment(overrides, client):
    run = Run(load_plant(BY_LABEL, overrides))
    emulator = IoEmulator(run, raw_io(run.plant, client))
    await emulator.start()
    scanning = asyncio.create_task(emulator.scan_until(math.inf))
    try:
        yield emulator
    finally:
        scanning.cancel()
        await emulator.stop()


@contextlib.asynccontextmanager
async def plc(overrides, client):
    """Yields its inputs by name, and a function that switches every output on. It may be the server."""
    addresses, inputs = raw_io(load_plant(BY_LABEL, overrides), client).links["plc"], {}

    def see(block, values):
        inputs.update(zip((tag.name for tag in block.tags), values, strict=True))

    on = [(block, tuple("right" not in tag.name for tag in block.tags)) for block in addresses.outputs]
    protocol = protocol_named(name := addresses.config.protocol)
    if client:
        server = import_module(f"plc_emulators.{name}").SERVER(addresses)
        await server.start(see, lambda: None)
        write, close = server.publish, server.stop
    else:
        driver = protocol.load(protocol.driver)(addresses)
        await driver.open(addresses.inputs, see)
        write, close = driver.write, driver.close
    try:
        yield inputs, lambda: write(on)
    finally:
        await close()


@pytest.mark.parametrize("bound", [False, True], ids=["default", "bound"])
@pytest.mark.parametrize("client", [False, True], ids=["server", "client"])
@pytest.mark.parametrize("protocol", BOUND)
@in_loop
async def test_outputs_move_totes_and_their_reads_reach_the_plc(protocol, client, bound):
    overrides = [*link(protocol), *FAST, "cells.ship.demand.totes=1", *(bindings(protocol) if bound else ())]
    async with equipment(overrides, client) as emulator, plc(overrides, client) as (inputs, switch_on):
        await switch_on()
        await until(lambda: inputs.get("ship.scan.count") == 1)
        await until(lambda: emulator.floors["ship"].checks.exits["dock1"] == 1)
    assert inputs["ship.scan.label"][1:] == "TW000001"


@in_loop
async def test_a_client_stops_the_motors_while_the_plc_is_away_and_writes_the_whole_image_again():
    overrides = link("modbus", watchdog_seconds=0.3)
    async with equipment(overrides, client=True) as emulator:
        floor = emulator.floors["ship"]
        async with plc(overrides, client=True) as (inputs, switch_on):
            await switch_on()
            await until(lambda: inputs.get("ship.left_merge.entry"))
        await until(lambda: not floor.powered)
        emulator.force("ship.d1_d2.end", True)
        async with plc(overrides, client=True) as (inputs, _):
            await until(lambda: inputs.get("ship.d1_d2.end") and floor.powered)


def addresses_of(*options):
    tags = twin("tags", "export", BY_LABEL, "--io", "--json", *options).json["tags"]
    return {
        tag["name"].removeprefix("ship."): (tag["address"].removeprefix("device 1 "), tag["writer"])
        for tag in tags
    }


def test_check_counts_the_bindings_of_raw_io():
    assert "also binds 2 of the raw inputs" in twin("check", BY_LABEL, *sets(bindings("modbus"))).out


def test_the_default_addresses_are_those_of_the_manual():
    served, polled = addresses_of(), addresses_of("--client")
    assert "d1_d2.divert" not in served and served["d1_dock1.divert"] == ("coil offset 12", "plc")
    assert served["right_merge.end"] == ("discrete offset 3", "emulator")
    assert served["scan.label"][0] == "input offset 0" and served["scan.count"][0] == "input offset 16"
    assert polled["d1_dock1.divert"] == served["d1_dock1.divert"]
    assert polled["right_merge.end"] == ("coil offset 1027", "emulator")
    assert polled["scan.count"][0] == "holding offset 1040"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["soak", "sorter", "--io"], "only a conveyor cell has raw I/O, and sorter is of kind sorter"),
        (["tags", "export", "sorter", "--io", "--format=st"], "only a conveyor cell has raw I/O"),
        (["soak", BY_LABEL, "--io", "--client"], "add --arm"),
        (["soak", BY_LABEL, "--io", "--arm"], "only for --io --client"),
        (["check", BY_LABEL, '--set=links.plc.tags."ship.d1_d2.runn".address=9'], "mean 'ship.d1_d2.run'"),
        (
            [
                "tags",
                "export",
                BY_LABEL,
                "--io",
                "--client",
                *sets([COUNT_AT_3 + "00", COUNT_AT_3.replace("address=3", "table=input")]),
            ],
            "with --client the equipment writes this tag",
        ),
        (["soak", BY_LABEL, "--io", "--live"], "choose one"),
        (["soak", BY_LABEL, "--io", *sets(link("mqtt"))], "links.plc.url: raw I/O needs Modbus or OPC UA"),
        (["check", BY_LABEL, "--set=cells.ship.io_link=feld"], "there is no link 'feld'"),
        (
            ["check", BY_LABEL, '--set=links.plc.tags."ship.d1_d2.divert".address=9'],
            "no such input or output",
        ),
        (["check", BY_LABEL, '--set=links.plc.tags."ship.d1_d2.run"={table="coil",address=0}'], "overlaps"),
        (
            ["tags", "export", BY_LABEL, "--io", "--client", *sets(["cells.ship.io_link=plc", COUNT_AT_3])],
            "ship.scan.count overlaps ship.plc.",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(arguments, complaint):
    outcome = twin(*arguments)
    assert outcome.code == 2 and complaint in " ".join(outcome.err.split())
