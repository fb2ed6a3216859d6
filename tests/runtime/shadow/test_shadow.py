"""Shadow mode beside an incumbent. The merging of histories is tested without sockets, and so exactly."""

import asyncio
import struct

import pytest

from tests.links.rig import in_loop
from tests.live import PROTOCOLS, SMALL, drive, emulating, link, running
from tests.plants import run_of
from tests.proxy import Proxy, free_port
from twin.cells import NAMES
from twin.core.orders import Line, Order
from twin.core.tags import Side
from twin.files.orders import OrderFile
from twin.runtime.controller import Controller
from twin.runtime.journal.file import reading
from twin.runtime.recovery import drivers_for, recorded
from twin.runtime.shadow.tally import Tally
from twin.runtime.shadow.watcher import CellWatcher
from twin.runtime.shadow.watching import Shadow
from twin.runtime.simulation.virtual_plc import VirtualPlc


class Scene:
    """A PLC, an incumbent and a watcher that polls the PLC's memory after every exchange."""

    def __init__(self, theirs, ours=None, infer=False, numbered=True):
        (self.name,) = theirs.plant.cells
        self.plc, self.memory, self.numbered = VirtualPlc(theirs, boot=1), {}, numbered
        self.seen = {}
        self.env, self.incumbent = self.plc.world.env, Controller(theirs)
        self.driver = drivers_for(self.incumbent, 7)[self.name]
        self.shadow, self.tally = Controller(ours or theirs), Tally()
        self.shadow.decide = lambda cell: False
        self.cell = self.shadow.cells[self.name]
        self.watcher = CellWatcher(self.shadow, self.cell, self.tally, infer, lambda: self.env.now / 10)
        self.plc.ends[self.name].republish()

    def run(self, seconds=1e9, watching=True):
        while self.env.now < seconds and not self.incumbent.finished:
            self.plc.beat(self.name, repeat=False)
            self.driver.end.beat()
            while self._exchange(watching):
                pass
            self.plc.world.run_until(min(self.env.now + 5, self.env.peek()))
            while self.env.peek() <= self.env.now:
                self.env.step()
        return self

    def result(self):
        self.watcher.finish()
        return self.tally.summary()

    def _exchange(self, watching):
        self.plc.scan(0)
        reports = self.plc.writes().get(self.name, [])
        self.memory.update((block.name, values) for block, values in reports)
        if watching:
            self._poll()
        for write in reports:
            self.driver.end.see(*write)
        self.driver.pump()
        commands = self.driver.end.writes()
        for block, values in commands:
            self.plc.see(block, values, 0)
            foreign = not self.numbered and not block.watched and block.writer is Side.CONTROLLER
            self.memory[block.name] = (*values[:-4], 0, 0, 0, values[-1]) if foreign else values
        return reports or commands

    def _poll(self):
        end = self.watcher.end
        for block in end.watched:
            values = self.memory.get(block.name, block.zeros)
            if self.seen.get(block) != values:
                self.seen[block] = values
                end.see(block, values)
        for block in end.unread():
            end.see(block, self.memory[block.name])
        self.watcher.pump()


@pytest.mark.parametrize("kind", NAMES)
def test_the_same_policy_from_the_start_never_differs(kind):
    scene = Scene(run_of(kind, **SMALL[kind])).run()
    result = scene.result()
    assert result["differences"] == []
    assert result["compared"] == scene.incumbent.cells[kind].record.decisions > 0


def test_the_first_difference_of_another_policy_matches_a_worked_example():
    """One lane, and three orders of two totes. With this seed they reach scanner 2 as a b c a c b, every 3 s.

    Order a takes the lane at 166 s and frees it at 175 s, when b and c are waiting. The incumbent gives it to
    c, which comes next, at 178 s. The oldest-first rule has kept it for b, so it would send that tote round.
    """
    orders = OrderFile(tuple(Order(name, (Line("x"),) * 2) for name in "abc"), 6, 0, ())
    theirs, ours = (
        run_of("sorter", lanes=1, orders=orders, policy=policy, seed=19)
        for policy in ("incidental", "oldest")
    )
    result = Scene(theirs, ours).run().result()
    first = result["differences"][0]
    assert first.pop("time") == pytest.approx(178, abs=0.1)
    assert first == first | {
        "cell": "sorter",
        "decision": "diverter.divert",
        "situation": first["situation"],
        "theirs": "divert tote=5 lane=1 guard=4",
        "ours": "divert tote=5 lane=0 guard=0",
        "reason": "lane 1 is kept for order b",
        "cause": "given a lane that we would have kept for another order",
    }
    assert first["situation"].startswith("scan tote=5 barcode=c/")
    assert result["differing"] == 1  # it took the incumbent's choice, so the rest agrees


