"""A live shadow of a site that knows nothing of us: a few registers behind a Modbus server of its own."""

import asyncio
import contextlib
import json
import struct
import tomllib

import pytest

from tests.command_line import twin
from tests.docs.manual import ROOT
from tests.links.rig import in_loop, mosquitto, until
from tests.live import running
from tests.proxy import Proxy, free_port
from tests.runtime.shadow.sites import ConveyorSite, SorterSite
from tests.runtime.shadow.test_shadow import WRITES, requests_in
from twin.dashboard.service import Services
from twin.runtime.plant import Run, build_plant, load_plant
from twin.runtime.shadow.folder import OrderFolder
from twin.runtime.shadow.watching import Shadow, watching

SCAN, ANSWER, RING, STRIDE = 1000, 3000, 16, 20
POINTS = {
    name: number for number, name in load_plant("conveyor").cells["conveyor"].code_names["point"].items()
}


class Registers:
    """Holding registers. It notes the function of each request, and serves only reads."""

    def __init__(self):
        self.words, self.functions, self.count = [0] * 4000, set(), 0

    async def serve(self, reader, writer):
        with contextlib.suppress(OSError, EOFError, asyncio.CancelledError), contextlib.closing(writer):
            while True:
                head = await reader.readexactly(7)
                function, start, count = struct.unpack_from(">BHH", await reader.readexactly(head[5] - 1))
                self.functions.add(function)
                body = struct.pack(f">BB{count}H", 3, 2 * count, *self.words[start : start + count])
                writer.write(head[:4] + struct.pack(">HB", len(body) + 1, head[6]) + body)

    def decide(self, decided):
        """The scan and its answer show in the same poll."""
        self.count += 1
        at = STRIDE * (self.count % RING)
        label = struct.unpack(">8H", decided.label.encode().ljust(16, b"\0"))
        for base in (SCAN, ANSWER):
            self.words[base + at : base + at + 10] = [self.count, POINTS.get(decided.to, decided.to), *label]
        milliseconds = int(1000 * decided.time)
        self.words[SCAN + at + 10 : SCAN + at + 12] = self.words[2:4] = divmod(milliseconds, 2**16)
        self.words[0:2] = self.count, self.count


def bound(kind, port):
    def ring(base, offset, **keys):
        return {"address": base + offset, "stride": STRIDE, **keys}

    scan, answer = {
        "sorter": ("scanner2.scan", "diverter.divert"),
        "conveyor": ("scanner.scan", "tracking.route"),
    }[kind]
    tags = {
        "plc.time": {"address": 2},
        f"{scan}.trigger": {"address": 1, "type": "UINT"},
        f"{answer}.trigger": {"address": 0, "type": "UINT"},
        f"{scan}.*.time": ring(SCAN, 10),
        f"{scan}.*.tote": ring(SCAN, 0, type="UINT"),
        f"{answer}.*.tote": ring(ANSWER, 0, type="UINT"),
    }
    if kind == "sorter":
        tags |= {f"{scan}.*.barcode": ring(SCAN, 2, length=16), f"{answer}.*.lane": ring(ANSWER, 1)}
        tags |= {f"{scan}.*.status": {"value": 0}, f"{answer}.*.guard": {"value": 0}}
    else:
        tags |= {f"{scan}.*.label": ring(SCAN, 2, length=16), f"{answer}.*.label": ring(ANSWER, 2, length=16)}
        tags |= {f"{name}.*.point": {"value": POINTS["scan"]} for name in (scan, answer)}
        tags |= {f"{answer}.*.to": ring(ANSWER, 1), f"{answer}.*.via": {"value": 0}}
    link = {"url": f"modbus://127.0.0.1:{port}", "interval_seconds": 0.002, "heartbeat_seconds": 0.05}
    link |= {"watchdog_seconds": 2, "timeout_seconds": 30, "address_base": 0}
    link["plain"] = {f"{kind}.{name}": {"trigger": "counter", "ring": RING} for name in (scan, answer)}
    link["tags"] = {f"{kind}.{name}": binding for name, binding in tags.items()}
    document = tomllib.loads((ROOT / f"config/{kind}.toml").read_text()) | {"links": {"plc": link}}
    return build_plant(document, ["cells.sorter.lanes=4"] * (kind == "sorter"))


@contextlib.asynccontextmanager
async def site_of(kind):
    registers = Registers()

    async def tick():
        while True:
            registers.words[2:4] = divmod(registers.words[2] * 2**16 + registers.words[3] + 1, 2**16)
            await asyncio.sleep(0.01)

    async with await asyncio.start_server(registers.serve, "127.0.0.1", 0) as server:
        clock = asyncio.create_task(tick())
        yield registers, bound(kind, server.sockets[0].getsockname()[1])
        clock.cancel()
    assert registers.functions == {3}


async def play(registers, decisions, shadow, wait_for):
    (side,) = shadow.connections["plc"].sides
    await wait_for(lambda: side.cell.online and side.end.inbox.serial)
    await wait_for(lambda: len(shadow.connections["plc"]._link.stand_ins[0]._taken) == 2)
    for each in decisions:
        before = side.end.commands.serial
        registers.decide(each)
        await wait_for(lambda before=before: side.end.commands.serial > before)


