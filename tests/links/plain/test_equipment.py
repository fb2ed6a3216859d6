"""Equipment that has only triggers and payloads looks to the core like any PLC."""

import asyncio
import contextlib
from importlib import import_module

import pytest

from tests.links.rig import SCHEMES, SORTER, Driver, answer, changed, in_loop, link_config, until
from tests.proxy import Proxy
from twin.cells.sorter.signals import Close, Divert, Scan
from twin.core.ends import ObserverEnd
from twin.core.signals import MachineState, Overflow, PackML
from twin.links.connect import reading_link
from twin.links.protocols import address_map

SCAN, DIVERT = "sorter.scanner2.scan", "sorter.diverter.divert"


def plain_config(scheme, trigger, *optional, ring=1, **keys):
    slot = ".*" if ring > 1 else ""
    names = [f"{SCAN}{slot}.tote", f"{SCAN}{slot}.barcode", f"{DIVERT}{slot}.tote", f"{DIVERT}{slot}.lane"]
    names += [] if trigger == "message" else [f"{SCAN}.trigger", f"{DIVERT}.trigger"]
    tags = {f"{SCAN}{slot}.status": {"value": 0}, f"{DIVERT}{slot}.guard": {"value": 0}}
    for number, name in enumerate([*names, *optional]):
        place = name.replace("*", "{slot}")
        if scheme == "modbus":
            counter = name.endswith(".heartbeat") or (
                trigger == "counter" and name.endswith(("trigger", "ack"))
            )
            tags[name] = {"address": 200 * number, "stride": 20 if "*" in name else None}
            tags[name]["type"] = "UINT" if counter else None
        elif scheme == "s7":
            bit = trigger == "edge" and name.endswith(("trigger", "ack"))
            size = "B" if name.endswith(".barcode") else "D"
            tags[name] = {"address": f"%M0.{number % 8}" if bit else f"DB{number + 1}.DB{size}0"}
            tags[name]["stride"] = 40 if "*" in name else None
        elif scheme == "mqtt":
            tags[name] = {"topic": place if name.endswith(".ack") else place.rpartition(".")[0]}
        else:
            tags[name] = {"node": f"ns=2;s={place}"}
    channel = {"trigger": trigger, "ring": ring, "hold_seconds": 0.01}
    return link_config(scheme, tags=tags, plain={SCAN: channel, DIVERT: channel}, **keys)


class Site:
    """The site's tags on a real server. It acts on a divert when the trigger changes to anything but 0."""

    def __init__(self, config):
        addresses = address_map(config, [SORTER])
        kind = import_module(f"plc_emulators.{config.protocol}").SERVER
        self.server, self.diverts = kind(addresses), []
        self.blocks = {block.name: block for block in addresses.blocks}
        self.tags = {name: block.zeros for name, block in self.blocks.items()}
        self._channel = config.plain[DIVERT]

    async def __aenter__(self):
        await self.server.start(self._see, lambda: None)
        if self._channel.trigger != "message":
            await self.scan(0, 0)
        return self

    async def __aexit__(self, *_):
        await self.server.stop()

    async def set(self, values):
        tuples = {name: each if isinstance(each, tuple) else (each,) for name, each in values.items()}
        await self.server.publish([(self.blocks[name], each) for name, each in tuples.items()])

    async def scan(self, tote, trigger):
        await self.set({self._slot(SCAN, trigger): (tote, f"t{tote}"), f"{SCAN}.trigger": trigger})

    async def sees(self, name, value):
        await until(lambda: self.tags[name] == (value,))

    def _slot(self, channel, number):
        return f"{channel}.{number % self._channel.ring}" if self._channel.ring > 1 else channel

    def _see(self, block, values):
        before, self.tags[block.name] = self.tags[block.name], values
        if block.name == f"{DIVERT}.trigger" and values != before and values[0]:
            self.diverts.append(Divert(*self.tags[self._slot(DIVERT, values[0])], 0))
        elif block.name == DIVERT and self._channel.trigger == "message":
            self.diverts.append(Divert(*values, 0))


