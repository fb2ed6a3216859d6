"""Telegrams against a second implementation, in Node, as the PLC and as the control system."""

import asyncio
import contextlib
import json
from pathlib import Path

import pytest

from tests.links.rig import Driver, Plc, answer, in_loop, link_config, until
from twin.cells.sorter.signals import Diverted, Pick, Scan
from twin.core.errors import LinkError

PEER = Path(__file__).with_name("telegram_peer.js")
QUICK = {"layout": "sap", "ack": {"repeat_seconds": 0.1}, "watchdog_seconds": 30}
either_end = pytest.mark.parametrize("listener", ["plc", "controller"])


class Peer:
    def __init__(self, process):
        self.process, self.events = process, []

    def all(self, event, *kinds):
        return [
            each for each in self.events if each["event"] == event and (not kinds or each["type"] in kinds)
        ]

    async def order(self, **order):
        done = len(self.all("done"))
        self.process.stdin.write(json.dumps(order).encode() + b"\n")
        await until(lambda: len(self.all("done")) > done)

    async def read(self):
        async for line in self.process.stdout:
            self.events.append(json.loads(line))


@pytest.fixture
def node_peer(peer):
    @contextlib.asynccontextmanager
    async def start(config, role="plc", **options):
        names = [config.plc_name, config.controller_name][:: 1 if role == "plc" else -1]
        options = {
            **dict(zip(("us", "them"), names, strict=True)),
            **{"dialect": config.layout, "role": role, "port": config.port, "repeatMs": 100},
            **{
                "listen": (role == "plc") == (config.listener == "plc"),
                "bufferFull": "FULL",
                "wrongNumber": "SEQU",
            },
            **options,
        }
        process = await asyncio.create_subprocess_exec(
            peer("node"), PEER, json.dumps(options), stdin=-1, stdout=-1
        )
        other = Peer(process)
        reading = asyncio.create_task(other.read())
        try:
            await until(lambda: other.all("ready"))
            yield other
        finally:
            process.stdin.close()
            await reading
            await process.wait()
        assert other.all("malformed") == other.all("out of turn") == []

    return start


def scans(*totes, **fields):
    return [{"type": "SP", "point": "SCANNER2", "label": f"T{tote}", **fields} for tote in totes]


async def each_is_answered_once(plc, driver, count):
    await until(lambda: len(plc.all("took", "WT")) >= count and not driver.ends[0].outbox.unacknowledged)
    totes = range(1, count + 1)
    assert driver.scans == [Scan(tote, f"T{tote}", 0) for tote in totes]
    assert [(each["label"], int(each["destination"])) for each in plc.all("took", "WT")] == [
        (f"T{tote}", answer(tote).lane) for tote in totes
    ]


@either_end
@pytest.mark.parametrize(("form", "swap"), [("whole", False), ("header", True), ("short", True)])
@in_loop
async def test_each_form_of_ack_with_either_end_listening(node_peer, listener, form, swap):
    config = link_config("telegram", listener=listener, **QUICK | {"ack": {"form": form, "swap": swap}})
    async with node_peer(config, ack=form, swap=swap) as plc, Driver(config) as driver:
        await plc.order(send=scans(1, 2, 3))
        await each_is_answered_once(plc, driver, 3)
        await plc.order(send=[{"type": "WTCO", "point": "SCANNER2", "label": "T2", "destination": 3}])
        await until(lambda: plc.all("acked", "WTCO"))
    assert driver.reports[-1] == Diverted(2, 3, 0)
    assert [each["type"] for each in plc.all("acked", "SYBE", "SYEN")] == ["SYBE", "SYEN"]


@pytest.mark.parametrize(
    ("habit", "shows"),
    [
        ("bytewise", "took"),
        ("loseAck", "repeat"),
        ("sendTwice", "took"),
        ("bufferFull", "full"),
        ("refuseNumber", "number refused"),
    ],
)
@in_loop
async def test_an_awkward_plc_gets_each_answer_once(node_peer, habit, shows):
    config = link_config("telegram", **QUICK)
    async with node_peer(config) as plc, Driver(config) as driver:
        await until(lambda: plc.all("acked", "SYEN"))
        await plc.order(habit=habit, times=3)
        await plc.order(send=scans(1, 2, 3, 4, 5))
        await each_is_answered_once(plc, driver, 5)
    assert len(plc.all(shows, "WT")) >= 3