@pytest.mark.parametrize("planted", [0, 5])
@pytest.mark.parametrize("kind", ["sorter", "conveyor"])
@in_loop
async def test_exactly_the_planted_misroutes_are_found_on_plain_modbus(kind, planted):
    site = SorterSite(1, orders=14, planted=planted) if kind == "sorter" else ConveyorSite(1, 50, planted)
    decisions = list(site.decisions())
    async with site_of(kind) as (registers, plant):
        with watching(Run(plant, orders=site.file), None) as controller:
            shadow = Shadow(controller)
            shadow.waits_for_orders = True
            async with running(shadow) as wait_for:
                await play(registers, decisions, shadow, wait_for)
    summary = shadow.summary()
    assert [each["label"] for each in summary["differences"]] == [
        each.label for each in decisions if each.planted
    ]
    assert summary["compared"] == len(decisions)
    assert summary["site"][kind]["answer_seconds"] is not None


@in_loop
async def test_orders_come_from_a_folder_and_a_restart_carries_on_from_the_journal(tmp_path):
    site, folder = SorterSite(1, orders=14, planted=4), tmp_path / "orders"
    decisions, half = list(site.decisions()), 40
    folder.mkdir()
    (folder / "bad.csv").write_text("nothing,here\n1,2\n")
    rows = [f"{name},x,{label}\n" for name, labels in site.orders.items() for label in labels]
    async with site_of("sorter") as (registers, plant):
        for part in (decisions[:half], decisions[half:]):
            with watching(Run(plant), tmp_path / "shadow.journal") as controller:
                controller.desk.stop_making_up_orders()
                controller.journal.snapshot(controller.now, controller.snapshot())
                shadow = Shadow(controller)
                async with OrderFolder(folder)(shadow), running(shadow) as wait_for:
                    (folder / f"orders-{len(part)}.csv").write_text("order,sku,barcode\n" + "".join(rows))
                    taken = controller.journal.meta
                    await wait_for(
                        lambda taken=taken, part=part: (
                            f"orders-{len(part)}.csv" in taken.get("order_files", ())
                        )
                    )
                    await play(registers, part, shadow, wait_for)
    summary = shadow.summary()
    assert [each["label"] for each in summary["differences"]] == [
        each.label for each in decisions if each.planted
    ]
    assert (
        {each.planted for each in decisions[:half]}
        == {each.planted for each in decisions[half:]}
        == {False, True}
    )
    assert (summary["compared"], summary["orders"]["accepted"]) == (len(decisions), 14)
    assert "order-file" in controller.cells["sorter"].record.alarms_raised


@in_loop
async def test_a_shadow_takes_a_copy_of_the_wmss_orders_and_never_answers_on_the_broker(tmp_path, peer):
    port = free_port()
    order = json.dumps({"orders": [{"id": "A", "lines": [{"sku": "x"}, {"sku": "y"}]}]})

    async def publish(verb, payload):
        arguments = ("-h", "127.0.0.1", "-p", str(port), "-t", f"twin/intake/request/{verb}/1", "-m", payload)
        await (await asyncio.create_subprocess_exec(peer("mosquitto_pub"), *arguments)).wait()

    with mosquitto(peer("mosquitto"), tmp_path, port), Proxy(port, record=True) as proxy:
        async with site_of("sorter") as (_, plant):
            overrides = [f"links.wms.url=mqtt://127.0.0.1:{proxy.port}", "intake.link=wms"]
            plant = build_plant(plant.document(), overrides)
            with watching(Run(plant), tmp_path / "shadow.journal") as controller:
                shadow = Shadow(controller)
                async with Services("site", intake=plant.intake)(shadow), running(shadow):
                    while not controller.desk.state.accepted:  # until it has subscribed
                        await publish("submit", order)
                    for verb, payload in (
                        ("submit", "nonsense"),
                        ("query", '{"id": "A"}'),
                        ("cancel", '{"id": "A"}'),
                    ):
                        await publish(verb, payload)
                    await until(lambda: controller.desk.state.ended["cancelled"])
    assert controller.desk.state.accepted == 1
    sent = {kind for each in proxy.conversations for kind in requests_in("mqtt", each.to_server)}
    assert 8 in sent and not sent & WRITES["mqtt"]


def test_check_says_what_a_shadow_can_compare_and_which_channel_would_add_most():
    outcome = twin("check", ROOT / "tests/interop/site.toml")
    assert "a shadow of sorter can compare diverter.divert\n" in outcome.out
    assert "it cannot compare picking.pick, induction.wave, packing.close" in outcome.out
    assert "binding sorter.picking.pick would add most" in outcome.out
    blind = '--set=shadow.ignore=["sorter.scanner2.scan"]'
    shadow = json.loads(twin("check", ROOT / "tests/interop/site.toml", blind, "--json").out)["shadow"][
        "sorter"
    ]
    assert (shadow["compared"], shadow["add"]) == ([], "sorter.scanner2.scan")
    assert "a shadow of sorter can compare all decisions" in twin("check", "sorter").out
