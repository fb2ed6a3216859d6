"""Software that we did not write, on the other end of each protocol."""

import asyncio
import contextlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from plc_emulators.scan import Emulator
from tests.docs.manual import ROOT, scripts
from tests.links.rig import SORTER, Driver, in_loop, link_config, mosquitto, trust_the_rejected, until
from tests.plants import run_of
from tests.proxy import free_port
from twin.cells.sorter.signals import Diverted, Outcome, Pick, Scan, Wave
from twin.core.errors import LinkError
from twin.links.protocols import address_map

HERE = Path(__file__).parent
LANE = 7


@pytest.fixture
def node(peer, missing, tmp_path, monkeypatch):
    if not (HERE / "node_modules" / "node-opcua").is_dir():
        missing("run: npm install --prefix tests/interop --no-package-lock")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))  # where node-opcua keeps its certificates
    return peer("node")


async def output_of(*command):
    done = await asyncio.to_thread(
        subprocess.run, list(map(str, command)), capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextlib.asynccontextmanager
async def tote_at_the_scanner(url):
    """The emulator, with its clock stopped at a scan. Once the peer has had its say, the tote moves on."""
    run = run_of("sorter", overrides=[f"links.plc.url={url}", "links.plc.watchdog_seconds=0"])
    emulator = Emulator(run, speed=1e-9)
    world, end = emulator.plc.world, emulator.plc.ends["sorter"]
    emulator.plc.scan(0)
    for command in (Pick(1, "ORDER-42", 1, ""), Wave(1, True)):
        world.machines["sorter"].command(command)
    while not end.outbox.senders[Scan].pending:
        world.env.step()
    await emulator.start()
    scanning = asyncio.create_task(emulator.scan_until_over())
    try:
        await until(lambda: end.outbox.senders[Scan].latched)
        yield run.plant.links["plc"]
        await until(lambda: not end.outbox.senders[Scan].pending)
    finally:
        scanning.cancel()
        await emulator.stop()
    world.run_until(world.env.now + 60)
    assert [frame.message for frame in end.outbox.senders[Diverted].pending] == [
        Diverted(1, LANE, Outcome.AS_ASKED)
    ]
    assert not world.violations()


@in_loop
async def test_mbpoll_reads_a_scan_and_commands_a_divert(peer):
    async with tote_at_the_scanner(f"modbus://127.0.0.1:{free_port()}") as config:
        offsets = {tag.name: each.offset for _, tag, each in address_map(config, [SORTER]).items()}

        async def mbpoll(tag, *options, write=()):
            place = ["-p", config.port, "-0", "-r", offsets[f"sorter.{tag}"]]
            text = await output_of(
                peer("mbpoll"), "-1", "-o", 10, "-B", *place, *options, config.host, *write
            )
            return re.findall(r"^\[\d+\]:\s+(\S+)", text, re.MULTILINE)

        assert await mbpoll("scanner2.scan.seq") == ["1"]
        (tote,) = await mbpoll("scanner2.scan.1.tote", "-t", "4:int")
        words = await mbpoll("scanner2.scan.1.barcode", "-t", "4:hex", "-c", 16)
        assert bytes.fromhex("".join(word[2:] for word in words)).rstrip(b"\0") == b"ORDER-42/1"
        await mbpoll("diverter.divert.1.tote", "-t", "4:int", write=[tote])
        await mbpoll("diverter.divert.1.lane", write=[LANE])
        for tag in ("diverter.divert.1.seq", "diverter.divert.seq", "scanner2.scan.ack"):
            await mbpoll(tag, write=[1])


def test_mosquitto_s_clients_read_a_scan_and_command_a_divert(peer, tmp_path):
    port, by_hand = free_port(), scripts(ROOT / "docs/links.md")[0]
    broker = ["-h", "127.0.0.1", "-p", port]

    async def talk():
        async with tote_at_the_scanner(f"mqtt://127.0.0.1:{port}"):
            printed = [await output_of(peer(program), *broker, *options) for program, *options in by_hand]
            assert json.loads(printed[0])["barcode"] == "ORDER-42/1"

    with mosquitto(peer("mosquitto"), tmp_path, port):
        asyncio.run(talk())


@in_loop
async def test_a_node_opcua_client_reads_a_scan_and_commands_a_divert(node):
    async with tote_at_the_scanner(f"opc.tcp://127.0.0.1:{free_port()}") as config:
        printed = await output_of(node, HERE / "divert_client.js", config.url, LANE)
        assert json.loads(re.search(r"^\{.*", printed, re.MULTILINE)[0]) == {
            "tote": 1,
            "barcode": "ORDER-42/1",
        }


def test_totes_are_sorted_on_a_node_opcua_server_that_is_bound_by_configuration_alone(node, tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_text("order,sku\n" + "".join(f"{order},{sku}\n" for order in "ABC" for sku in "xy"))
    barcodes = [f"{order}/{number}" for number in (1, 2) for order in "ABC"]
    port = free_port()
    command = [node, HERE / "site_server.js", str(port), *barcodes]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as site:
        lines = (json.loads(line) for line in site.stdout if line.startswith("{"))
        assert next(lines) == {"ready": True}
        options = [f"--set=links.plc.url=opc.tcp://127.0.0.1:{port}", "--set=links.plc.timeout_seconds=30"]
        options += ["--set=links.plc.security=Basic256Sha256", f"--set=links.plc.certificates={tmp_path}"]
        with pytest.raises(LinkError, match="is not trusted"):
            asyncio.run(
                Driver(
                    link_config("opc.tcp", port=port, security="Basic256Sha256", certificates=tmp_path)
                ).__aenter__()
            )
        trust_the_rejected(tmp_path)
        run = [
            sys.executable,
            "-c",
            "from twin.cli import main; main()",
            "run",
            HERE / "site.toml",
            "--arm",
            "--json",
        ]
        summary = json.loads(asyncio.run(output_of(*run, "--orders", orders, *options)))
        site.stdin.close()
        chutes = {line["barcode"]: line["chute"] for line in lines}
    assert summary["orders"]["completed"] == 3
    assert summary["cells"]["sorter"]["recirculated"] == 1  # C's first tote finds both chutes taken
    assert sorted(chutes) == sorted(barcodes)
    assert all(chutes[f"{order}/1"] == chutes[f"{order}/2"] for order in "ABC")
    assert {chutes["A/1"], chutes["B/1"]} == {1, 2}