@in_loop
async def test_both_counts_wrap_and_number_0_is_taken(node_peer):
    config = link_config("telegram", numbering={"highest": 4}, **QUICK)
    async with node_peer(config, highest=4, repeatMs=30_000) as plc, Driver(config) as driver:
        await plc.order(send=[*scans(*range(1, 8)), *scans(8, number=0), *scans(9, 10)])
        await each_is_answered_once(plc, driver, 10)
    assert [each["number"] for each in plc.all("took", "WT")] == [1, 2, 3, 4, 1, 2, 3, 4, 1, 2]
    assert {type(report) for report in driver.reports} == {Scan}


@in_loop
async def test_both_ends_send_at_once(node_peer):
    config = link_config("telegram", **QUICK)
    async with node_peer(config) as plc, Driver(config) as driver:
        await until(lambda: plc.all("acked", "SYEN") and driver.ends[0].owning)
        await plc.order(habit="silent")
        for order in range(20):
            driver.ends[0].send(Pick(1, f"order{order}", 1, ""), 0)
        await until(lambda: plc.all("ignored", "PICK"))
        await plc.order(send=scans(1, 2))
        await until(lambda: len(plc.all("acked", "SP")) == 2)  # though our own telegram still waits
        await plc.order(habit="silent", times=0)
        await plc.order(send=scans(*range(3, 21)))
        await each_is_answered_once(plc, driver, 20)
    assert [each["label"] for each in plc.all("took", "PICK")] == [f"order{order}" for order in range(20)]


@either_end
@in_loop
async def test_a_cut_during_sync_loses_nothing_of_the_backlog(node_peer, listener):
    config = link_config("telegram", listener=listener, **QUICK)
    driver = Driver(config)
    async with node_peer(config) as plc:
        await plc.order(habit="cutInSync", times=2)
        await plc.order(send=scans(1, 2, 3))
        for _ in range(2):
            with contextlib.suppress(LinkError):
                async with driver:
                    await driver.link.failed()
        async with driver:
            await each_is_answered_once(plc, driver, 3)
            await until(lambda: plc.all("acked", "SYEN"))
    assert len(plc.all("connected")) >= 3
    assert driver.lives == 1


@either_end
@in_loop
async def test_osip_requests_that_come_in_one_read_are_each_answered(node_peer, listener):
    config = link_config("telegram", layout="osip", listener=listener)
    async with node_peer(config) as plc, Driver(config):
        await until(lambda: plc.all("connected"))
        requests = [{"type": "REQ_", "label": f"T{n}", "location": "SORTSCAN000200000000"} for n in (1, 2)]
        await plc.order(send=[*requests, {"type": "LOCU", "group": "any"}, {"type": "SYNQ"}])
        await until(lambda: plc.all("took", "SYNC"))
    assert [
        (each["type"], each["number"], each.get("label"), each.get("target")) for each in plc.all("took")
    ] == [
        ("RES_", 2, "T1", "SORTLANE000200000000"),
        ("RES_", 3, "T2", "SORTLANE000300000000"),
        ("SYNC", 5, None, None),
    ]


@either_end
@in_loop
async def test_the_emulator_syncs_with_a_control_system_and_takes_each_task_once(node_peer, listener):
    config = link_config("telegram", listener=listener, emulator={"buffer_full_every": 2}, **QUICK)
    async with Plc(config) as plc:
        for tote in (71, 72, 73):
            plc.ends[0].report(Scan(tote, f"T{tote}", 0), 0)
        async with node_peer(config, "control") as control:
            await until(lambda: control.all("took", "SYEN"))
            await control.order(habit="sendTwice", times=9)
            tasks = [{**scan, "type": "WT", "destination": 5} for scan in scans(73, 71, 72)]
            await control.order(send=tasks)
            await until(lambda: len(control.all("acked", "WT")) == 3)
    assert [each["type"] for each in control.all("took", "SYBE", "SP", "SYEN")] == [
        "SYBE",
        *["SP"] * 3,
        "SYEN",
    ]
    assert plc.commands == [(73, 5, 0), (71, 5, 0), (72, 5, 0)]


@in_loop
async def test_the_emulator_speaks_osip_to_a_control_system(node_peer):
    config = link_config("telegram", layout="osip")
    async with Plc(config) as plc, node_peer(config, "control") as control:
        plc.ends[0].report(Scan(71, "T71", 0), 0)
        (request,) = await until(lambda: control.all("took", "REQ_"))
        where = {"label": request["label"], "location": request["location"], "target": "SORTLANE000500000000"}
        await control.order(send=[{"type": "RES_", "number": request["number"] + 1, **where}])
        assert await until(lambda: plc.commands) == [(71, 5, 0)]
    assert request["target"] == "?" * 20