@pytest.mark.parametrize("policy", ["incidental", "largest"])
def test_joining_midway_compares_nothing_until_it_knows_enough(policy):
    scene = Scene(run_of("sorter", policy=policy, demand__waves=14, wave_totes=30, lanes=3))
    scene.run(600, watching=False).run(700)
    assert (scene.cell.control.synchronised, scene.tally.compared.total()) == (False, 0)
    result = scene.run().result()
    assert result["differences"] == []
    assert result["compared"] > 100


def test_missed_reports_are_counted_and_it_synchronises_again():
    scene = Scene(run_of("sorter", demand__waves=14, wave_totes=30, lanes=3)).run(500)
    senders = scene.driver.end.outbox.senders.values()
    before, sent_before = scene.driver.end.inbox.serial, {each: each.done for each in senders}
    scene.run(800, watching=False)
    unseen, compared = scene.driver.end.inbox.serial - before, scene.tally.compared.total()
    overwritten = sum(max(0, each.done - sent_before[each] - len(each.blocks.slots)) for each in senders)
    result = scene.run().result()
    assert scene.watcher.missed_commands == overwritten > 0
    assert unseen - 3 * 8 <= scene.cell.record.missed_reports <= unseen  # three rings still held the latest
    assert result["differences"] == []
    assert result["compared"] > compared + 100


@pytest.mark.parametrize("how", [{"infer": True}, {"numbered": False}], ids=["inferred", "unnumbered"])
def test_an_incumbent_whose_commands_are_hidden_or_name_no_cause(how):
    theirs = run_of("sorter", demand__waves=3, wave_totes=30, lanes=3)
    same = Scene(theirs, **how).run().result()
    other = Scene(theirs, run_of("sorter", demand__waves=3, wave_totes=30, lanes=3, policy="largest"), **how)
    assert same["differences"] == []
    assert same["compared"] > 100
    assert same["equivalent"] == 0
    other = other.run().result()
    assert other["equivalent"] > 0  # it gives two orders other free lanes
    assert other["differing"] + other["equivalent"] < same["compared"] / 4


def test_a_release_that_the_incumbent_puts_off_is_one_difference():
    keys = {"demand__waves": 3, "wave_totes": 30}
    result = Scene(run_of("sorter", release="sequential", **keys), run_of("sorter", **keys)).run().result()
    waves = [each for each in result["differences"] if each["decision"] == "induction.wave"]
    assert [(each["theirs"], each["ours"]) for each in waves] == [
        ("nothing", f"wave wave={number} release=True") for number in (2, 3)
    ]


@pytest.mark.parametrize("kind", NAMES)
def test_being_lapped_in_a_burst_gives_no_false_difference(kind):
    scene = Scene(run_of(kind))
    polls, poll = iter(range(10**9)), scene._poll
    scene._poll = lambda: None if 3 <= next(polls) % 400 < 12 else poll()
    result = scene.run(600).result()
    assert result["differences"] == []
    assert result["compared"] + result["not_compared"] > 0


def test_a_cart_that_leaves_part_full_is_no_difference_while_the_backlog_is_in_doubt():
    scene = Scene(run_of("aisles", pickers=3, demand__orders=65)).run(100, watching=False)
    assert scene.run().result()["differences"] == []
    assert scene.tally.compared.total() > 0


@pytest.mark.parametrize("kind", ["sorter", "brigade"])
def test_an_incumbent_that_stops_leaves_no_differences_behind(kind):
    scene = Scene(run_of(kind)).run(200)
    scene.driver.pump = lambda: None
    scene.run(212)
    for write in scene.driver.end.goodbye():
        scene.plc.see(*write, 0)
    scene.driver.end.writes = list
    result = scene.run(1200).result()
    assert (result["differences"], scene.cell.record.missed_reports) == ([], 0)
    assert result["compared"] > 10