@contextlib.asynccontextmanager
async def running(driver):
    """Connected, and past the first look at the triggers, whose values are old news."""
    async with driver:
        stand_in = driver.link.stand_ins[0]
        await until(
            lambda: driver.ends[0].owning and (stand_in._taken or not stand_in.cell.reports[0].trigger)
        )
        yield driver


def totes(driver):
    return [scan.tote for scan in driver.scans]


@pytest.mark.parametrize("scheme", SCHEMES)
@in_loop
async def test_a_bare_counter_carries_scans_and_diverts(scheme):
    config = plain_config(scheme, "counter")
    async with Site(config) as site:
        await site.scan(99, 65534)
        async with running(Driver(config)) as driver:
            for tote, count in enumerate([65535, 0, 1], 1):
                await site.scan(tote, count)
                await until(lambda tote=tote: len(site.diverts) == tote)
    assert driver.reports == [MachineState(PackML.EXECUTE, 0), *(Scan(n, f"t{n}", 0) for n in (1, 2, 3))]
    assert site.diverts == [answer(tote) for tote in (1, 2, 3)]


@pytest.mark.parametrize("scheme", SCHEMES)
@in_loop
async def test_edges_with_acks_go_through_all_four_phases(scheme):
    config = plain_config(scheme, "edge", f"{SCAN}.ack", f"{DIVERT}.ack")
    async with Site(config) as site, running(Driver(config)):
        for tote in (1, 2):
            for level in (True, False):
                await site.scan(tote, level)
                await site.sees(f"{SCAN}.ack", level)
        assert await until(lambda: site.diverts) == [answer(1)]  # the second waits for its turn
        for level in (True, False, True, False):
            await site.sees(f"{DIVERT}.trigger", level)
            await site.set({f"{DIVERT}.ack": level})
    assert site.diverts == [answer(1), answer(2)]


@in_loop
async def test_a_pulse_shorter_than_the_publishing_interval_is_caught_on_opc_ua():
    config = plain_config("opc.tcp", "edge", emulator={"min_interval_seconds": 0.05})
    async with Site(config) as site, running(Driver(config)):
        await site.scan(1, True)
        await site.scan(1, False)
        assert await until(lambda: site.diverts) == [answer(1)]
        await site.sees(f"{DIVERT}.trigger", False)


@pytest.mark.parametrize(
    ("ring", "missed", "read"), [(1, 5, [6]), (4, 2, [3, 4, 5, 6]), (8, 0, [1, 2, 3, 4, 5, 6])]
)
@in_loop
async def test_a_counter_tells_how_many_reports_came_too_quickly(ring, missed, read):
    config = plain_config("modbus", "counter", ring=ring)
    async with Site(config) as site, running(Driver(config)) as driver:
        for tote in range(1, 7):
            await site.scan(tote, tote)
        await until(lambda: len(site.diverts) == len(read))
    assert totes(driver) == read
    assert sum(report.dropped for report in driver.reports if type(report) is Overflow) == missed


@in_loop
async def test_a_counter_that_is_reset_reports_a_gap_and_no_tote():
    config = plain_config("modbus", "counter")
    async with Site(config) as site:
        await site.scan(1, 500)
        async with running(Driver(config)) as driver:
            await site.scan(0, 0)
            await until(lambda: len(driver.reports) == 2)
            await site.scan(2, 1)
            await until(lambda: site.diverts)
    assert driver.reports[1:] == [Overflow(1), Scan(2, "t2", 0)]


