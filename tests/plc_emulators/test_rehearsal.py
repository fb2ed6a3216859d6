"""The emulator's habits, and a site's own plant file played before it meets the site."""

import tomllib

import pytest

from tests.docs.manual import ROOT
from tests.links.rig import in_loop
from tests.live import PROTOCOLS, drive, emulating, link, running
from tests.plants import run_of
from twin.core.errors import LinkError
from twin.runtime.live.running import Driving
from twin.runtime.plant import Run, build_plant
from twin.runtime.recovery import driving

SMALL = {"demand__waves": 1, "wave_totes": 12, "lanes": 3}
OF_A_SMALL_SORTER = ["cells.sorter.demand.waves=1", "cells.sorter.wave_totes=12", "cells.sorter.lanes=3"]
SCAN, DIVERT, CONFIRM = "sorter.scanner2.scan", "sorter.diverter.divert", "sorter.diverter.confirm"


async def rehearsed(run):
    async with emulating(run, speed=400) as emulator:
        summary = await drive(run)
        assert emulator.summary()["violations"] == []
    assert summary["ok"]
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0
    return summary


def site(protocol, trigger, acks, numbered=True, **keys):
    """A sorter that has a scanner and a diverter, and is told of no pick."""
    fields = {SCAN: ["tote", "barcode"], DIVERT: ["tote", "lane"], CONFIRM: ["tote", "lane"]}
    tags = {f"{SCAN}.status": {"value": 0}, f"{CONFIRM}.outcome": {"value": 0}}
    for block, (channel, names) in enumerate(fields.items()):
        extras = ["trigger"] * (trigger != "message") + ["ack"] * acks
        for place, name in enumerate([*names[not numbered :], *extras]):
            kind = {"trigger": "BOOL" if trigger == "edge" else "INT", "barcode": "S7STRING", "tote": "LINT"}
            kind = kind.get("trigger" if name == "ack" else name, "INT")
            tags[f"{channel}.{name}"] = {
                "modbus": {"address": 200 * block + 40 * place, "type": kind},
                "mqtt": {"topic": f"{channel}/{name == 'ack'}", "field": f"values[id=Plc.{name}].v"},
                "opcua": {
                    "node": f"ns=2;s={channel}.{name == 'ack'}",
                    "field": f"Inner.{name}",
                    "type": kind,
                },
            }[protocol] | ({"codes": {0: -1}} if name == "lane" else {})
    plain = {channel: {"trigger": trigger, "hold_seconds": 0.1} for channel in fields}
    document = {
        "links": {"plc": {"tags": tags, "plain": plain, **keys}},
        "cells": {"sorter": {"kind": "sorter", "link": "plc", "handover": "confirm"}},
    }
    return Run(build_plant(document, [*link(protocol), *OF_A_SMALL_SORTER]))


@pytest.mark.parametrize(
    ("protocol", "trigger", "acks", "numbered", "habits"),
    [
        ("modbus", "counter", True, True, {"tracking_offset": 2**40, "single_writes": True, "busy_every": 9}),
        ("modbus", "counter", False, False, {"counter_wrap": 10}),
        ("opcua", "edge", True, True, {"tracking_offset": -5, "label_format": "\x02{}\r"}),
        ("mqtt", "counter", True, False, {"quote_numbers": True, "shuffle_lists": True}),
    ],
)
@in_loop
async def test_plain_channels_are_played(protocol, trigger, acks, numbered, habits):
    summary = await rehearsed(site(protocol, trigger, acks, numbered, emulator=habits))
    assert summary["cells"]["sorter"]["totes_sorted"] >= 12


@in_loop
async def test_the_plant_file_of_a_foreign_server_can_be_rehearsed():
    document = tomllib.loads((ROOT / "tests" / "interop" / "site.toml").read_text())
    await rehearsed(Run(build_plant(document, [*link("opcua"), *OF_A_SMALL_SORTER])))


@pytest.mark.parametrize("protocol", [each for each in PROTOCOLS if each != "telegram"])
@in_loop
async def test_bad_labels_and_a_clock_that_wraps_early_cost_no_order(protocol):
    habits = "{bad_label_every=17,clock_wrap_ms=2147483648,clock_start_ms=2147400000,status_first=true}"
    summary = await rehearsed(run_of("sorter", overrides=link(protocol, emulator=habits), **SMALL))
    assert {"clock", "set-aside"} <= {alarm["code"] for alarm in summary["alarms"]}


@pytest.mark.parametrize("stamp", ["true", "false"])
@in_loop
async def test_a_modbus_emulator_without_function_16_is_driven_with_or_without_its_stamp(stamp):
    await rehearsed(
        run_of("sorter", overrides=link("modbus", emulator=f"{{single_writes=true,stamp={stamp}}}"), **SMALL)
    )


@in_loop
async def test_another_plants_emulator_is_known_by_its_stamp(monkeypatch):
    monkeypatch.setattr("twin.runtime.live.running._START_SECONDS", 0)
    same_port = link("modbus")
    async with emulating(run_of("miniload", overrides=same_port)) as emulator:
        with pytest.raises(LinkError, match="another plant's register map"):
            await drive(run_of("sorter", overrides=same_port))
        assert not emulator.plc.started


@in_loop
async def test_subscriptions_can_be_dropped():
    keys = link("opcua", emulator="{subscription_seconds=0.3}", watchdog_seconds=0.5)
    run = run_of("sorter", overrides=keys)
    async with emulating(run, speed=1):
        with driving(run, None, "run") as (controller, drivers):
            live = Driving(controller, drivers)
            async with running(live) as wait_for:
                await wait_for(lambda: live.connections["plc"].reconnections)
    assert controller.cells["sorter"].record.alarms_raised["link"]
