"""Arbitrary values, bytes and orders of arrival. Each is taken or set aside, and good ones still work."""

import json
from itertools import groupby
from random import Random

import pytest

from tests.links.field.rig import armed, entries, run_on
from tests.links.peers.plc import SCAN, PlainPlc, Plc, until
from tests.links.peers.servers import Modbus, Mqtt
from tests.links.rig import in_loop
from twin.runtime.journal.file import reading
from twin.runtime.shadow.replay import replay

MESSAGES = 40
ODD_JSON = [
    None,
    True,
    [],
    {},
    [1, 2],
    -1,
    2**32,
    10**30,
    0.5,
    1e308,
    "",
    "7",
    "seven",
    "x" * 2000,
    "\0",
    "\udce4",
]


def some_bytes(random, most=40):
    return random.choice([random.randbytes, lambda n: b"T" * n, lambda n: b" \r\x02" * (n // 3)])(
        random.randint(0, most)
    )


def some_scan(random, server):
    """Whatever the wire can carry."""
    if isinstance(server, Mqtt):
        return {
            field: random.choice([*ODD_JSON, *[0, 5] * 8, some_bytes(random)])
            for field in ("tote", "barcode", "status")
        }
    widest = 2**15 - 1 if isinstance(server, Modbus) else 2**31 - 1
    status = random.choice([0, 0, 8, random.randint(-widest, widest)])
    return {"tote": random.randint(-(2**31), 2**31 - 1), "barcode": some_bytes(random), "status": status}


@pytest.mark.parametrize("seed", range(2))
@in_loop
async def test_every_report_is_taken_or_set_aside(server, seed, tmp_path):
    random, journal = Random(seed), tmp_path / "run.journal"
    types = {}
    if isinstance(server, Modbus):
        types = {".tote": "DINT", ".status": "INT"}
    elif not isinstance(server, Mqtt):
        types = {".tote": "DINT", ".status": "DINT"} | {
            f"2.scan.{slot}.barcode": "BYTESTRING" for slot in range(8)
        }
    async with server, Plc(server, types) as plc, armed(run_on(server), journal) as run:
        for _ in range(MESSAGES // 4):
            # The heads and slots of a burst come in any order, and some of them twice.
            put, writes = plc.put, []
            plc.put = lambda block, writes=writes, **values: writes.append((block, values))
            last = [plc.send("scanner2.scan", **some_scan(random, server)) for _ in range(4)][-1]
            plc.put, head = put, writes[-1]
            for block, values in [*random.sample(writes, len(writes)), *random.sample(writes, 2), head]:
                put(block, **values)
            await until(lambda last=last: plc.get("scanner2.scan.ack") == last)
        await plc.report("scanner2.scan", tote=123_456, barcode="T0", status=0)
        await until(lambda: {"tote": 123_456, "lane": 1, "guard": 0} in plc.taken_on("diverter.divert"))
        await until(lambda: run.summary["ok"])
        assert run.alarm("set-aside") and not run.alarm("plc-restart")
    faults = entries(journal, "unreadable")
    with reading(journal) as reader:  # the bad values of one report stand together
        rows = [each for each in reader.entries() if each.name != "alarm"]
    runs = (list(run) for bad, run in groupby(rows, lambda each: each.name == "unreadable") if bad)
    lost = sum(any("is_label" not in each.data for each in run) for run in runs)
    assert len(entries(journal, "scanner2.scan")) + lost == MESSAGES + 1
    assert (run.summary["set_aside"], server.connections, replay(journal)["differing"]) == (len(faults), 1, 0)


@pytest.mark.parametrize("seed", range(3))
@in_loop
async def test_any_payload_on_any_topic_is_set_aside_or_harmless(seed):
    random = Random(seed)
    async with Mqtt() as server, Plc(server) as plc, armed(run_on(server)) as run:
        topics = [*dict.fromkeys(each.topic for each in plc.vars if each.from_plc), "twin/sorter/plc/nothing"]
        for count in range(1, 101):
            fields = dict.fromkeys(["seq", "ack", "boot", "heartbeat"], random.choice([None, [], "x", {}]))
            choices = [
                b"\x01" + some_bytes(random),
                b"[" * 5000,
                json.dumps(fields).encode(),
                b"7",
                b" " * 20_000,
            ]
            server.publish(random.choice(topics), random.choice(choices))
            await until(lambda count=count: run.summary["set_aside"] == count)
        assert (await plc.scan(1, "T0"))["lane"] == 1
        assert run.summary["ok"]
    assert server.connections == 1


@in_loop
async def test_any_counter_and_any_label_are_acknowledged_on_a_plain_channel(server):
    random = Random(3)
    label = "BYTESTRING" if not isinstance(server, Modbus | Mqtt) else "STRING"
    plc = PlainPlc(server, {".scan.trigger": "DINT", ".scan.ack": "DINT", ".barcode": label})
    async with server, plc, armed(run_on(server, **plc.link())) as run:
        for tote in range(1, 16):
            count = random.choice([None, None, tote % 3 + 1, random.randint(-(2**31), 2**31 - 100)])
            assert (
                await plc.ask(tote, some_bytes(random, 32), count if count != plc.counts[SCAN] else None)
            )["tote"] == tote
        assert (await plc.scan(99, "T0"))["lane"] == 1
        assert run.summary["ok"]


@pytest.mark.parametrize("seed", range(4))
@in_loop
async def test_any_reply_of_a_modbus_device_costs_at_most_the_connection(seed):
    random = Random(seed)

    class Garbling(Modbus):
        async def _talk(self, reader, writer):
            write = writer.write

            def garbled(data):
                if self.to_garble and random.random() < 0.2:
                    self.to_garble -= 1
                    at = random.randrange(8)  # in the header, or the function code
                    data = data[:at] + random.randbytes(random.randint(1, 300))
                write(data)

            writer.write = garbled
            await super()._talk(reader, writer)

    server = Garbling()
    server.to_garble = 0
    async with (
        server,
        Plc(server) as plc,
        armed(run_on(server, timeout_seconds=0.3, watchdog_seconds=0.3)) as run,
    ):
        server.to_garble = 3
        await until(lambda: not server.to_garble)
        assert (await plc.scan(1, "T0"))["lane"] == 1
        assert any(alarm["code"] == "link" for alarm in run.summary["alarms"])