@pytest.mark.parametrize("scheme", SCHEMES)
@in_loop
async def test_with_acks_a_cut_loses_nothing_and_repeats_nothing(scheme):
    config = plain_config(scheme, "counter", f"{SCAN}.ack", f"{DIVERT}.ack")
    async with Site(config) as site:
        with Proxy(config.port) as proxy:
            driver = Driver(changed(config, proxy.port))
            async with running(driver):
                await site.scan(1, 1)
                await site.sees(f"{SCAN}.ack", 1)
                await site.sees(f"{DIVERT}.trigger", 1)
                proxy.stall()
                driver.ends[0].send(answer(50), 0)
                await site.set({f"{DIVERT}.ack": 1})
                await site.scan(2, 2)
                proxy.cut()
                await driver.link.failed()
            proxy.restore()
            async with running(driver):
                for count in (2, 3):
                    await site.sees(f"{DIVERT}.trigger", count)
                    await site.set({f"{DIVERT}.ack": count})
                await site.sees(f"{SCAN}.ack", 2)
    assert (totes(driver), driver.lives) == ([1, 2], 1)
    assert site.diverts == [answer(1), answer(50), answer(2)]


@in_loop
async def test_a_report_that_waits_for_its_ack_is_taken_at_the_start():
    config = plain_config("modbus", "edge", f"{SCAN}.ack")
    async with Site(config) as site:
        await site.scan(1, True)
        async with Driver(config):
            assert await until(lambda: site.diverts) == [answer(1)]


@in_loop
async def test_a_controller_that_says_goodbye_leaves_no_trigger_up(monkeypatch):
    monkeypatch.setattr("twin.links.plain.adapter._FINISH_SECONDS", 60)
    config = plain_config("modbus", "edge")
    async with Site(config) as site:
        async with running(Driver(config)) as driver:
            end = driver.ends[0]
            for tote in (1, 2):
                end.send(answer(tote), 0)
            await driver.link.write(end.writes() + end.goodbye())
        assert site.diverts == [answer(1), answer(2)]
        assert site.tags[f"{DIVERT}.trigger"] == (False,)


@in_loop
async def test_each_live_mqtt_message_is_a_report_and_a_retained_one_is_not(caplog):
    config = plain_config("mqtt", "message")
    async with Site(config) as site:
        site.server._session.publish([(SCAN, b'{"tote": 99, "barcode": "old"}')], retain=True)
        async with running(Driver(config)) as driver:
            await until(lambda: "it was retained" in caplog.text)
            for tote in (1, 1, 2):
                await site.set({SCAN: (tote, "new")})
            await until(lambda: len(site.diverts) == 3)
            driver.ends[0].send(Close("order"), 0)
            await until(lambda: "sorter.packing.close ignored: the site has no such channel" in caplog.text)
    assert totes(driver) == [1, 1, 2]


@in_loop
async def test_the_site_s_heartbeat_and_clock_are_used_if_it_has_them():
    optional = ["sorter.plc.heartbeat", "sorter.plc.time", "sorter.controller.heartbeat"]
    config = plain_config("modbus", "counter", *optional)
    async with Site(config) as site, Driver(config) as driver:
        end = driver.ends[0]
        await asyncio.sleep(3 * config.heartbeat_seconds)
        assert end.status is None  # the registers answer, but the program behind them stands still
        await site.set({"sorter.plc.time": 5000, "sorter.plc.heartbeat": 1})
        assert (await until(lambda: end.status)).time == 5000
        await until(lambda: site.tags["sorter.controller.heartbeat"] != (0,))


@pytest.mark.parametrize("scheme", SCHEMES)
@in_loop
async def test_an_observer_sees_the_incumbent_s_commands(scheme):
    config, end = plain_config(scheme, "counter", f"{DIVERT}.ack"), ObserverEnd(SORTER)
    async with Site(config) as site:
        reader = reading_link(config, [SORTER])
        await reader.open(end.watched, end.see)
        await until(lambda: end.join() is not None)
        async with running(Driver(config)):
            await until(lambda: reader.stand_ins[0]._taken)
            heard = []
            for tote in (1, 2):
                await site.scan(tote, tote)
                await site.sees(f"{DIVERT}.trigger", tote)
                heard.append((await until(end.commands.take)).message)
                await site.set({f"{DIVERT}.ack": tote})
        await reader.close()
    assert heard == [answer(1), answer(2)]
    assert [frame.message.tote for frame in list(iter(end.inbox.take, None))[1:]] == [1, 2]
    assert not hasattr(reader, "write")