@in_loop
async def test_a_shadow_of_a_line_that_nobody_drives_ends_with_its_duration():
    run = run_of("sorter", overrides=link("modbus"), seconds=600)
    async with emulating(run):
        shadow = Shadow(Controller(run))
        await shadow.run()
    assert (shadow.summary()["compared"], shadow.summary()["differing"]) == (0, 0)


def requests_in(protocol, data):
    """The kind of each request that a client sent, decoded without any library of ours."""
    while data:
        if protocol == "modbus":
            size, kind = 6 + int.from_bytes(data[4:6]), data[7]
        elif protocol == "s7":
            size, kind = int.from_bytes(data[2:4]), data[17] if data[5] == 0xF0 else "connect"
        elif protocol == "opcua":
            size = int.from_bytes(data[4:8], "little")
            kind = struct.unpack_from("<H", data, 26)[0] if data[:3] == b"MSG" else bytes(data[:3])
        else:
            header, length = 1, 0
            while True:
                length |= (data[header] & 127) << 7 * (header - 1)
                header += 1
                if data[header - 1] < 128:
                    break
            size, kind = header + length, data[0] >> 4
            kind = "connect with a will" if kind == 1 and data[header + 7] & 4 else kind
        yield kind
        data = data[size:]


READS = {"modbus": 3, "opcua": 631, "mqtt": 8, "s7": 4}  # on OPC UA ReadRequest, on MQTT SUBSCRIBE
WRITES = {
    "modbus": {5, 6, 15, 16, 22, 23},
    "opcua": {673, 712},
    "mqtt": {3, "connect with a will"},
    "s7": {5},
}


@pytest.mark.parametrize("protocol", [each for each in PROTOCOLS if each != "telegram"])
@in_loop
async def test_a_shadow_on_a_real_link_agrees_and_never_writes(protocol, tmp_path):
    port, keys = free_port(), {"demand__waves": 1, "wave_totes": 20, "lanes": 20}
    theirs = run_of("sorter", overrides=link(protocol, port), **keys)
    async with emulating(theirs, speed=150):
        with Proxy(port, record=True) as watched, Proxy(port, record=True) as driven:
            controller = Controller(run_of("sorter", overrides=link(protocol, watched.port), **keys))
            with recorded(controller, tmp_path / "shadow.journal", "shadow"):
                shadow = Shadow(controller)
                async with running(shadow) as wait_for:
                    await wait_for(lambda: controller.cells["sorter"].online)
                    incumbent = await drive(run_of("sorter", overrides=link(protocol, driven.port), **keys))
                    await wait_for(lambda: shadow.tally.compared.total() + shadow.tally.not_compared > 20)
            await asyncio.sleep(0)
    ours, theirs_sent = (
        {kind for each in proxy.conversations for kind in requests_in(protocol, each.to_server)}
        for proxy in (watched, driven)
    )
    assert READS[protocol] in ours
    assert not ours & WRITES[protocol]
    assert theirs_sent & WRITES[protocol]
    summary = shadow.summary()
    assert summary["differences"] == []
    assert 0 < summary["compared"] <= incumbent["cells"]["sorter"]["decisions"]
    with reading(tmp_path / "shadow.journal") as journal:
        assert {entry.reason for entry in journal.entries(role="command")} == {"the incumbent's"}


@pytest.mark.parametrize("storage", ["closest-open", "turnover"])
def test_a_miniload_that_is_joined_midway_is_compared_within_minutes(storage):
    scene = Scene(run_of("miniload", storage=storage)).run(900, watching=False).run(1200)
    assert not scene.cell.control.synchronised
    assert scene.tally.compared["miniload", "terminal.pick"] >= 3
    assert scene.run(5400).result()["differences"] == []
    rack_is_read = not any(aisle.unread for aisle in scene.cell.control.state.aisles)
    assert (scene.tally.compared["miniload", "crane.job"] > 0) == rack_is_read == (storage == "turnover")


def test_a_miniloads_pick_from_the_wrong_tray_is_found_before_it_is_in_step():
    scene = Scene(run_of("miniload")).run(900, watching=False).run(1000)
    follow, planted = scene.watcher._follow, []

    def with_one_wrong_sku(command, *rest):
        if hasattr(command, "sku") and not planted:
            planted.append(command := command._replace(sku="OTHER"))
        follow(command, *rest)

    scene.watcher._follow = with_one_wrong_sku
    (difference,) = scene.run(1300).result()["differences"]
    assert "sku=OTHER" in difference["theirs"]
